use std::cell::Cell;

use unnestdb_common::Code;
use unnestdb_common::types::Value::{Binary, Int, Null};

use super::*;
use crate::table::tests::{Stored, ints, table, text};

const THREE_KEYS: &str = "id INT PRIMARY KEY, a INT UNIQUE, b INT UNIQUE, n INT NOT NULL, KEY (n)";

struct Fixture {
    table: Table,
    stored: Stored,
    context: Context,
    fetches: Cell<usize>,
}

impl Fixture {
    fn new(columns: &str, rows: &[Row]) -> Self {
        let table = table(columns);
        let stored = Stored::with(&table, rows);
        Self { table, stored, context: Context::default(), fetches: Cell::new(0) }
    }

    fn ignoring(mut self) -> Self {
        self.context.settings.ignore = true;
        self
    }

    fn run(&mut self, edit: impl FnOnce(Editor) -> Result<Tally>) -> Result<Tally> {
        let mut buffer = Buffer::default();
        let get = |keys: &[Key]| {
            self.fetches.set(self.fetches.get() + 1);
            Ok(self.stored.get(keys))
        };
        let tally = edit(Editor::new(&self.table, &mut buffer, &get, &self.context))?;
        self.stored.commit(buffer);
        Ok(tally)
    }

    /// Any AUTO_INCREMENT values count as generated.
    fn insert(&mut self, rows: &[Row], mut on_duplicate: OnDuplicate) -> Result<Tally> {
        let generated = self.table.auto_increment_field().is_some();
        let rows = rows.iter().cloned().enumerate();
        let rows = rows.map(|(position, row)| Proposed { position, row, generated }).collect();
        self.run(|editor| editor.insert(rows, &mut on_duplicate))
    }

    /// ON DUPLICATE KEY UPDATE of one field, from its existing and its proposed value.
    fn upsert(&mut self, rows: &[Row], field: usize, to: fn(i64, i64) -> i64) -> Result<Tally> {
        let mut assign = |position: usize, existing: &Row, proposed: &Row| {
            assert_eq!(*proposed, rows[position]);
            let (Int(old), Int(new)) = (&existing[field], &proposed[field]) else { panic!() };
            let mut row = existing.clone();
            row[field] = Int(to(*old, *new));
            Ok(row)
        };
        self.insert(rows, OnDuplicate::Update { assign: &mut assign, touched: &[] })
    }

    /// Compares every entry of every index.
    #[track_caller]
    fn assert_holds(&self, rows: &[Row]) {
        assert_eq!(self.stored, Stored::with(&self.table, rows));
    }

    fn warnings(&self) -> Vec<u16> {
        self.context.take_warnings().iter().map(|warning| warning.code.number()).collect()
    }
}

#[test]
fn replace_deletes_every_row_in_its_way() {
    let rows = [1, 2, 3, 4].map(|n| ints([n, n, n, n]));
    let mut fixture = Fixture::new(THREE_KEYS, &rows);
    let tally = fixture.insert(&[ints([1, 2, 3, 9])], OnDuplicate::Replace).unwrap();
    assert_eq!((tally.affected_rows, tally.growth), (4, -2));
    fixture.assert_holds(&[ints([1, 2, 3, 9]), ints([4, 4, 4, 4])]);
}

#[test]
fn replace_meets_the_rows_before_it_and_keeps_a_hidden_id() {
    let mut fixture = Fixture::new("a INT UNIQUE, n INT", &[]);
    let rows = [ints([7, 1, 101]), ints([7, 2, 102]), ints([7, 2, 103])];
    let tally = fixture.insert(&rows, OnDuplicate::Replace).unwrap();
    assert_eq!((tally.affected_rows, tally.growth), (1 + 2 + 1, 1));
    fixture.assert_holds(&[ints([7, 2, 101])]);
}

