//! Keeps a runtime filter from causing an error that the statement does not have.
//!
//! A filter may let through only some rows of a key that cannot match. Operators then make wrong
//! rows of them, such as a count that is too low. The filter's join drops those, but an expression
//! on the way there could fail on them first.

use unnestdb_common::expr::Expr;
use unnestdb_common::operators::Step;
use unnestdb_common::operators::join::JoinSpec;

use super::{JoinMethod, Op};

/// What the operators above need of the rows that a filter leaves. Each includes those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Care {
    /// Nothing above can fail.
    Free,
    /// Each row is one that there would be without the filter.
    RealRows,
    /// A key has all of its rows, or none.
    WholeKeys,
    /// The branches of a union keep the same keys.
    SameKeys,
}

impl Care {
    /// What a join needs of its sides.
    pub fn of(spec: &JoinSpec) -> Self {
        if spec.exprs().any(Expr::can_fail) { Self::RealRows } else { Self::Free }
    }

    /// What is needed of the inputs of `op`, if this is needed of its output.
    pub fn below(self, op: &Op) -> Self {
        self.max(match op {
            Op::Step(
                Step::HashAgg(_) | Step::StreamAgg(_) | Step::GroupLimit(_) | Step::Window(_),
            ) if self > Self::Free => Self::WholeKeys,
            Op::Union(_) if self >= Self::WholeKeys => Self::SameKeys,
            Op::Step(step) if step.exprs().into_iter().any(Expr::can_fail) => Self::RealRows,
            Op::Join(_, JoinMethod::Apply { .. }) => Self::RealRows,
            Op::Join(spec, _) => Self::of(spec),
            _ => Self::Free,
        })
    }
}
