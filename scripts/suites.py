"""Run the SQL suites of ../shared on a playground with three replicas of target/debug/unnest.

All of them run as they are. Those in UNNESTED then run twice more: under EXPLAIN, where no plan
may have an Apply, and with `decorrelate` blacklisted, where the answers must be the same. In
those that failing-records.txt names, exactly the records that it lists must fail.

Arguments go to ../shared/tools/slt.py, such as `--show 20`.
"""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from playground import ROOT, playground

SUITES = ROOT.parent / "shared/suites"
RUNNER = ROOT.parent / "shared/tools/slt.py"
CORPUS = SUITES / "sqlite"
FAILING = ROOT / "scripts/failing-records.txt"
UNNESTED = [SUITES / "duckdb", SUITES / "pitfalls"]
BLACKLIST = [
    "--init=DELETE FROM mysql.opt_rule_blacklist",
    "--init=INSERT INTO mysql.opt_rule_blacklist VALUES ('decorrelate')",
    "--init=ADMIN RELOAD opt_rule_blacklist",
]
HAS_PLAN = re.compile(r"\s*(\(|select|with|insert|update|delete)", re.IGNORECASE)


def plan_records(script: str) -> Iterator[str]:
    """The script's statements, with a check of the plan in place of each query's answer."""
    for block in re.split(r"\n\s*\n", script):
        lines = [line for line in block.splitlines() if not line.startswith(("#", "skipif maria"))]
        if not lines:
            continue
        header, sql = lines[0].split(), "\n".join(lines[1:]).partition("\n----")[0]
        is_invalid = header[1:2] == ["error"] and header[2:3] != ["1242"]
        if HAS_PLAN.match(sql) and not is_invalid:
            yield f"plan\n{sql}\n----\nlacks Apply"
        if header[0] == "statement":
            yield "\n".join(lines)


def write_plan_suites(folder: Path) -> None:
    for path in (path for suite in UNNESTED for path in sorted(suite.glob("*.slt"))):
        records = plan_records(path.read_text("utf-8"))
        (folder / f"{path.parent.name}_{path.name}").write_text("\n\n".join(records), "utf-8")


def check_failing(command: Sequence[str | Path], expected: set[str]) -> int:
    """Gives 0 if the records that fail are the expected ones, each as `file:line`."""
    output = subprocess.run([*command, "--show=9999"], stdout=subprocess.PIPE, text=True).stdout
    failed = set(re.findall(rf"^{re.escape(str(SUITES))}/(\S+:\d+)$", output, re.MULTILINE))
    if failed == expected and output.endswith(f" {len(expected)} failed\n"):
        print(f"{output.splitlines()[-1]}: the failures that {FAILING.name} lists", flush=True)
        return 0
    print(output, "new failures:", sorted(failed - expected))
    print(f"to be taken out of {FAILING.name}:", sorted(expected - failed), flush=True)
    return 1


def main() -> int:
    if not RUNNER.exists():
        sys.exit(f"error: {RUNNER} is missing")
    with playground(replicas=3) as port, tempfile.TemporaryDirectory() as plans:
        write_plan_suites(Path(plans))
        runner: list[str | Path] = [sys.executable, "-u", RUNNER, f"--port={port}", *sys.argv[1:]]
        failing = {line for line in FAILING.read_text().splitlines() if not line.startswith("#")}
        unmet = sorted({SUITES / re.split("[/:]", record)[0] for record in failing})
        others = [path for path in sorted(SUITES.iterdir()) if path not in [CORPUS, *unmet]]
        passes: list[Sequence[str | Path]] = [others, [plans], [*BLACKLIST, *UNNESTED]]
        # The corpus takes as long as all the rest, so it runs beside them, on a cluster of its own.
        with playground(replicas=3) as corpus_port:
            corpus = subprocess.Popen([*runner, f"--port={corpus_port}", CORPUS])
            # The last pass leaves its blacklist behind, so this comes first.
            statuses = [check_failing([*runner, *unmet], failing)] if failing else []
            statuses += [subprocess.call([*runner, *arguments]) for arguments in passes]
            return int(any([*statuses, corpus.wait()]))


if __name__ == "__main__":
    sys.exit(main())
