//! The logical plan: what the binder builds and the optimizer rewrites.
//!
//! Every column has an id that is unique within the statement, and nothing refers to a column by
//! position. A column that an operator reads, and that none of its inputs gives, is *free*: an
//! Apply further up supplies it from its outer row.

mod blacklist;
mod build;
mod check;
mod columns;
mod dependencies;
mod determination;
mod estimate;
mod hints;
mod join;
mod options;
mod properties;
mod scan;
mod shared;
mod uniqueness;

use unnestdb_common::Result;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::interrupt::poll;
use unnestdb_common::operators::aggregate::Aggregation;
use unnestdb_common::operators::window::Window;
use unnestdb_common::operators::{GroupLimit, SortKey};

use crate::parser::ast::AggregateMethod;
pub use blacklist::PushdownBlacklist;
pub use build::{Definitions, add_distinct, passed_through};
pub use check::Checker;
pub use columns::{ColumnSet, Columns};
pub use determination::{Determination, has_one_spelling};
pub use estimate::{EstimateId, Estimator, Profile};
pub use hints::{HintId, Hinted, Hints};
pub use join::{Dependence, Join, Sides, SubqueryHints, equality};
pub use options::{
    COLUMN_CACHE, DECORRELATE, GENERAL_UNNESTING, INDEX_LOOKUP, NODE_JOIN, NODE_PUSH_DOWN, Options,
    RUN_FIRST, RUNTIME_FILTER, RuleSwitches,
};
pub use properties::raises;
pub use scan::Scan;
pub use shared::{Recursion, SharedId, SharedScan};
pub use unnestdb_common::operators::join::JoinKind;

#[derive(Clone, Debug, PartialEq)]
pub enum Plan {
    Scan(Box<Scan>),
    Values {
        columns: Vec<Column>,
        rows: Vec<Vec<Expr>>,
    },
    Filter {
        input: Box<Plan>,
        conditions: Vec<Expr>,
    },
    /// Gives exactly `columns`. One that is passed through keeps its id.
    Project {
        input: Box<Plan>,
        columns: Vec<(Column, Expr)>,
    },
    Aggregate {
        input: Box<Plan>,
        aggregation: Aggregation,
        hint: Option<Hinted<AggregateMethod>>,
    },
    Join(Box<Join>),
    Sort {
        input: Box<Plan>,
        keys: Vec<SortKey>,
    },
    Limit {
        input: Box<Plan>,
        offset: u64,
        count: u64,
    },
    /// The first rows of each partition.
    GroupLimit {
        input: Box<Plan>,
        limit: GroupLimit,
    },
    Window {
        input: Box<Plan>,
        window: Window,
    },
    /// Gives the rows of `body`, in which scans of `id` read those of `definition`, computed once.
    With {
        id: SharedId,
        definition: Box<Plan>,
        body: Box<Plan>,
    },
    SharedScan(Box<SharedScan>),
    Recursion(Box<Recursion>),
    /// UNION ALL.
    Union {
        columns: Vec<Column>,
        branches: Vec<Branch>,
    },
}

/// An input of a set operation, and its column for each of the operation's.
#[derive(Clone, Debug, PartialEq)]
pub struct Branch {
    pub plan: Plan,
    pub columns: Vec<Column>,
}

/// What all the plans of one statement share.
#[derive(Debug, Default)]
pub struct Symbols {
    pub columns: Columns,
    pub hints: Hints,
    shared_plans: u32,
}

impl Symbols {
    pub fn shared_id(&mut self) -> SharedId {
        self.shared_plans += 1;
        SharedId(self.shared_plans)
    }
}

impl Plan {
    /// Whether it reads or assigns a user variable as it runs.
    pub fn uses_variable(&self) -> bool {
        self.nodes().flat_map(Self::exprs).any(Expr::uses_variable)
    }

    pub fn output(&self) -> Vec<Column> {
        poll();
        match self {
            Self::Scan(scan) => scan.used.clone(),
            Self::SharedScan(scan) => scan.output(),
            Self::Values { columns, .. } | Self::Union { columns, .. } => columns.clone(),
            Self::Recursion(recursion) => recursion.columns.clone(),
            Self::Filter { input, .. }
            | Self::Sort { input, .. }
            | Self::Limit { input, .. }
            | Self::GroupLimit { input, .. }
            | Self::With { body: input, .. } => input.output(),
            Self::Project { columns, .. } => columns.iter().map(|(column, _)| *column).collect(),
            Self::Aggregate { aggregation, .. } => aggregation.output(),
            Self::Window { input, window } => input
                .output()
                .into_iter()
                .chain(window.calls.iter().map(|(column, _)| *column))
                .collect(),
            Self::Join(join) => join.output(),
        }
    }

    pub fn output_set(&self) -> ColumnSet {
        self.output().into_iter().collect()
    }

