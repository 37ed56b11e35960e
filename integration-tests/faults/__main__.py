"""Break a replicated cluster while clients use it, and check that they were never misled."""

import shutil
import signal
import sys
import time
from argparse import ArgumentDefaultsHelpFormatter, ArgumentParser
from pathlib import Path
from random import Random
from tempfile import mkdtemp

from faults.hosts.containers import containers
from faults.hosts.processes import processes
from faults.plants import PLANTS
from faults.run import Run
from faults.schedule import ANYWHERE, ONE_REPLICA, PARTITIONS, schedule
from playground import DEBUG_BINARY

BACK_ENDS = {"processes": (processes, ANYWHERE), "containers": (containers, ANYWHERE + PARTITIONS)}


def parse_options() -> Run:
    parser = ArgumentParser(
        "faults", description=__doc__, formatter_class=ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--binary", type=Path, default=DEBUG_BINARY, help="a debug build")
    parser.add_argument("--seed", type=int, default=1, help="decides the faults and their victims")
    parser.add_argument("--faults", type=int, default=6, help="how many to inject")
    parser.add_argument("--on", choices=BACK_ENDS, default="processes", help="the servers' hosts")
    parser.add_argument("--replicas", type=int, choices=(1, 3), default=3, help="of each shard")
    parser.add_argument(
        "--only",
        nargs="+",
        metavar="KIND",
        help=f"of {', '.join(kind.name for kind in ANYWHERE)}; "
        f"and on containers {', '.join(kind.name for kind in PARTITIONS)}",
    )
    parser.add_argument("--plant", nargs="+", choices=PLANTS, help="damage that must fail the run")
    options = parser.parse_args()

    back_end, kinds = BACK_ENDS[options.on]
    if options.replicas == 1:
        kinds = ONE_REPLICA
    if options.only:
        if unknown := set(options.only) - {kind.name for kind in kinds}:
            parser.error(f"no such fault in this set-up: {', '.join(sorted(unknown))}")
        kinds = [kind for kind in kinds if kind.name in options.only]
    if options.faults < 0:
        parser.error("--faults must not be negative")
    if not options.binary.is_file():
        parser.error(f"{options.binary} is missing")
    faults = schedule(kinds, options.faults, Random(options.seed))
    return Run(
        options.binary, back_end, options.seed, faults, options.plant or (), options.replicas
    )


def main() -> int:
    run, start = parse_options(), time.monotonic()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder, has_passed = Path(mkdtemp(prefix="unnestdb-faults-")), False
    try:
        report = run.play(folder)
        faults, findings = len(report.injections), len(report.history.findings)
        seconds = time.monotonic() - start
        print(f"\n{report}\n")
        print(f"seed {run.seed}: {faults} faults, {findings} findings, in {seconds:.0f} s")
        has_passed = findings == 0
    finally:
        if has_passed:
            shutil.rmtree(folder)
        else:
            print(f"the history and the logs are in {folder}")
    return 0 if has_passed else 1


if __name__ == "__main__":
    sys.exit(main())
