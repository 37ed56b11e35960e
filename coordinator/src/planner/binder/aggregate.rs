//! Binds a call of an aggregate, and finds the query block that it belongs to.

use unnestdb_common::expr::Expr;
use unnestdb_common::operators::aggregate::{Aggregate, AggregateFunction, Concatenation};
use unnestdb_common::types::{DataType, Value};
use unnestdb_common::{Code, Error, Result};

use super::Binder;
use super::scope::Clause;
use crate::parser::ast;

/// Something that an expression reads from the block at `depth`.
#[derive(Clone, Copy)]
pub enum Reference {
    Column { depth: usize },
    Aggregate { depth: usize },
}

impl Reference {
    pub fn depth(self) -> usize {
        let (Self::Column { depth } | Self::Aggregate { depth }) = self;
        depth
    }
}

impl Binder<'_> {
    /// `None` if `name` is not an aggregate's.
    pub(super) fn aggregate_call(
        &mut self,
        name: &str,
        args: &[ast::Expr],
        distinct: bool,
    ) -> Option<Result<Expr>> {
        let functions = AggregateFunction::computing(name)?;
        Some(self.aggregates(&functions, args.iter(), distinct).and_then(quotient_or_only))
    }

    /// A hexadecimal literal is a number to those that compute with numbers.
    pub(super) fn aggregate_argument(
        &mut self,
        functions: &[AggregateFunction],
        arg: &ast::Expr,
    ) -> Result<Expr> {
        use AggregateFunction::{Count, GroupConcat, Max, Min};
        let takes_any = matches!(functions, [Count | Min | Max | GroupConcat(_)]);
        self.scalar_beside(arg, if takes_any { DataType::Text } else { DataType::UInt })
    }

    pub(super) fn group_concat(&mut self, call: &ast::GroupConcat) -> Result<Expr> {
        let key = |item: &'_ ast::OrderBy| match item.expr {
            ast::Expr::Literal(Value::Int(number @ 0..)) => {
                let position = usize::try_from(number - 1).ok();
                position
                    .and_then(|position| call.args.get(position))
                    .cloned()
                    .ok_or_else(|| Clause::OrderBy.unknown_column(number))
            }
            _ => Ok(item.expr.clone()),
        };
        let keys = call.order_by.iter().map(key).collect::<Result<Vec<_>>>()?;
        let Value::UInt(max_bytes) =
            self.environment.system_variable(None, "group_concat_max_len")?
        else {
            return Err(Error::internal("group_concat_max_len is not a number"));
        };
        let descending = call.order_by.iter().map(|item| item.descending).collect();
        let function = AggregateFunction::GroupConcat(Concatenation {
            separator: call.separator.clone(),
            descending,
            max_bytes,
        });
        self.aggregates(&[function], call.args.iter().chain(&keys), call.distinct)
            .and_then(quotient_or_only)
    }

    /// Makes an array or an object of each row with the function `maker`, and then one of them all.
    pub(super) fn json_aggregate(&mut self, maker: &str, args: &[ast::Expr]) -> Result<Expr> {
        let part = ast::Expr::Call { name: maker.to_owned(), args: args.to_vec(), distinct: false };
        let (separator, descending) = (",".to_owned(), Vec::new());
        let list = AggregateFunction::GroupConcat(Concatenation {
            separator,
            descending,
            max_bytes: u64::MAX,
        });
        Ok(quotient_or_only(self.aggregates(&[list], [&part].into_iter(), false)?)?.json_gathered())
    }

    /// `GROUPING(a, b)` has a bit for each argument, set in the rows that roll it up.
    pub(super) fn grouping_call(&mut self, args: &[ast::Expr]) -> Result<Expr> {
        let block = self.block();
        if !block.grouping.rollup || block.in_aggregate || !block.clause.allows_aggregates() {
            return Err(invalid_use());
        }
        args.iter().try_fold(Value::Int(0).into(), |bits: Expr, arg| {
            let (key, flag) = (self.scalar(arg)?, self.symbols.columns.add(DataType::Bool));
            let block = self.block();
            let item = block.items.iter().find(|item| key.as_column() == Some(item.named.column));
            let key = item.map_or(key, |item| item.ungrouped().clone());
            block.grouping.add_test(flag, key);
            Expr::call(
                "plus",
                vec![Expr::call("mul", vec![bits, Value::Int(2).into()])?, flag.into()],
            )
        })
    }

    /// Adds each of `functions`, over the same arguments, to the block that they belong to.
    fn aggregates<'e>(
        &mut self,
        functions: &[AggregateFunction],
        args: impl Iterator<Item = &'e ast::Expr>,
        distinct: bool,
    ) -> Result<Vec<Expr>> {
        // The arguments are evaluated for every row of a group, whatever branch the call is in.
        let outer_guards = std::mem::take(&mut self.block().guards);
        let outer_pending = self.take_pending();
        let was_in_aggregate = std::mem::replace(&mut self.block().in_aggregate, true);
        let first_reference = self.references.len();

        let args = args.map(|arg| self.aggregate_argument(functions, arg));
        let mut args = args.collect::<Result<Vec<_>>>()?;
        if functions.len() > 1 {
            args = args.into_iter().map(|arg| self.computed_once(arg)).collect();
        }

        let block = self.block();
        (block.guards, block.in_aggregate) = (outer_guards, was_in_aggregate);
        let pending = std::mem::replace(&mut block.pending, outer_pending);
        let references = self.references.split_off(first_reference);
        let depth = self.owner(&references)?;
        self.references.extend(
            references.into_iter().filter(|each| matches!(each, Reference::Aggregate { .. })),
        );
        self.references.push(Reference::Aggregate { depth });

        let grouping = &mut self.blocks[depth].grouping;
        grouping.pending.extend(pending);
        let mut columns = Vec::new();
        for function in functions {
            let aggregate = Aggregate::new(function.clone(), args.clone(), distinct)?;
            // The next function sees the converted arguments, so a conversion warns only once.
            args.clone_from(&aggregate.args);
            columns.push(grouping.add(aggregate, &mut self.symbols.columns).into());
        }
        Ok(columns)
    }

    /// As in MySQL, an aggregate belongs to the outermost block that sees all of its columns and
    /// is in a clause that allows it; without columns, to the block that it stands in. An
    /// aggregate among its arguments must belong further out.
    fn owner(&self, references: &[Reference]) -> Result<usize> {
        let current = self.blocks.len() - 1;
        let (mut columns, mut nested) = (None, None);
        for reference in references {
            match *reference {
                Reference::Column { depth } if depth <= current => {
                    columns = columns.max(Some(depth))
                }
                Reference::Aggregate { depth } if depth <= current => {
                    nested = nested.max(Some(depth))
                }
                _ => {}
            }
        }
        let mut candidates = columns.unwrap_or(current)..=current;
        candidates
            .find(|depth| self.blocks[*depth].clause.allows_aggregates() && nested < Some(*depth))
            .ok_or_else(invalid_use)
    }
}

/// The value of a call, from those of the functions that compute it.
pub fn quotient_or_only(mut parts: Vec<Expr>) -> Result<Expr> {
    if parts.len() == 1 { Ok(parts.remove(0)) } else { Expr::call("div", parts) }
}

fn invalid_use() -> Error {
    Code::InvalidGroupFunctionUse.error("Invalid use of group function")
}
