//! Binds a CTE under WITH RECURSIVE: a UNION of seeds, then of steps that read the CTE itself.

use itertools::Itertools;
use unnestdb_common::types::DataType;
use unnestdb_common::{Code, Error, Result};

use super::Binder;
use super::cte::State;
use super::query::Relation;
use super::scope::Named;
use super::set_operation::{check_widths, union_chain};
use crate::parser::ast;
use crate::planner::plan::{Branch, ColumnSet, JoinKind, Plan, Recursion, SharedId, SharedScan};

/// A guess at the rows that a round gives.
const ROUND_ROWS: f64 = 10.0;

pub struct Recursing {
    /// The depth of a step's own block.
    depth: usize,
    /// The last round's rows, once a seed has said what columns they have.
    round: Option<(SharedScan, Vec<Named>)>,
    /// How often the branch being bound has read them.
    reads: usize,
}

impl Recursing {
    /// `depth` is the number of blocks that are open.
    pub fn read(&mut self, name: &str, depth: usize) -> Result<(&SharedScan, &Vec<Named>)> {
        self.reads += 1;
        let (scan, columns) = self.round.as_ref().ok_or_else(|| seeds_come_first(name))?;
        if self.reads > 1 || depth != self.depth {
            return Err(Code::RecursiveReference.error(format!(
                "In recursive query block of Recursive Common Table Expression '{name}', the recursive table must be \
                 referenced only once, and not in any subquery"
            )));
        }
        Ok((scan, columns))
    }
}

fn seeds_come_first(name: &str) -> Error {
    Code::RecursionWithoutSeed.error(format!(
        "Recursive Common Table Expression '{name}' should have one or more non-recursive query blocks followed by one \
         or more recursive ones"
    ))
}

impl Binder<'_> {
    /// `position` is that of `cte` among the visible CTEs.
    pub(super) fn recursive_cte(&mut self, position: usize, cte: &ast::Cte) -> Result<Relation> {
        let query = &cte.query;
        let bound = self.under_with(query.with.as_ref(), |binder| {
            let relation = binder.seeds_and_steps(position, cte)?;
            Ok((binder.limit(relation.plan, query.limit.as_ref())?, relation.columns))
        });
        self.ctes[position].state = State::Unshared;
        bound.and_then(|(plan, columns)| {
            Relation::new(plan, columns).renamed(&cte.name, &cte.columns)
        })
    }

    fn seeds_and_steps(&mut self, position: usize, cte: &ast::Cte) -> Result<Relation> {
        let (chain, id) = (union_chain(&cte.query.body), self.symbols.shared_id());
        let depth = self.blocks.len() + 1;
        self.ctes[position].state = State::Recursing(Recursing { depth, round: None, reads: 0 });
        if chain.len() == 1 {
            return self.body(&cte.query.body, &cte.query.order_by).map_err(|error| {
                match error.code {
                    Code::RecursionWithoutSeed => Code::RecursionWithoutUnion.error(format!(
                        "Recursive Common Table Expression '{}' should contain a UNION",
                        cte.name
                    )),
                    _ => error,
                }
            });
        }
        let (mut seeds, mut steps, mut columns) = (Vec::new(), Vec::new(), Vec::new());
        for (all, body) in &chain {
            let branch = self.body(body, &[])?;
            let State::Recursing(recursing) = &mut self.ctes[position].state else { break };
            if std::mem::take(&mut recursing.reads) > 0 {
                check_step(&branch.plan, id, &cte.name)?;
                steps.push(branch);
            } else if steps.is_empty() {
                seeds.push((*all, branch));
                columns = self.round_columns(&seeds, cte)?;
                let round = Some((round_scan(id, &columns), columns.clone()));
                self.ctes[position].state = State::Recursing(Recursing { depth, round, reads: 0 });
            } else {
                return Err(seeds_come_first(&cte.name));
            }
        }
        let seed = self.union_of(seeds)?;
        if steps.is_empty() {
            return self.ordered(seed, &cte.query.order_by);
        }
        if !cte.query.order_by.is_empty() {
            return Err(Error::unsupported(
                "ORDER BY over UNION in recursive Common Table Expression",
            ));
        }
        check_widths(steps.iter().chain([&seed]))?;
        let types = columns.iter().map(|named| named.column.ty).collect_vec();
        let fills_null = |step: &Relation| {
            step.columns
                .iter()
                .zip(&types)
                .any(|(named, ty)| *ty == DataType::Null && named.column.ty != *ty)
        };
        if steps.iter().any(fills_null) {
            return Err(Code::DataTooLong.error(format!(
                "Data too long for a column of '{}' whose seed is a bare NULL; CAST the seed",
                cte.name
            )));
        }
        let step = self.union_all(steps, &types);
        let branch = |relation: Relation| Branch {
            columns: relation.columns.iter().map(|named| named.column).collect(),
            plan: relation.plan,
        };
        let recursion = Recursion {
            id,
            columns: columns.iter().map(|named| named.column).collect(),
            seed: branch(seed),
            step: branch(step),
            distinct: chain.last().is_some_and(|(all, _)| !all),
        };
        Ok(Relation::new(Plan::Recursion(Box::new(recursion)), columns))
    }

    /// As in MySQL, the seeds alone decide the columns' names and types.
    fn round_columns(&mut self, seeds: &[(bool, Relation)], cte: &ast::Cte) -> Result<Vec<Named>> {
        let seeds = seeds.iter().map(|(_, seed)| seed).collect_vec();
        let types = self.common_types(&seeds)?;
        let columns = self.columns_like(seeds[0], &types);
        Ok(Relation::new(Plan::unit(), columns).renamed(&cte.name, &cte.columns)?.columns)
    }
}

fn round_scan(id: SharedId, columns: &[Named]) -> SharedScan {
    let columns = columns.iter().map(|named| (named.column, named.column)).collect();
    SharedScan { id, columns, rows: ROUND_ROWS, not_null: ColumnSet::default(), unique_key: None }
}

/// A step sees one round at a time, so it may do nothing that needs all the rows at once.
fn check_step(plan: &Plan, id: SharedId, name: &str) -> Result<()> {
    let reads_round = |plan: &Plan| plan.scans_of(id).next().is_some();
    plan.nodes().filter(|node| reads_round(node)).try_for_each(|node| match node {
        Plan::Sort { .. } | Plan::Limit { .. } => Err(Error::unsupported("ORDER BY / LIMIT in recursive query block of Common Table Expression")),
        Plan::Aggregate { .. } | Plan::Window { .. } => Err(Code::RecursiveAggregation.error(format!(
            "Recursive Common Table Expression '{name}' can contain neither aggregation nor window functions in recursive query block"
        ))),
        Plan::Join(join) if join.kind != JoinKind::Inner && reads_round(&join.right) => Err(Code::RecursiveJoinOrder.error(format!(
            "In recursive query block of Recursive Common Table Expression '{name}', the recursive table must not be in \
             the right argument of a LEFT JOIN"
        ))),
        _ => Ok(()),
    })
}
