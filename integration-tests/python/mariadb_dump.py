"""Dump a database from a real MariaDB, load it into UnnestDB, and compare what the two answer."""

import subprocess
import tempfile
import unittest
from pathlib import Path

from compare.mariadb import MariaDb
from playground import playground

QUERIES = """
    USE shop;
    SET time_zone = '-03:00';
    SELECT * FROM customer ORDER BY tier, mail;
    SELECT * FROM purchase ORDER BY id;
    SELECT * FROM spending ORDER BY mail;
    SELECT id FROM customer WHERE mail = 'ZOE@EXAMPLE.ORG' AND name LIKE 'stra%' AND token <> 'AB';
    SELECT id, JSON_UNQUOTE(JSON_EXTRACT(settings, '$.theme')), flags + 0 FROM customer ORDER BY id;
    SELECT * FROM legacy ORDER BY title;
    SELECT id FROM legacy WHERE title IN ('OEUVRE ', '🙃') OR town = 'NIMES' ORDER BY id;
    SELECT SUM(price), SUM(share = 1.1) FROM legacy;
    INSERT INTO customer (mail) VALUES ('new@example.org');
    SELECT id, tier, flags + 0, is_active FROM customer WHERE mail = 'NEW@example.org';
"""


def client(program: str, port: int, *arguments: str, script: bytes = b"") -> bytes:
    login = ["--no-defaults", "--host=127.0.0.1", f"--port={port}", "--user=root"]
    command = [program, *login, "--default-character-set=utf8mb4", *arguments]
    return subprocess.run(command, input=script, stdout=subprocess.PIPE, check=True).stdout


class DumpTest(unittest.TestCase):
    def test_a_dump_of_mariadb_loads_with_the_same_contents(self) -> None:
        mariadb = MariaDb(Path(self.enterContext(tempfile.TemporaryDirectory())))
        mariadb.start()
        self.addCleanup(mariadb.stop)
        client("mariadb", mariadb.port, script=Path(__file__).with_suffix(".sql").read_bytes())
        dump = client("mariadb-dump", mariadb.port, "--databases", "shop")
        expected = client("mariadb", mariadb.port, script=QUERIES.encode()).splitlines()
        self.assertGreater(len(expected), 3000)

        with playground() as port:
            client("mariadb", port, script=dump)
            # What UnnestDB then dumps has the same contents again.
            for script in (b"", client("mariadb-dump", port, "--databases", "shop")):
                client("mariadb", port, script=script)
                answers = client("mariadb", port, script=QUERIES.encode())
                self.assertEqual(answers.splitlines(), expected)


if __name__ == "__main__":
    unittest.main()
