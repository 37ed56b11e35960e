"""One run of the comparison: one engine at a time, with every measure that applies to it."""

import json
import os
import platform
import re
import shutil
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from compare import plans, points, states, targets
from compare.duck import DuckDb
from compare.engine import Engine
from compare.mariadb import MariaDb
from compare.postgres import Postgres
from compare.queries import Method, Recorder
from compare.results import Results, duration
from compare.unnest import Unnest
from compare.workload import SUITES, Query, Workload
from playground import RELEASE_BINARY

PEERS: dict[str, type[Engine]] = {"duckdb": DuckDb, "postgres": Postgres, "mariadb": MariaDb}
POINTS = ("points", "writes", "oltp")
MEASURES = (*SUITES, "load", "plans", "updates", *POINTS, "memory", "cold", "cache", "growth")
TARGETS_NEED = {
    DuckDb.name: {*SUITES},
    Postgres.name: {"tpch", "load", "cold"},
    MariaDb.name: {*POINTS},
}


@dataclass(frozen=True)
class Options:
    binary: Path
    work: Path
    scale: float
    replicas: int
    growth_from: float
    peers: list[str]
    measures: list[str]
    targets_only: bool
    keep: bool
    runs: int
    time_limit: float


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    cores = len(os.sched_getaffinity(0))
    return f"{cores} cores ({model[1] if model else platform.machine()}) and {memory:.0f} GiB"


class Comparison:
    def __init__(self, options: Options) -> None:
        self.options = options
        self.results = Results(options.scale, machine(), options.replicas)
        self.method = Method(options.runs, options.time_limit)
        self.recorder = Recorder(self.results, self.method)
        self.workload = Workload(options.binary, options.work, options.scale)
        for suite in SUITES:
            if suite in options.measures:
                self.results.suites[suite] = [query.name for query in self._queries({suite})]

    def run(self) -> None:
        for name, peer in PEERS.items():
            if name in self.options.peers:
                with self._part(peer.name):
                    self._run_peer(name, peer)
        if set(self.options.measures) - {"growth"}:
            with self._part(Unnest.name), self._unnest() as engine:
                self._run_unnest(engine)
        if "growth" in self.options.measures:
            for scale in (self.options.growth_from, round(10 * self.options.growth_from, 2)):
                with self._part(f"scale {scale:g}"):
                    self._run_growth(scale)

    def report(self, quiet: bool = False) -> bool:
        """Saves the run so far, and has `unnest bench report` say whether it is free of faults."""
        work = self.options.work
        verdicts = [verdict._asdict() for verdict in targets.verdicts(self.results)]
        results = json.dumps({**asdict(self.results), "targets": verdicts}, indent=2)
        (work / "results.json").write_text(results + "\n")
        (work / "answers.json").write_text(json.dumps(self.recorder.answers))
        (work / "targets.md").write_text(targets.markdown(self.results))
        # The build under measurement may be too old to have the command.
        binary = RELEASE_BINARY if RELEASE_BINARY.is_file() else self.options.binary
        done = subprocess.run([binary, "bench", "report", work], capture_output=quiet)
        return done.returncode == 0

    @contextmanager
    def _part(self, title: str) -> Iterator[None]:
        """A failure ends this part only, and what has been measured is saved either way."""
        try:
            yield
        except (Exception, SystemExit) as error:
            self.results.fail(f"{title}: {type(error).__name__}: {error}")
        finally:
            self.report(quiet=True)

    @contextmanager
    def _unnest(self) -> Iterator[Unnest]:
        with (
            TemporaryDirectory(prefix="compare-") as folder,
            Unnest(Path(folder), self.options.binary, self.options.replicas) as engine,
        ):
            yield engine

    @contextmanager
    def _peer_folder(self, name: str) -> Iterator[Path]:
        if not self.options.keep:
            with TemporaryDirectory(prefix="compare-") as temporary:
                yield Path(temporary)
            return
        folder = self.options.work / f"{name}-{self.options.scale:g}"
        if folder.exists() and not (folder / "load-seconds").exists():
            shutil.rmtree(folder)
        folder.mkdir(exist_ok=True)
        yield folder

    def _queries(self, measures: set[str]) -> list[Query]:
        return [query for query in self.workload.queries.values() if query.suite in measures]

    def _load(self, engine: Engine, tables: Sequence[str]) -> None:
        version = re.search(r"\d+(\.\d+)+\S*", engine.version())
        self.results.versions[engine.name] = version[0] if version else ""
        receipt = engine.folder / "load-seconds"
        if receipt.exists():
            self.results.note("load, s", {engine.name: float(receipt.read_text())})
            self.results.reused_loads.append(engine.name)
        else:
            print(f"{engine.name}: loading {', '.join(tables)}", flush=True)
            seconds = engine.load(self.workload, tables)
            if len(tables) == len(self.workload.tables):
                self.results.note("load, s", {engine.name: seconds})
                receipt.write_text(str(seconds))
        engine.settle(tables)

    def _tables(self, measures: set[str]) -> list[str]:
        if measures == {"oltp"}:
            return []
        return ["orders"] if measures <= {*POINTS} else list(self.workload.tables)

    def _run_peer(self, name: str, peer: type[Engine]) -> None:
        needed = TARGETS_NEED[peer.name]
        wanted = needed if self.options.targets_only else needed | {*SUITES, "load"}
        measures = wanted.intersection(self.options.measures)
        if not measures:
            return
        with self._peer_folder(name) as folder, peer(folder) as engine:
            self._load(engine, self._tables(measures))
            if queries := self._queries(measures):
                self.recorder.run(engine, queries)
            if "cold" in measures and "tpch" not in measures:
                self.recorder.run(engine, [self.workload.queries["q01"]])
            for measure in POINTS:
                if measure in measures and isinstance(engine, MariaDb):
                    points.run(measure, engine, self.workload, self.results)

    def _run_unnest(self, engine: Unnest) -> None:
        workload, method, results = self.workload, self.method, self.results
        measures = set(self.options.measures) - {"growth"}
        self._load(engine, self._tables(measures))
        if queries := self._queries(measures):
            with self._part("queries"):
                self.recorder.run(engine, queries)
                if failed := [n for n, t in results.queries[engine.name].items() if t.problem]:
                    results.fail(f"{engine.name} gave no answer to {', '.join(failed)}")
        # A restart resets the peaks of memory, so the measures that restart come last.
        steps: dict[str, Callable[[], None]] = {
            "points": lambda: points.run("points", engine, workload, results),
            "plans": lambda: plans.measure(engine, method, results),
            "updates": lambda: states.after_updates(engine, workload, method, results),
            "writes": lambda: points.run("writes", engine, workload, results),
            "oltp": lambda: points.run("oltp", engine, workload, results),
            "memory": lambda: states.memory(engine, results),
            "cold": lambda: states.cold(engine, workload, self.recorder),
            "cache": lambda: states.small_cache(engine, workload, results),
        }
        for name, step in steps.items():
            if name in measures:
                with self._part(name):
                    step()

    def _run_growth(self, scale: float) -> None:
        workload = Workload(self.options.binary, self.options.work, scale)
        with self._unnest() as engine:
            seconds = engine.load(workload, list(workload.tables))
            print(f"scale {scale:g}: loaded in {duration(seconds)}", flush=True)
            states.growth(engine, scale, workload.queries.values(), self.method, self.results)
