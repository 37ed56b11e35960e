//! Runs a scan's conditions and runtime filters, those that drop the most rows for their cost first.

use std::sync::Arc;

use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::{KeyFilter, Stats};
use unnestdb_common::task::ScanColumn;
use unnestdb_common::{Context, Result};

use super::method::{Method, Test};
use crate::cache::{Block, Selection};

/// A test is judged by about so many of the latest rows that it saw.
const SAMPLE_ROWS: usize = 8 << 10;
/// A runtime filter must drop one row in so many, or it rests.
const WORTHWHILE_DROP: usize = 16;
/// It is then tried again, since rows with other keys may fare differently.
const RESTING_ROWS: usize = 32 * SAMPLE_ROWS;

pub struct AdaptiveFilter {
    tests: Vec<(Test, Record)>,
    /// The positions of `tests`, in the order in which they last ran.
    order: Vec<usize>,
    context: Context,
}

#[derive(Default)]
struct Record {
    seen: usize,
    dropped: usize,
    /// The rows to let through untested.
    resting: usize,
}

impl AdaptiveFilter {
    /// For blocks with a column for each of `fields`.
    pub fn new(
        conditions: Vec<Expr>,
        filters: Vec<(Column, Arc<KeyFilter>)>,
        fields: &[ScanColumn],
        context: &Context,
    ) -> Self {
        let mut tests = Vec::<Test>::new();
        // No later condition may change how often a volatile one is evaluated.
        let mut is_after_volatile = false;
        for condition in conditions.into_iter().flat_map(Expr::into_conjuncts) {
            is_after_volatile |= condition.is_volatile();
            let keeps_place = is_after_volatile || condition.can_fail();
            let test = Test::condition(condition, keeps_place, fields);
            if !tests.iter_mut().any(|earlier| earlier.absorb(&test)) {
                tests.push(test);
            }
        }
        tests.extend(
            filters.into_iter().map(|(column, filter)| Test::filter(column, filter, fields)),
        );
        Self {
            order: (0..tests.len()).collect(),
            tests: tests.into_iter().map(|test| (test, Record::default())).collect(),
            context: context.clone(),
        }
    }

    /// How to run each test on `rows` of the rows of `block`.
    pub fn methods(&self, block: &Block, rows: usize) -> Result<Vec<Method>> {
        self.tests.iter().map(|(test, _)| test.method(block, rows, &self.context)).collect()
    }

    /// Whether `methods` drop all of a block's `rows` unseen.
    pub fn rules_out(&self, methods: &[Method], rows: usize, tally: &mut Stats) -> bool {
        let decisive = methods.iter().position(|method| matches!(method, Method::NonePass));
        if decisive.is_some_and(|test| self.tests[test].0.is_filter()) {
            tally.filtered_rows += rows as u64;
        }
        decisive.is_some()
    }

    /// Keeps those of `rows` that pass.
    pub fn test(
        &mut self,
        block: &Block,
        methods: &[Method],
        rows: &mut Selection,
        tally: &mut Stats,
    ) -> Result<()> {
        self.order.sort_by_key(|&position| {
            let (test, Record { seen, dropped, .. }) = &self.tests[position];
            let cost_of_a_drop = 16 * test.cost(&methods[position]) * (seen + 2) / (dropped + 1);
            (if test.keeps_place { usize::MAX } else { cost_of_a_drop }, position)
        });
        for &position in &self.order {
            let ((test, record), before) = (&mut self.tests[position], rows.count());
            if before == 0 {
                break;
            }
            if record.resting > 0 {
                record.resting = record.resting.saturating_sub(before);
                continue;
            }
            test.run(&methods[position], block, rows, &self.context)?;
            let dropped = before - rows.count();
            tally.filtered_rows += if test.is_filter() { dropped as u64 } else { 0 };
            record.add(before, dropped, test.may_rest());
        }
        Ok(())
    }
}

impl Record {
    fn add(&mut self, seen: usize, dropped: usize, may_rest: bool) {
        self.seen += seen;
        self.dropped += dropped;
        if self.seen >= 2 * SAMPLE_ROWS {
            if may_rest && self.dropped * WORTHWHILE_DROP < self.seen {
                self.resting = RESTING_ROWS;
            }
            self.seen /= 2;
            self.dropped /= 2;
        }
    }
}
