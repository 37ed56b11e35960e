//! The invariants of a plan. Builds with debug assertions check them after every rule.

use std::collections::HashMap;

use itertools::Itertools;
use unnestdb_common::Error;
use unnestdb_common::expr::{Column, Expr, Function};
use unnestdb_common::types::DataType;

use super::{Branch, ColumnSet, JoinKind, Plan, SharedId};

/// Says which invariant is broken.
type Checked = Result<(), String>;

/// What an operator can read besides its inputs.
#[derive(Clone)]
struct Scope {
    outer: ColumnSet,
    shared: HashMap<SharedId, ColumnSet>,
}

/// Checks each form that one plan takes.
pub struct Checker<'a> {
    /// The columns that the plan must give.
    required: &'a [Column],
    scope: Scope,
    last_checked: Option<Plan>,
}

impl<'a> Checker<'a> {
    /// No later form may read more from outside than `bound` does.
    pub fn new(bound: &Plan, required: &'a [Column]) -> Result<Self, Error> {
        let shared = [(SharedId::INPUT, bound.columns_read_from(SharedId::INPUT))].into();
        let scope = Scope { outer: bound.free_columns(), shared };
        let mut checker = Self { required, scope, last_checked: None };
        checker.after("binding", bound).map(|()| checker)
    }

    pub fn after(&mut self, stage: &str, plan: &Plan) -> Result<(), Error> {
        if self.last_checked.as_ref() == Some(plan) {
            return Ok(());
        }
        self.last_checked = Some(plan.clone());
        let checked = all_in(self.required.iter().copied(), &plan.output_set())
            .and_then(|()| plan.check_in(&self.scope));
        checked.map_err(|fault| Error::internal(format!("after {stage}, {fault}")))
    }
}

impl Plan {
    fn check_in(&self, scope: &Scope) -> Checked {
        let given: ColumnSet = self.inputs().into_iter().flat_map(Self::output).collect();
        let (output, distinct) = (self.output(), self.output_set());
        require(output.len() == distinct.iter().count(), "an operator gives a column twice")?;
        require(!scope.outer.intersects(&distinct), "an operator gives a column of its outer row")?;
        all_in(self.key_columns(), &given)?;
        all_in(self.exprs().into_iter().flat_map(Expr::columns), &given.with(scope.outer.iter()))?;
        require(
            self.exprs().into_iter().flat_map(Expr::nodes).all(is_well_typed),
            "an expression's types disagree",
        )?;

        let mut inner = scope.clone();
        match self {
            Self::Filter { conditions, .. } => all_boolean(conditions)?,
            Self::Project { columns, .. } => define_their_types(columns)?,
            Self::Aggregate { aggregation, .. } => define_their_types(&aggregation.groups)?,
            Self::Union { columns, branches } => {
                branches.iter().try_for_each(|branch| fits(branch, columns))?
            }
            Self::Join(join) => {
                all_boolean(join.exprs())?;
                require(
                    !join.left.output_set().intersects(&join.right.output_set()),
                    "a join's sides share a column",
                )?;
                let tests =
                    matches!(join.kind, JoinKind::Semi | JoinKind::Anti | JoinKind::Mark { .. });
                require(
                    tests || join.null_aware.is_empty(),
                    "a join that gives its right side is null-aware",
                )?;
                if join.is_apply() {
                    inner.outer.extend(join.left.output());
                }
            }
            Self::With { id, definition, .. } => {
                _ = inner.shared.insert(*id, definition.output_set())
            }
            Self::Recursion(recursion) => {
                fits(&recursion.seed, &recursion.columns)
                    .and(fits(&recursion.step, &recursion.columns))?;
                inner.shared.insert(recursion.id, recursion.columns.iter().copied().collect());
            }
            Self::SharedScan(scan) => {
                let defined = scope
                    .shared
                    .get(&scan.id)
                    .ok_or("a scan reads shared rows that nothing defines")?;
                all_in(scan.columns.iter().map(|(source, _)| *source), defined)?;
            }
            _ => {}
        }
        // Only an operator's later inputs see what it brings into scope.
        let scopes = std::iter::once(scope).chain(std::iter::repeat(&inner));
        self.inputs().into_iter().zip(scopes).try_for_each(|(input, scope)| input.check_in(scope))
    }
}

fn require(holds: bool, fault: &str) -> Checked {
    if holds { Ok(()) } else { Err(fault.to_owned()) }
}

fn all_in(columns: impl IntoIterator<Item = Column>, available: &ColumnSet) -> Checked {
    match columns.into_iter().find(|column| !available.contains(*column)) {
        Some(column) => Err(format!("column {} is read where nothing gives it", column.id)),
        None => Ok(()),
    }
}

fn all_boolean<'a>(conditions: impl IntoIterator<Item = &'a Expr>) -> Checked {
    require(
        conditions.into_iter().all(|condition| condition.ty() == DataType::Bool),
        "a condition is not a Bool",
    )
}

fn define_their_types(definitions: &[(Column, Expr)]) -> Checked {
    require(
        definitions.iter().all(|(column, expr)| column.ty == expr.ty()),
        "a column's definition has another type",
    )
}

fn fits(branch: &Branch, columns: &[Column]) -> Checked {
    let types = |columns: &[Column]| columns.iter().map(|column| column.ty).collect_vec();
    require(
        types(&branch.columns) == types(columns),
        "a branch's columns do not match its set operation's",
    )?;
    all_in(branch.columns.iter().copied(), &branch.plan.output_set())
}

fn is_well_typed(expr: &Expr) -> bool {
    match expr.as_call() {
        Some((Function::Compare(_) | Function::NullSafeEq | Function::InList, args)) => {
            args.iter().map(Expr::ty).all_equal()
        }
        Some((Function::And | Function::Or | Function::Not, args)) => all_boolean(args).is_ok(),
        _ => true,
    }
}
