"""What PyMySQL sees of the server on the loopback port given. Run by tests/cluster/mysql.rs."""

import sys
import unittest
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from decimal import Decimal

import pymysql
from pymysql.constants import CLIENT
from pymysql.cursors import Cursor


def connect(
    user: str = "root", password: str = "", database: str | None = "test", flags: int = 0
) -> "pymysql.Connection[Cursor]":
    return pymysql.connect(
        host="127.0.0.1",
        port=int(sys.argv[1]),
        user=user,
        password=password,
        database=database,
        client_flag=flags,
        autocommit=True,
        read_timeout=120,
        max_allowed_packet=1 << 30,
    )


class Checks(unittest.TestCase):
    def setUp(self) -> None:
        self.connection = self.enterContext(connect())
        self.cursor = self.connection.cursor()
        self.cursor.execute("DROP TABLE IF EXISTS t")

    @contextmanager
    def fails_with(self, code: int) -> Iterator[None]:
        with self.assertRaises(pymysql.MySQLError) as caught:
            yield
        self.assertEqual(caught.exception.args[0], code, caught.exception)

    def value(self, sql: str) -> object:
        self.cursor.execute(sql)
        [(value,)] = self.cursor.fetchall()
        return value

    def test_only_root_without_a_password_gets_in(self) -> None:
        with self.fails_with(1045):
            connect(user="alice")
        with self.fails_with(1045):
            connect(password="secret")

    def test_the_database_is_chosen_at_login_or_later(self) -> None:
        with self.fails_with(1049):
            connect(database="nowhere")
        with connect(database=None) as connection:
            with self.fails_with(1046):
                connection.cursor().execute("CREATE TABLE t (a INT)")
            with self.fails_with(1049):
                connection.select_db("nowhere")
            connection.select_db("test")
            connection.cursor().execute("CREATE TABLE t (a INT)")

    def test_values_come_back_with_their_types(self) -> None:
        columns = {
            "TINYINT": -128,
            "BIGINT UNSIGNED": 2**64 - 1,
            "DECIMAL(5, 2)": Decimal("-1.50"),
            "FLOAT": 0.5,
            "DOUBLE": 1e100,
            "VARCHAR(9)": "it's 数据库",
            "TEXT": "",
            "BLOB": b"\x00'",
            "DATE": date(2024, 2, 29),
            "DATETIME(3)": datetime(2024, 2, 29, 13, 5, 0, 250000),
            "TIMESTAMP": datetime(2001, 2, 3, 4, 5, 6),
            "TIME(2)": -timedelta(hours=100, milliseconds=250),
            "YEAR": 1999,
            "ENUM('a', 'b')": "b",
            "SET('a', 'b')": "a,b",
            "BIT(9)": b"\x01\x02",
            "JSON": '{"a": [1, "é"]}',
            "INT": None,
        }
        definitions = ", ".join(f"c{number} {ty}" for number, ty in enumerate(columns))
        self.cursor.execute(f"CREATE TABLE t ({definitions})")
        row = tuple(columns.values())
        self.cursor.execute("INSERT INTO t VALUES %s", [row])
        computed = ", ".join(f"COALESCE(c{number})" for number in range(len(columns)))
        for select_list in ("*", computed):
            self.cursor.execute(f"SELECT {select_list} FROM t")
            self.assertEqual(repr(self.cursor.fetchone()), repr(row))

    def test_counts_of_rows_and_warnings(self) -> None:
        self.cursor.execute("CREATE TABLE t (id INT PRIMARY KEY AUTO_INCREMENT, a INT)")
        self.assertEqual(self.cursor.execute("INSERT INTO t (a) VALUES (1), (2), (3)"), 3)
        self.assertEqual(self.cursor.lastrowid, 1)
        self.assertEqual(self.cursor.execute("UPDATE t SET a = 1"), 2)
        with connect(flags=CLIENT.FOUND_ROWS) as connection:
            self.assertEqual(connection.cursor().execute("UPDATE t SET a = 1"), 3)
        self.assertIsNone(self.value("SELECT 1 / 0"))
        self.assertEqual(self.cursor.warning_count, 1)

    def test_the_status_tells_of_autocommit(self) -> None:
        self.cursor.execute("CREATE TABLE t (a INT)")
        self.assertTrue(self.connection.get_autocommit())
        self.connection.autocommit(False)
        self.assertFalse(self.connection.get_autocommit())
        self.cursor.execute("INSERT INTO t VALUES (1)")
        self.connection.rollback()
        self.assertEqual(self.value("SELECT COUNT(*) FROM t"), 0)

    def test_the_connection_outlives_errors(self) -> None:
        self.cursor.execute("CREATE TABLE t (a BIGINT PRIMARY KEY)")
        self.cursor.executemany("INSERT INTO t VALUES (%s)", [(a,) for a in range(10_000)])
        with self.fails_with(1690):  # only the last row overflows
            self.cursor.execute(f"SELECT a + {2**63 - 9_999} FROM t")
        with self.fails_with(1064):
            self.cursor.execute("SELECT 1; SELECT 2")
        with self.fails_with(1300):
            self.connection.query(b"SELECT 'caf\xe9'")
        with self.fails_with(1366):
            self.connection.query(b"INSERT INTO t VALUES ('\xa35')")
        with self.fails_with(1153):
            self.cursor.execute("SELECT 1" + " " * (64 << 20))
        self.connection.ping(reconnect=False)
        self.assertEqual(self.value("SELECT COUNT(*) FROM t"), 10_000)

    def test_a_value_spans_several_packets(self) -> None:
        text = "x" * (17 << 20)
        self.assertTrue(self.value(f"SELECT '{text}' AS a") == text)


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
