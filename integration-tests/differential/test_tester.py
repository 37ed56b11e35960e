"""Tests of the tester: it must catch and shrink faults that are planted in a session's answers."""

import re
import unittest
from collections.abc import Callable
from dataclasses import replace

from differential.compare import DEFAULT, PEER, Outcome, Panel
from differential.engines import Answer, Engine
from differential.generate.subqueries import NOT_IN
from differential.rounds import cases, open_panel
from differential.rules import RULES
from differential.shrink import shrink
from differential.tree import Dialect, Node, Sort, Statement, node
from playground import ROOT, playground

Fault = Callable[[Node], Node]


def count_bug(tree: Node) -> Node:
    """COUNT gives NULL for no rows, as after an outer join with the grouped subquery."""
    return node(Sort.NUMBER, "NULLIF({0}, 0)", tree) if tree.template == "COUNT(*)" else tree


def plain_anti_join(tree: Node) -> Node:
    """NOT IN is true whenever no row is equal, as NOT EXISTS would be."""
    is_not_in = tree.template == NOT_IN
    return tree._replace(template="(({0} IN ({1})) IS NOT TRUE)") if is_not_in else tree


class Faulty(Engine):
    def __init__(self, engine: Engine, fault: Fault) -> None:
        self.engine, self.fault, self.dialect = engine, fault, engine.dialect

    def run(self, sql: str) -> Answer:
        return self.engine.run(sql)

    def close(self) -> None:
        self.engine.close()

    def answer(self, statement: Statement) -> Answer:
        return super().answer(replace(statement, tree=self.planted(statement.tree)))

    def planted(self, tree: Node) -> Node:
        return self.fault(tree._replace(children=tuple(map(self.planted, tree.children))))


class PlantedFaults(unittest.TestCase):
    def test_the_count_bug_is_caught_and_shrunk(self) -> None:
        self.check(count_bug, "COUNT(*)")

    def test_not_in_as_a_plain_anti_join_is_caught_and_shrunk(self) -> None:
        self.check(plain_anti_join, "NOT IN")

    def test_an_error_is_caught_and_shrunk(self) -> None:
        def misspelled(tree: Node) -> Node:
            return tree._replace(template=tree.template.replace("EXISTS", "EXITS"))

        self.check(misspelled, "EXISTS")

    def check(self, fault: Fault, cause: str) -> None:
        with playground(nodes=1) as port, open_panel(port) as panel:
            sound = panel.default
            panel.default = Faulty(sound, fault)
            found = self.first_failure(panel)
            small = shrink(found, panel)
            panel.default = sound
            self.assertIsNone(panel.ask(small.case).symptom(), "the fault is the only cause")
        before, after = (each.case.statement.tree.render(Dialect.MYSQL) for each in (found, small))
        self.assertEqual(small.symptom(), found.symptom())
        self.assertIn(cause, after)
        self.assertIn(after, small.script())
        self.assertLess(len(after), min(len(before), 300), after)
        self.assertLessEqual(sum(len(table.rows) for table in small.case.schema), 3)
        self.assertEqual(small.case.disabled, ())

    def first_failure(self, panel: Panel) -> Outcome:
        for case in (case for number in range(20) for case in cases(1, number)):
            outcome = panel.ask(case)
            symptom = outcome.symptom()
            if symptom and (symptom.culprit, symptom.reference) == (DEFAULT, PEER):
                return outcome
        self.fail("the fault went unnoticed")


class Generator(unittest.TestCase):
    def test_the_seed_decides_the_cases(self) -> None:
        self.assertEqual(list(cases(7, 3)), list(cases(7, 3)))
        self.assertNotEqual(list(cases(7, 3)), list(cases(8, 3)))

    def test_the_rules_are_the_optimizers(self) -> None:
        crate = ROOT / "coordinator/src"
        paths = [crate / "planner/plan/options.rs", *crate.glob("planner/optimizer/**/mod.rs")]
        source = "".join(path.read_text("utf-8") for path in paths)
        listed = re.findall(r'\("(\w+)", \w+::\w+, \w+\)', source)
        named = re.findall(r'const \w+: &str = "(\w+)";', source)
        self.assertEqual(set(RULES), {*listed, *named})
