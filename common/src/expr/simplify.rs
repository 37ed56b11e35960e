//! Folds constants, and removes the parts of an expression that cannot matter.

use super::coercion::marked;
use super::functions::{reads_clock, reads_time_zone};
use super::{Call, Expr, Function};
use crate::Context;
use crate::context::{Canceller, Settings};
use crate::interrupt::poll;
use crate::types::has_offset;
use crate::types::{DataType, Value};

/// A plan's literals are charged by the statement's length, so a folded string may be only this much
/// longer than its arguments. It is more than the longest key.
const MAX_FOLDED_GROWTH: usize = 4 << 10;

impl Expr {
    /// Folds constants and simplifies, keeping the type. What would fail is left to fail when a row needs it.
    pub fn simplify(self, context: &Context) -> Self {
        let Self::Call(Call { function, args, ty }) = self else { return self };
        poll();
        match function {
            Function::And | Function::Or => connective(function, args, context),
            Function::Case => case(args, ty, context),
            Function::Coalesce => coalesce(args, ty, context),
            _ => {
                let args = args.into_iter().map(|arg| arg.simplify(context)).collect();
                rewrite(Call { function, args, ty }, context)
            }
        }
    }

    /// Whether its value depends on when the statement started.
    pub fn reads_clock(&self) -> bool {
        self.nodes().filter_map(Self::as_call).any(|(function, _)| reads_clock(function))
    }

    /// The value, if it is the same for every row of every statement and raises no warning.
    pub(super) fn constant(&self) -> Option<Value> {
        let varies = |node: &Self| match node {
            Self::Column(_) => true,
            Self::Literal(value, _) => value.as_bytes().is_some_and(has_offset),
            Self::Call(call) => {
                call.function.is_volatile()
                    || reads_clock(&call.function)
                    || reads_time_zone(&call.function)
            }
        };
        if self.nodes().any(varies) {
            return None;
        }
        let context =
            Context::new(Settings { strict: true, ..Settings::default() }, Canceller::default());
        self.evaluate_constant(&context).ok()
    }

    /// Replaces a call whose arguments are literals with its [`Self::constant`], if it has one.
    pub(super) fn folded(self) -> Self {
        let is_foldable = self.as_call().is_some_and(|(_, args)| are_literals(args));
        match is_foldable.then(|| self.constant()).flatten() {
            Some(value) => Self::Literal(value, self.ty()),
            None => self,
        }
    }

    fn is_null_literal(&self) -> bool {
        self.as_literal().is_some_and(Value::is_null)
    }
}

fn are_literals(args: &[Expr]) -> bool {
    args.iter().all(|arg| arg.as_literal().is_some())
}

/// For an argument that a row may not reach: what would warn fails, and so is not folded.
fn guarded(context: &Context) -> Context {
    let mut guarded = context.clone();
    guarded.settings.strict = true;
    guarded
}

/// Simplifies a call that needs all of its arguments, which are already simple.
fn rewrite(mut call: Call, context: &Context) -> Expr {
    let ty = call.ty;
    if call.strict_args().any(Expr::is_null_literal)
        && !call.args.iter().any(Expr::assigns_variable)
    {
        return Expr::null(ty);
    }
    if are_literals(&call.args) && !call.function.is_volatile() {
        let given = call.args.iter().filter_map(Expr::as_literal).map(Value::string_bytes);
        let (most, expr) = (given.sum::<usize>() + MAX_FOLDED_GROWTH, Expr::Call(call));
        return match expr.evaluate_constant(context) {
            Ok(value) if value.string_bytes() <= most => Expr::Literal(value, ty),
            _ => expr,
        };
    }
    let take = |arg: &mut Expr| std::mem::replace(arg, Expr::null(DataType::Null));
    // A comparison is built again because an operand may have become a literal.
    match (&call.function, call.args.as_mut_slice()) {
        (function, [arg]) if marked(function).is_some() => take(arg),
        (Function::Not, [arg]) => opposite(take(arg)),
        (Function::IsTrue, [arg]) if !arg.can_be_null(&|_| true) => take(arg),
        (Function::Compare(op), [left, right]) => {
            Expr::compare(*op, take(left), take(right)).compared_in_utc(context)
        }
        (Function::NullSafeEq, [null, arg] | [arg, null]) if null.is_null_literal() => {
            take(arg).is_null()
        }
        (Function::NullSafeEq, [left, right]) => Expr::null_safe_eq(take(left), take(right)),
        (Function::InList, [probe, list @ ..]) => {
            take(probe).in_list(list.iter_mut().map(take).collect()).compared_in_utc(context)
        }
        _ => Expr::Call(call),
    }
}

/// NOT, pushed as far down as it goes.
fn opposite(predicate: Expr) -> Expr {
    let Expr::Call(mut call) = predicate else { return predicate.negate().folded() };
    match call.function {
        Function::Not if call.args.len() == 1 => call.args.remove(0),
        Function::Compare(op) => Expr::apply(Function::Compare(op.negated()), call.args, call.ty),
        Function::And => Expr::or(call.args.into_iter().map(opposite)),
        Function::Or => Expr::and(call.args.into_iter().map(opposite)),
        _ => Expr::Call(call).negate(),
    }
}

fn connective(function: Function, operands: Vec<Expr>, context: &Context) -> Expr {
    let decisive = function == Function::Or;
    let guarded = guarded(context);
    let mut kept = Vec::new();
    let mut has_null = false;
    for operand in operands {
        match operand.simplify(if kept.is_empty() { context } else { &guarded }) {
            Expr::Literal(Value::Bool(value), _) if value == decisive => {
                if !kept.iter().any(Expr::assigns_variable) {
                    return Expr::boolean(decisive);
                }
                kept.push(Expr::boolean(decisive));
                break;
            }
            Expr::Literal(value, _) => has_null |= value.is_null(),
            other => kept.push(other),
        }
    }
    kept.extend(has_null.then(|| Expr::null(DataType::Bool)));
    Expr::connect(function, kept)
}

fn case(args: Vec<Expr>, ty: DataType, context: &Context) -> Expr {
    let guarded = guarded(context);
    let mut kept = Vec::new();
    let mut args = args.into_iter();
    while let Some(first) = args.next() {
        let reached = if kept.is_empty() { context } else { &guarded };
        let first = first.simplify(reached);
        match (first.as_literal(), args.next()) {
            (_, None) => kept.push(first),
            (None, Some(result)) => kept.extend([first, result.simplify(&guarded)]),
            (Some(Value::Bool(true)), Some(result)) => {
                kept.push(result.simplify(reached));
                break;
            }
            (Some(_), Some(_)) => {}
        }
    }
    choice(Function::Case, kept, ty)
}

fn coalesce(operands: Vec<Expr>, ty: DataType, context: &Context) -> Expr {
    let guarded = guarded(context);
    let mut kept = Vec::new();
    for operand in operands {
        let operand = operand.simplify(if kept.is_empty() { context } else { &guarded });
        if operand.is_null_literal() {
            continue;
        }
        let is_last = !operand.can_be_null(&|_| true);
        match operand {
            Expr::Call(Call { function: Function::Coalesce, args, .. }) => kept.extend(args),
            other => kept.push(other),
        }
        if is_last {
            break;
        }
    }
    choice(Function::Coalesce, kept, ty)
}

/// A CASE or COALESCE, unless nothing is left to choose between.
fn choice(function: Function, mut args: Vec<Expr>, ty: DataType) -> Expr {
    if args.len() < 2 {
        return args.pop().unwrap_or(Expr::null(ty));
    }
    Expr::apply(function, args, ty)
}
