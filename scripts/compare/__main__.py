"""Run the benchmarks on UnnestDB, DuckDB, PostgreSQL and MariaDB, and measure the speed targets."""

import signal
import subprocess
import sys
from argparse import ArgumentDefaultsHelpFormatter, ArgumentParser, ArgumentTypeError
from collections.abc import Callable, Collection
from pathlib import Path

from compare import targets
from compare.comparison import MEASURES, PEERS, Comparison, Options
from playground import RELEASE_BINARY, ROOT


def list_of(choices: Collection[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        names = [name for name in text.split(",") if name]
        if unknown := [name for name in names if name not in choices]:
            raise ArgumentTypeError(f"{unknown[0]} is not one of {', '.join(choices)}")
        return names

    return parse


def absolute(text: str) -> Path:
    return Path(text).resolve()


def parse_options() -> Options:
    parser = ArgumentParser(
        prog="make compare", description=__doc__, formatter_class=ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--scale", type=float, default=1, help="the TPC-H scale factor")
    add("--replicas", type=int, choices=(1, 2, 3), default=1, help="of each of UnnestDB's shards")
    add("--peers", type=list_of(PEERS), default=",".join(PEERS), help="the engines beside ours")
    add("--measures", type=list_of(MEASURES), default=",".join(MEASURES), help="what to measure")
    add("--targets-only", action="store_true", help="run on a peer only what a target needs of it")
    add("--growth-from", type=float, default=0.3, help="the scale that `growth` multiplies by ten")
    add("--runs", type=int, default=3, help="warm runs of each query; the best counts")
    add("--time-limit", type=float, default=30, help="seconds for one run of a query")
    add("--binary", type=absolute, default=RELEASE_BINARY, help="the unnest to start")
    add("--work", type=absolute, default=ROOT / "target/compare", help="for files and results")
    add("--keep", action="store_true", help="keep the peers' data in the work folder, and reuse it")
    options = Options(**vars(parser.parse_args()))
    if options.runs < 1 or options.time_limit < 0.001:
        parser.error("--runs must be at least 1, and --time-limit at least 0.001")
    if not options.binary.is_file():
        parser.error(f"{options.binary} is missing")
    return options


def main() -> int:
    options = parse_options()
    # Either signal then stops the servers on the way out.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        comparison = Comparison(options)
    except subprocess.CalledProcessError:
        sys.exit("error: the data could not be generated")
    try:
        comparison.run()
    except KeyboardInterrupt:
        comparison.results.fail("the run was interrupted")
    print(flush=True)
    passed = comparison.report()
    print(f"\n{targets.markdown(comparison.results)}")
    print(f"results.md, results.json, targets.md and performance.svg are in {options.work}")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