#[test]
fn an_upsert_counts_one_for_a_new_row_two_for_a_changed_one_and_none_otherwise() {
    let mut fixture = Fixture::new(THREE_KEYS, &[ints([1, 1, 1, 10])]);
    let rows = [ints([2, 2, 2, 5]), ints([3, 2, 3, 6]), ints([4, 4, 1, 7]), ints([2, 1, 9, 0])];
    let tally = fixture.upsert(&rows, 3, |old, new| old + new).unwrap();
    assert_eq!((tally.affected_rows, tally.unchanged_rows, tally.growth), (1 + 2 + 2, 1, 1));
    fixture.assert_holds(&[ints([1, 1, 1, 17]), ints([2, 2, 2, 11])]);
}

#[test]
fn an_assignment_can_make_a_duplicate_or_free_a_key() {
    let stored = [ints([1, 1, 1, 0]), ints([2, 2, 2, 0])];
    let rows = [ints([1, 8, 8, 0]), ints([3, 1, 3, 0])];
    let mut fixture = Fixture::new(THREE_KEYS, &stored);
    assert_eq!(fixture.upsert(&rows, 1, |old, _| old + 1).unwrap_err().code, Code::DuplicateEntry);

    let mut fixture = fixture.ignoring();
    assert_eq!(fixture.upsert(&rows, 1, |old, _| old + 1).unwrap().affected_rows, 0);
    assert_eq!(fixture.warnings(), [1062, 1062]);

    fixture.upsert(&rows, 1, |old, _| old + 4).unwrap();
    fixture.assert_holds(&[ints([1, 5, 1, 0]), ints([2, 2, 2, 0]), ints([3, 1, 3, 0])]);
}

#[test]
fn many_duplicates_cost_two_fetches() {
    let stored = (0..100).map(|n| ints([n, n, n, 0])).collect_vec();
    let rows = (0..100).map(|n| ints([n + 100, n, n + 100, 1])).collect_vec();
    let mut fixture = Fixture::new(THREE_KEYS, &stored);
    fixture.upsert(&rows, 3, |_, new| new).unwrap();
    assert_eq!(fixture.fetches.take(), 2);
    fixture.insert(&rows, OnDuplicate::Replace).unwrap();
    assert_eq!(fixture.fetches.take(), 2);
    fixture.assert_holds(&rows);
}

#[test]
fn a_skipped_row_passes_its_generated_value_on() {
    let columns = "id INT AUTO_INCREMENT PRIMARY KEY, a INT UNIQUE";
    let mut fixture = Fixture::new(columns, &[ints([1, 10])]).ignoring();
    let rows = [ints([2, 10]), ints([3, 20]), ints([4, 20]), ints([5, 30])];
    let tally = fixture.insert(&rows, OnDuplicate::Fail).unwrap();
    assert_eq!((tally.affected_rows, tally.generated_id), (2, Some(2)));
    assert_eq!(fixture.warnings(), [1062, 1062]);
    fixture.assert_holds(&[ints([1, 10]), ints([2, 20]), ints([3, 30])]);
}

#[test]
fn ignore_stores_a_zero_for_null_where_the_type_has_one() {
    let columns = "id INT PRIMARY KEY, a CHAR(2) NOT NULL, b BINARY(2) NOT NULL, c INT";
    let mut fixture = Fixture::new(columns, &[]).ignoring();
    fixture.insert(&[vec![Null; 4]], OnDuplicate::Fail).unwrap();
    assert_eq!(fixture.warnings(), [1048; 3]);
    let zeros = vec![Int(0), text(""), Binary(vec![0, 0]), Null];
    fixture.assert_holds(std::slice::from_ref(&zeros));
    let tally = fixture.run(|editor| editor.update(vec![(zeros, vec![Null; 4])], &[])).unwrap();
    assert_eq!(tally.affected_rows, 0);

    let mut fixture = Fixture::new("id INT PRIMARY KEY, a DATE NOT NULL", &[]).ignoring();
    let error = fixture.insert(&[vec![Int(1), Null]], OnDuplicate::Fail).unwrap_err();
    assert_eq!(error.code, Code::ColumnCannotBeNull);
}