    pub fn inputs(&self) -> Vec<&Self> {
        poll();
        match self {
            Self::Scan(_) | Self::SharedScan(_) | Self::Values { .. } => Vec::new(),
            Self::Filter { input, .. }
            | Self::Project { input, .. }
            | Self::Aggregate { input, .. }
            | Self::Sort { input, .. }
            | Self::Limit { input, .. }
            | Self::GroupLimit { input, .. }
            | Self::Window { input, .. } => vec![input],
            Self::Join(join) => vec![&join.left, &join.right],
            Self::With { definition, body, .. } => vec![definition, body],
            Self::Recursion(recursion) => vec![&recursion.seed.plan, &recursion.step.plan],
            Self::Union { branches, .. } => branches.iter().map(|branch| &branch.plan).collect(),
        }
    }

    pub fn inputs_mut(&mut self) -> Vec<&mut Self> {
        poll();
        match self {
            Self::Scan(_) | Self::SharedScan(_) | Self::Values { .. } => Vec::new(),
            Self::Filter { input, .. }
            | Self::Project { input, .. }
            | Self::Aggregate { input, .. }
            | Self::Sort { input, .. }
            | Self::Limit { input, .. }
            | Self::GroupLimit { input, .. }
            | Self::Window { input, .. } => vec![input],
            Self::Join(join) => vec![&mut join.left, &mut join.right],
            Self::With { definition, body, .. } => vec![definition, body],
            Self::Recursion(recursion) => vec![&mut recursion.seed.plan, &mut recursion.step.plan],
            Self::Union { branches, .. } => {
                branches.iter_mut().map(|branch| &mut branch.plan).collect()
            }
        }
    }

    /// This operator's own expressions.
    pub fn exprs(&self) -> Vec<&Expr> {
        match self {
            Self::Values { rows, .. } => rows.iter().flatten().collect(),
            Self::Filter { conditions, .. } => conditions.iter().collect(),
            Self::Project { columns, .. } => columns.iter().map(|(_, expr)| expr).collect(),
            Self::Aggregate { aggregation, .. } => aggregation.exprs().collect(),
            Self::Join(join) => join.exprs().collect(),
            Self::Window { window, .. } => {
                window.calls.iter().flat_map(|(_, call)| call.exprs()).collect()
            }
            _ => Vec::new(),
        }
    }

    pub fn exprs_mut(&mut self) -> Vec<&mut Expr> {
        match self {
            Self::Values { rows, .. } => rows.iter_mut().flatten().collect(),
            Self::Filter { conditions, .. } => conditions.iter_mut().collect(),
            Self::Project { columns, .. } => columns.iter_mut().map(|(_, expr)| expr).collect(),
            Self::Aggregate { aggregation, .. } => aggregation.exprs_mut().collect(),
            Self::Join(join) => join.exprs_mut().collect(),
            Self::Window { window, .. } => {
                window.calls.iter_mut().flat_map(|(_, call)| call.exprs_mut()).collect()
            }
            _ => Vec::new(),
        }
    }

    /// The input's columns that this operator sorts or partitions by.
    pub fn key_columns(&self) -> Vec<Column> {
        let (partition, order) = match self {
            Self::Sort { keys, .. } => (&[][..], keys),
            Self::GroupLimit { limit, .. } => (&limit.partition[..], &limit.keys),
            Self::Window { window, .. } => (&window.partition[..], &window.order),
            _ => return Vec::new(),
        };
        partition.iter().copied().chain(order.iter().map(|key| key.column)).collect()
    }

    /// This operator and all those below it, parents first.
    pub fn nodes(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let node = pending.pop()?;
            pending.extend(node.inputs().into_iter().rev());
            Some(node)
        })
    }

    /// Moves the plan out, for a rewrite that is about to replace it.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::empty(Vec::new()))
    }

    pub fn map_inputs(mut self, mut rewrite: impl FnMut(Self) -> Self) -> Self {
        for input in self.inputs_mut() {
            *input = rewrite(input.take());
        }
        self
    }

    /// Rewrites every operator, after its inputs.
    pub fn rewrite_up(self, rewrite: &mut impl FnMut(Self) -> Self) -> Self {
        let plan = self.map_inputs(|input| input.rewrite_up(rewrite));
        rewrite(plan)
    }

    /// As [`Self::rewrite_up`], for a rewrite that can fail.
    pub fn try_rewrite_up(
        mut self,
        rewrite: &mut impl FnMut(Self) -> Result<Self>,
    ) -> Result<Self> {
        for input in self.inputs_mut() {
            *input = input.take().try_rewrite_up(rewrite)?;
        }
        rewrite(self)
    }

    /// Replaces free columns, here and below.
    pub fn substitute(&mut self, definitions: &Definitions) {
        self.exprs_mut().into_iter().for_each(|expr| definitions.substitute(expr));
        self.inputs_mut().into_iter().for_each(|input| input.substitute(definitions));
    }
}

/// An uncorrelated scalar or EXISTS subquery, which runs once. Later plans read its values as
/// free columns, which are replaced by literals before those plans are optimized.
pub struct FirstSubquery {
    pub plan: Plan,
    /// Each of the plan's columns, and the free column that takes its value.
    pub values: Vec<(Column, Column)>,
}
