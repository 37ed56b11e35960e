"""What SQLAlchemy sees of the server on the loopback port given. Run by tests/cluster/tools.rs."""

import sys
import unittest
from datetime import datetime
from decimal import Decimal

import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column, relationship


class Base(DeclarativeBase):
    pass


class Author(Base):
    __tablename__ = "author"
    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(sa.String(40), unique=True, comment="it's a name")
    joined: Mapped[datetime] = mapped_column(server_default=sa.func.current_timestamp())
    books: Mapped[list["Book"]] = relationship()


class Book(Base):
    __tablename__ = "book"
    __table_args__ = (sa.CheckConstraint("price >= 0", name="not_negative"),)
    id: Mapped[int] = mapped_column(primary_key=True)
    author_id: Mapped[int] = mapped_column(sa.ForeignKey("author.id", ondelete="CASCADE"))
    price: Mapped[Decimal] = mapped_column(sa.Numeric(6, 2), index=True)
    in_print: Mapped[bool] = mapped_column(default=True)


class Checks(unittest.TestCase):
    def setUp(self) -> None:
        self.engine = sa.create_engine(f"mysql+pymysql://root@127.0.0.1:{sys.argv[1]}/test")
        self.addCleanup(self.engine.dispose)
        Base.metadata.drop_all(self.engine)
        Base.metadata.create_all(self.engine)
        self.session = self.enterContext(Session(self.engine))
        for name, prices in ("Ann", [10, 20]), ("Bo", [5]), ("Cy", []):
            self.session.add(Author(name=name, books=[Book(price=price) for price in prices]))
        self.session.commit()

    def test_tables_are_reflected_as_they_were_declared(self) -> None:
        found = sa.MetaData()
        found.reflect(self.engine)
        author, book = found.tables["author"], found.tables["book"]
        types = ["INTEGER", "INTEGER", "DECIMAL(6, 2)", "TINYINT"]
        self.assertEqual([str(column.type) for column in book.c], types)
        self.assertEqual((author.c.name.nullable, author.c.name.comment), (False, "it's a name"))
        self.assertEqual([column.name for column in author.primary_key], ["id"])
        self.assertIn("ix_book_price", [index.name for index in book.indexes])
        [key] = book.foreign_keys
        self.assertEqual((key.column, key.ondelete), (author.c.id, "CASCADE"))
        [check] = sa.inspect(self.engine).get_check_constraints("book")
        self.assertEqual((check["name"], check["sqltext"]), ("not_negative", "price >= 0"))

    def test_correlated_subqueries(self) -> None:
        count = sa.select(sa.func.count()).where(Book.author_id == Author.id).scalar_subquery()
        counts = sa.select(Author.name, count).order_by(Author.name)
        self.assertEqual(self.session.execute(counts).all(), [("Ann", 2), ("Bo", 1), ("Cy", 0)])
        cheap = sa.select(Author.name).where(Author.books.any(Book.price < 10))
        self.assertEqual(self.session.scalars(cheap).all(), ["Bo"])

    def test_a_nested_transaction_fails_alone(self) -> None:
        self.session.add(Author(name="Di"))
        with self.assertRaises(IntegrityError), self.session.begin_nested():
            self.session.add_all([Author(name="Ed"), Author(name="Ann")])
        self.session.commit()
        names = self.session.scalars(sa.select(Author.name).order_by(Author.name)).all()
        self.assertEqual(names, ["Ann", "Bo", "Cy", "Di"])


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
