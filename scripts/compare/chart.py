"""Each query's time on each engine, as dots on a logarithmic axis."""

from html import escape
from math import ceil, floor, log10

from compare.results import DUCKDB, MARIADB, OURS, POSTGRES, Results

COLOURS = {MARIADB: "#999999", POSTGRES: "#4477aa", DUCKDB: "#ccaa22", OURS: "#cc3311"}
"""In the order of drawing, so that ours are on top."""
WIDTH, LEFT, RIGHT, TOP, LINE = 800, 180, 770, 64, 17


def text(x: float, y: float, content: str, anchor: str = "start") -> str:
    return f'<text x="{x:.1f}" y="{y}" text-anchor="{anchor}">{escape(content)}</text>'


def line(x1: float, y1: float, x2: float, y2: float, colour: str) -> str:
    return f'<path d="M{x1:.1f} {y1}L{x2:.1f} {y2}" stroke="{colour}"/>'


def dot(x: float, y: float, colour: str, filled: bool = True) -> str:
    fill = colour if filled else "white"
    return f'<circle cx="{x:.1f}" cy="{y}" r="4" fill="{fill}" stroke="{colour}"/>'


def chart(results: Results) -> str:
    engines = [engine for engine in COLOURS if engine in results.queries]
    names = [name for suite in results.suites.values() for name in suite]
    powers = [log10(t.seconds) for engine in engines for t in results.queries[engine].values()]
    low = floor(min(powers, default=0))
    high = max(ceil(max(powers, default=0)), low + 1)
    bottom = TOP + len(names) * LINE

    def x_of(power: float) -> float:
        return LEFT + (power - low) / (high - low) * (RIGHT - LEFT)

    title = (
        f"Warm time at scale {results.scale:g}, replicas {results.replicas}."
        " Further left is faster. A hollow dot is a time-out or an error."
    )
    parts = ['<rect width="100%" height="100%" fill="white"/>', text(8, 16, title)]
    for position, engine in enumerate(reversed(engines)):
        x = LEFT + position * 120.0
        parts += [dot(x, 34, COLOURS[engine]), text(x + 10, 38, engine)]
    for power in range(low, high + 1):
        label = f"{10**power} s" if power >= 0 else f"{10 ** (power + 3):g} ms"
        x = x_of(power)
        parts += [line(x, TOP - LINE / 2, x, bottom, "#ccc"), text(x, bottom + 14, label, "middle")]
    for position, name in enumerate(names):
        y = TOP + position * LINE
        parts += [line(LEFT, y, RIGHT, y, "#eee"), text(LEFT - 10, y + 4, name, "end")]
        for engine in engines:
            if timing := results.queries[engine].get(name):
                x = x_of(log10(timing.seconds))
                parts.append(dot(x, y, COLOURS[engine], filled=not timing.problem))
    size = f'width="{WIDTH}" height="{bottom + 24}"'
    start = (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">'
    )
    return "\n".join([start, *parts, "</svg>\n"])
