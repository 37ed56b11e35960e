import unittest
from contextlib import redirect_stdout
from datetime import date
from decimal import Decimal
from io import StringIO
from unittest.mock import Mock

from compare.engine import Result
from compare.queries import Method, Recorder, literal
from compare.results import PlanTimings, Results, Timing
from compare.targets import verdicts
from compare.workload import Query


class Answers(unittest.TestCase):
    def test_a_literal_shows_its_type(self) -> None:
        values = [1995, Decimal("5E-7"), 0.5, date(1995, 3, 5), "NULL", None]
        expected = "1995 0.0000005 5.0000000000000000e-01 '1995-03-05' 'NULL' NULL"
        self.assertEqual(" ".join(map(literal, values)), expected)

    def test_a_run_is_recorded_even_if_its_time_does_not_count(self) -> None:
        engine, results = Mock(), Results(1, "")
        engine.run.side_effect = [
            Result(["n"], [(value,)], seconds) for value, seconds in [(1, 1), (2, 0.5), (1, 0.25)]
        ]
        recorder = Recorder(results, Method(2, 30))
        with redirect_stdout(StringIO()):
            recorder.run(engine, [Query("tpch", "q", "select n")])
        self.assertEqual(results.queries[engine.name]["q"], Timing(0.25))
        self.assertEqual([rows[0] for *_, rows in recorder.answers["q"]], [["1"], ["1"], ["2"]])


class Targets(unittest.TestCase):
    def test_a_peers_time_out_is_left_out_and_our_own_misses_the_target(self) -> None:
        results = Results(1, "", suites={"subqueries": ["a", "b", "c"]})
        results.queries = {
            "UnnestDB": {"a": Timing(1), "b": Timing(4), "c": Timing(0.001)},
            "DuckDB": {"a": Timing(4), "b": Timing(4), "c": Timing(30, "time-out")},
        }
        self.assertEqual(next(verdicts(results))[2:], ("0.50 times", "met"))
        results.queries["UnnestDB"]["b"] = Timing(30, "time-out")
        self.assertEqual(next(verdicts(results))[2:], ("no answer: b", "**missed**"))

    def test_a_target_is_met_missed_or_not_measured(self) -> None:
        results = Results(1, "", suites={"subqueries": ["a", "b"], "tpch": ["c", "d"]})
        results.queries = {
            "UnnestDB": {"a": Timing(4), "b": Timing(0.25), "c": Timing(1)},
            "DuckDB": {name: Timing(1) for name in "abcd"},
        }
        results.plans = [
            PlanTimings("good", 1, 1, Timing(0.0025), Timing(0.001), Timing(0.1)),
            PlanTimings("good", 100, 100, Timing(0.2), Timing(1, "time-out"), Timing(0.1)),
        ]
        found = {verdict.measure: (verdict.figure, verdict.status) for verdict in verdicts(results)}
        self.assertEqual(found["subqueries, geometric mean"], ("1.00 times", "met"))
        self.assertEqual(found["subqueries, each query"], ("a 4.00 s", "**missed**"))
        self.assertEqual(found["TPC-H, geometric mean"], ("", "not measured"))
        figure = "in 1 of 2 cases; not at 100 rows with statistics good"
        self.assertEqual(found["a correlated aggregate"], (figure, "**missed**"))

    def test_a_peers_error_meets_no_target(self) -> None:
        results = Results(1, "", suites={"tpch": ["q01"]})
        results.figures["q01 after a restart, s"] = {"UnnestDB": 9}
        results.queries = {peer: {"q01": Timing(30, "error")} for peer in ("DuckDB", "PostgreSQL")}
        results.queries["UnnestDB"] = {"q01": Timing(9)}
        self.assertEqual({verdict.status for verdict in verdicts(results)}, {"not measured"})
