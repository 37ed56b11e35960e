"""All the workloads, which run side by side in one database."""

from collections.abc import Iterator
from typing import Any

import pymysql

from faults.client import Client
from faults.history import Finding, History
from faults.workloads import Workload
from faults.workloads.append import ListAppend
from faults.workloads.bank import Bank
from faults.workloads.subqueries import Subqueries
from faults.workloads.unique import Unique


class Mix:
    def __init__(self, history: History) -> None:
        self.bank, self.unique, self.append = Bank(history), Unique(history), ListAppend(history)
        readers = Subqueries(history, self.bank)
        self.workloads: list[Workload[Any]] = [self.bank, self.unique, self.append, readers]

    def schema(self) -> Iterator[str]:
        for workload in self.workloads:
            for table, definition in workload.tables.items():
                yield f"CREATE TABLE {table} ({definition})"
            yield from workload.first_rows

    def check(self, client: Client) -> Iterator[Finding]:
        for workload in self.workloads:
            yield from workload.check(client)
            for table in workload.tables:
                try:
                    client.execute(f"ADMIN CHECK TABLE {table}")
                except pymysql.Error as error:
                    yield Finding("ADMIN CHECK TABLE", f"{table}: {error}")
        try:
            client.execute("ADMIN CHECK REPLICAS")
        except pymysql.Error as error:
            yield Finding("ADMIN CHECK REPLICAS", str(error))
