//! The expression tree.

use std::hash::{Hash, Hasher};

use super::Builtin;
use crate::Error;
use crate::ids::ColumnId;
use crate::interrupt::poll;
use crate::types::{ColumnType, DataType, Value};

/// A column of a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Column {
    pub id: ColumnId,
    pub ty: DataType,
}

/// A typed expression. Every conversion in it is an explicit call.
#[derive(Clone, Debug, Eq)]
pub enum Expr {
    Column(Column),
    /// The type is the value's own, or any type for NULL.
    Literal(Value, DataType),
    Call(Call),
}

/// It polls, so that any search of a list of expressions can be stopped.
impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        poll();
        match (self, other) {
            (Self::Column(a), Self::Column(b)) => a == b,
            (Self::Literal(a, a_type), Self::Literal(b, b_type)) => a == b && a_type == b_type,
            (Self::Call(a), Self::Call(b)) => a == b,
            _ => false,
        }
    }
}

impl Hash for Expr {
    fn hash<H: Hasher>(&self, state: &mut H) {
        poll();
        std::mem::discriminant(self).hash(state);
        match self {
            Self::Column(column) => column.hash(state),
            Self::Literal(value, ty) => (value, ty).hash(state),
            Self::Call(call) => call.hash(state),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Call {
    pub function: Function,
    pub args: Vec<Expr>,
    pub ty: DataType,
}

/// The functions that the optimizer reasons about, and a handle for all the others.
///
/// `And`, `Or`, `Case` and `Coalesce` evaluate an argument only for the rows that reach it, so
/// only those rows can raise its errors.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Function {
    /// Two or more Bool arguments.
    And,
    /// Two or more Bool arguments.
    Or,
    Not,
    /// Two arguments of the same type.
    Compare(Comparison),
    /// `<=>`, on two arguments of the same type.
    NullSafeEq,
    IsNull,
    /// Turns a Bool's NULL into false.
    IsTrue,
    /// The probe, then the list, all of the same type.
    InList,
    /// Pairs of a Bool condition and a result, then the ELSE result.
    Case,
    Coalesce,
    /// Converts to the call's type.
    Cast,
    /// Converts a value for storing in the named column, and fails if it does not fit.
    Assign {
        ty: ColumnType,
        column: String,
        /// The value is a time in UTC, and not in the session's zone.
        is_utc: bool,
    },
    /// Fails for any row that it is evaluated for.
    Raise(Box<Error>),
    /// `@name`, converted to the call's type.
    ReadVariable(String),
    /// `@name := argument`.
    AssignVariable(String),
    Builtin(Builtin),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
}

impl Comparison {
    /// Whether it is true of operands in the given order.
    pub fn holds(self, order: std::cmp::Ordering) -> bool {
        match self {
            Self::Eq => order.is_eq(),
            Self::Ne => order.is_ne(),
            Self::Lt => order.is_lt(),
            Self::Le => order.is_le(),
            Self::Gt => order.is_gt(),
            Self::Ge => order.is_ge(),
        }
    }

    /// The comparison that holds where this one is false.
    pub fn negated(self) -> Self {
        match self {
            Self::Eq => Self::Ne,
            Self::Ne => Self::Eq,
            Self::Lt => Self::Ge,
            Self::Le => Self::Gt,
            Self::Gt => Self::Le,
            Self::Ge => Self::Lt,
        }
    }

    /// The same comparison, for swapped operands.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Eq | Self::Ne => self,
            Self::Lt => Self::Gt,
            Self::Le => Self::Ge,
            Self::Gt => Self::Lt,
            Self::Ge => Self::Le,
        }
    }
}

impl From<Column> for Expr {
    fn from(column: Column) -> Self {
        Self::Column(column)
    }
}

impl From<Value> for Expr {
    fn from(value: Value) -> Self {
        let ty = value.data_type();
        Self::Literal(value, ty)
    }
}

impl Expr {
    pub fn null(ty: DataType) -> Self {
        Self::Literal(Value::Null, ty)
    }

    pub fn boolean(value: bool) -> Self {
        Value::Bool(value).into()
    }

    pub fn ty(&self) -> DataType {
        match self {
            Self::Column(column) => column.ty,
            Self::Literal(_, ty) => *ty,
            Self::Call(call) => call.ty,
        }
    }

    pub fn as_column(&self) -> Option<Column> {
        match self {
            Self::Column(column) => Some(*column),
            _ => None,
        }
    }

    pub fn as_literal(&self) -> Option<&Value> {
        match self {
            Self::Literal(value, _) => Some(value),
            _ => None,
        }
    }

    /// The function and its arguments, in a form that slice patterns can match.
    pub fn as_call(&self) -> Option<(&Function, &[Self])> {
        match self {
            Self::Call(call) => Some((&call.function, &call.args)),
            _ => None,
        }
    }

    /// This expression and all those inside it, parents first.
    pub fn nodes(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let node = pending.pop()?;
            poll();
            if let Self::Call(call) = node {
                pending.extend(call.args.iter().rev());
            }
            Some(node)
        })
    }

    /// Every column reference, repeats included.
    pub fn columns(&self) -> impl Iterator<Item = Column> {
        self.nodes().filter_map(Self::as_column)
    }

    /// Replaces each column for which `replacement` gives an expression, of the same type.
    pub fn substitute(&mut self, replacement: &impl Fn(Column) -> Option<Self>) {
        poll();
        match self {
            Self::Column(column) => {
                if let Some(expr) = replacement(*column) {
                    *self = expr;
                }
            }
            Self::Literal(..) => {}
            Self::Call(call) => call.args.iter_mut().for_each(|arg| arg.substitute(replacement)),
        }
    }

    /// The operands of a top-level AND, or else the expression alone.
    pub fn into_conjuncts(self) -> Vec<Self> {
        match self {
            Self::Call(Call { function: Function::And, args, .. }) => {
                args.into_iter().flat_map(Self::into_conjuncts).collect()
            }
            other => vec![other],
        }
    }
}
