"""Check that every relative link and anchor in the repository's Markdown files resolves."""

import re
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

ROOT = Path(__file__).resolve().parent.parent
FENCE = re.compile(r"\s*```")
HEADING = re.compile(r"#{1,6} +(.*)")
CODE_SPAN = re.compile(r"(`+).*?\1")
INLINE_TARGET = re.compile(r"\]\(([^)\s]+)[^)]*\)")
DEFINED_TARGET = re.compile(r"^\[[^\]]+\]: +(\S+)")


def prose(page: Path) -> Iterator[tuple[int, str]]:
    """The page's lines outside code blocks, each with its number."""
    in_code = False
    for number, line in enumerate(page.read_text("utf-8").splitlines(), start=1):
        if FENCE.match(line):
            in_code = not in_code
        elif not in_code:
            yield number, line


def anchors(page: Path) -> set[str]:
    """The anchors that GitHub gives the page's headings. A repeated one gets -1, -2 and so on."""
    counts: Counter[str] = Counter()
    for _, line in prose(page):
        if heading := HEADING.match(line):
            title = INLINE_TARGET.sub("", heading[1]).strip().lower()
            counts[re.sub(r"[^\w -]", "", title).replace(" ", "-")] += 1
    return {f"{name}-{n}" if n else name for name, count in counts.items() for n in range(count)}


def broken_links(page: Path) -> Iterator[str]:
    """A message for each link of the page whose file or heading is missing."""
    for number, line in prose(page):
        text = CODE_SPAN.sub("", line)
        for link in INLINE_TARGET.findall(text) + DEFINED_TARGET.findall(text):
            url = urlsplit(link)
            if url.scheme or url.netloc:
                continue
            target = page.parent / unquote(url.path) if url.path else page
            anchor = unquote(url.fragment)
            if not target.exists():
                yield f"{page}:{number}: {link}: no such file"
            elif anchor and target.suffix == ".md" and anchor not in anchors(target):
                yield f"{page}:{number}: {link}: no such heading"


def main() -> int:
    command = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "*.md"]
    names = subprocess.check_output(command, cwd=ROOT, text=True).splitlines()
    pages = [ROOT / name for name in names if (ROOT / name).exists()]
    problems = [problem for page in pages for problem in broken_links(page)]
    print("\n".join(problems) or f"The links of {len(pages)} Markdown files resolve")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
