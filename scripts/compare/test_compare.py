import unittest
from contextlib import redirect_stdout
from datetime import date
from decimal import Decimal
from io import StringIO
from unittest.mock import Mock

from compare.answers import difference, values_agree
from compare.engine import Result
from compare.queries import Method, Referee
from compare.report import markdown
from compare.results import PlanTimings, Results, Timing
from compare.summary import figures
from compare.targets import verdicts
from compare.workload import Query


class Answers(unittest.TestCase):
    def test_numbers_agree_within_their_rounding(self) -> None:
        self.assertTrue(values_agree(Decimal("25.522006"), 25.522005853257337))
        self.assertTrue(values_agree(Decimal("0.049985"), Decimal("0.04998529583839761")))
        self.assertTrue(values_agree(1995, Decimal("1995")))
        self.assertTrue(values_agree("1995-03-05", date(1995, 3, 5)))
        self.assertFalse(values_agree(Decimal("25.522007"), 25.522005853257337))
        self.assertFalse(values_agree(Decimal("56586554400.73"), Decimal("56586554400.74")))
        self.assertFalse(values_agree(3, 3.2))
        self.assertFalse(values_agree(None, "None"))

    def test_any_row_that_ties_at_the_limit_will_do(self) -> None:
        reference = [(1, "a"), (2, "b"), (2, "c"), (3, "d")]
        self.assertIsNone(difference([(1, "a"), (2, "c")], reference, [0], 2))
        for wrong in ([(1, "a"), (2, "x")], [(1, "a"), (3, "d")], [(2, "b"), (1, "a")], [(1, "a")]):
            self.assertIsNotNone(difference(wrong, reference, [0], 2))
        self.assertIsNotNone(difference([(1, "a"), (2, "b"), (2, "b")], reference, [0], 3))

    def test_a_run_is_checked_even_if_its_time_does_not_count(self) -> None:
        engine, results = Mock(), Results(1, "")
        engine.run.side_effect = [
            Result(["n"], [(value,)], seconds) for value, seconds in [(1, 1), (2, 0.5), (1, 0.25)]
        ]
        with redirect_stdout(StringIO()):
            Referee(results, Method(2, 30)).run(engine, [Query("tpch", "q", "select n")])
        self.assertEqual(results.queries[engine.name]["q"], Timing(0.25))
        self.assertIn("row 1 is (2,) against (1,)", results.failures[0])


class Summary(unittest.TestCase):
    def setUp(self) -> None:
        self.results = Results(1, "", suites={"subqueries": ["a", "b", "c"]})
        self.results.queries = {
            "UnnestDB": {"a": Timing(1), "b": Timing(4), "c": Timing(0.001)},
            "DuckDB": {"a": Timing(4), "b": Timing(4), "c": Timing(30, "time-out")},
            "PostgreSQL": {name: Timing(30, "time-out") for name in "abc"},
            "MariaDB": {"a": Timing(20), "b": Timing(30, "error"), "c": Timing(30, "time-out")},
        }

    def mean_verdict(self) -> tuple[str, str]:
        verdict = next(v for v in verdicts(self.results) if v.measure.startswith("subqueries, geo"))
        return verdict.figure, verdict.status

    def test_a_mean_leaves_out_what_the_peer_did_not_finish(self) -> None:
        expected = [
            ("subqueries, time over DuckDB's", "lower", "0.50 (2 of 3 queries)"),
            ("subqueries, time over MariaDB's", "lower", "0.050 (1 of 3 queries)"),
        ]
        self.assertEqual(list(figures(self.results)), expected)
        self.assertEqual(self.mean_verdict(), ("0.50 times", "met"))

    def test_our_own_time_out_misses_the_target(self) -> None:
        self.results.queries["UnnestDB"]["b"] = Timing(30, "time-out")
        self.assertEqual(next(figures(self.results)).figure, "0.25 (1 of 3 queries)")
        self.assertEqual(self.mean_verdict(), ("no answer: b", "**missed**"))

    def test_the_report_has_a_figure_once_and_no_target(self) -> None:
        self.results.reads_per_second = {"MariaDB": 4000, "UnnestDB": 1000}
        report = markdown(self.results)
        self.assertIn("| point reads a second | higher | 1,000 (0.25 of MariaDB's) |", report)
        self.assertEqual(report.count("point reads"), 1)
        self.assertNotIn("target", report)


class Targets(unittest.TestCase):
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
        results = Results(1, "", suites={"tpch": ["q01"]}, cold=Timing(9))
        results.queries = {peer: {"q01": Timing(30, "error")} for peer in ("DuckDB", "PostgreSQL")}
        results.queries["UnnestDB"] = {"q01": Timing(9)}
        self.assertEqual({verdict.status for verdict in verdicts(results)}, {"not measured"})
