//! Operators that only pass rows along: literal rows, UNION ALL, and regrouping into runs.

use unnestdb_common::batch::BATCH_ROWS;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::{BoxedOperator, Operator, in_turn};
use unnestdb_common::types::Value;
use unnestdb_common::{Batch, Result};

use super::Executor;
use crate::planner::physical::Physical;

/// Gives the columns `from` of each batch as the columns `to`.
pub(super) fn renamed<'a>(
    input: BoxedOperator<'a>,
    from: &'a [Column],
    to: &'a [Column],
) -> BoxedOperator<'a> {
    Box::new(Renamed { input, from, to })
}

struct Renamed<'a> {
    input: BoxedOperator<'a>,
    from: &'a [Column],
    to: &'a [Column],
}

impl Operator for Renamed<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        let Some(batch) = self.input.next()? else { return Ok(None) };
        Ok(Some(Batch::new(self.to, batch.select(self.from)?.arrays().to_vec(), batch.rows())))
    }
}

impl<'a> Executor<'a> {
    pub(super) fn values(&self, columns: &[Column], rows: &[Vec<Expr>]) -> Result<Vec<Batch>> {
        let mut computed = self.context.charge();
        let mut value = |expr: &Expr| {
            if let Some(value) = expr.as_literal() {
                return Ok(value.clone());
            }
            let value = self.bindings.substituted(expr).evaluate_constant(self.context)?;
            // Once as it is, and once in its batch.
            computed.require_more(2 * value.string_bytes(), "a list of VALUES")?;
            Ok(value)
        };
        let batch = |rows: &[Vec<Expr>]| {
            let rows = rows
                .iter()
                .map(|row| row.iter().map(&mut value).collect())
                .collect::<Result<Vec<Vec<Value>>>>()?;
            Batch::from_rows(columns, &rows)
        };
        rows.chunks(BATCH_ROWS).map(batch).collect()
    }

    pub(super) fn union(
        &self,
        node: &'a Physical,
        sources: &'a [Vec<Column>],
    ) -> BoxedOperator<'a> {
        let (executor, mut branches) = (self.clone(), node.inputs.iter().zip(sources));
        in_turn(move || {
            branches
                .next()
                .map(|(input, from)| Ok(renamed(executor.open(input)?, from, &node.output)))
                .transpose()
        })
    }
}

/// Regroups an operator's rows into runs that start small, so that a LIMIT above pays for few,
/// and grow, so that a long input takes few requests.
pub(super) struct Runs<'a> {
    input: BoxedOperator<'a>,
    rest: Option<Batch>,
    size: usize,
    largest: usize,
}

impl<'a> Runs<'a> {
    pub fn new(input: BoxedOperator<'a>, first: usize, largest: usize) -> Self {
        Self { input, rest: None, size: first, largest }
    }

    pub fn next(&mut self) -> Result<Option<Batch>> {
        let (mut parts, mut wanted) = (Vec::new(), self.size);
        self.size = (self.size * 4).min(self.largest);
        while wanted > 0 {
            let Some(batch) =
                self.rest.take().map_or_else(|| self.input.next(), |rest| Ok(Some(rest)))?
            else {
                break;
            };
            let taken = wanted.min(batch.rows());
            self.rest = (taken < batch.rows()).then(|| batch.slice(taken, batch.rows() - taken));
            parts.push(batch.slice(0, taken));
            wanted -= taken;
        }
        parts.first().map(|first| Batch::concat(first.columns(), &parts)).transpose()
    }
}
