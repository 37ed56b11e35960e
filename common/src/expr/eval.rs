//! Evaluates an expression over a batch.
//!
//! Each node is evaluated for a mask of *wanted* rows. AND, OR, CASE and COALESCE narrow the mask
//! for their later arguments, which makes them lazy without copying the batch. What a node gives
//! for the other rows means nothing.

use arrow_array::{Array, ArrayRef, BooleanArray, new_empty_array};
use arrow_buffer::{BooleanBuffer, NullBuffer};

use super::kernel::{HeldStrings, Invocation, Vector, compare, merge};
use super::{Call, Comparison, Expr, Function, convert, variables};
use crate::interrupt::interruptible;
use crate::types::{DataType, Value, array_of};
use crate::{Batch, Context, Error, Result};

impl Expr {
    /// One value for each row of `batch`.
    pub fn evaluate(&self, batch: &Batch, context: &Context) -> Result<ArrayRef> {
        match self {
            Self::Column(column) => batch.array(column.id).cloned(),
            _ if batch.rows() == 0 => Ok(new_empty_array(&self.ty().physical())),
            _ => {
                let all = BooleanBuffer::new_set(batch.rows());
                let evaluate = || Evaluator::new(batch, context).evaluate(self, &all);
                Ok(interruptible(context.canceller(), evaluate)?.expanded(batch.rows())?.array)
            }
        }
    }

    /// The value of an expression that reads no column.
    pub fn evaluate_constant(&self, context: &Context) -> Result<Value> {
        match self {
            Self::Literal(value, _) => Ok(value.clone()),
            _ => Ok(Value::at(&self.evaluate(&Batch::unit(), context)?, self.ty(), 0)),
        }
    }

    /// Marks the rows for which all of `conditions` are true; the mask has no NULLs. A condition
    /// raises errors only for rows that passed those before it.
    pub fn select_rows(
        conditions: &[Self],
        batch: &Batch,
        context: &Context,
    ) -> Result<BooleanArray> {
        let evaluator = Evaluator::new(batch, context);
        let mut passed = BooleanBuffer::new_set(batch.rows());
        interruptible(context.canceller(), || {
            for condition in conditions {
                if !passed.has_true() {
                    break;
                }
                passed = &passed
                    & &evaluator.evaluate(condition, &passed)?.rows_where(true, batch.rows())?;
            }
            Ok(BooleanArray::new(passed, None))
        })
    }
}

struct Evaluator<'a> {
    batch: &'a Batch,
    context: &'a Context,
    held: HeldStrings,
}

impl<'a> Evaluator<'a> {
    fn new(batch: &'a Batch, context: &'a Context) -> Self {
        Self { batch, context, held: HeldStrings::default() }
    }

    /// At least one row is `wanted`.
    fn evaluate(&self, expr: &Expr, wanted: &BooleanBuffer) -> Result<Vector> {
        let ty = expr.ty();
        match expr {
            Expr::Column(column) => Ok(Vector { array: self.batch.array(column.id)?.clone(), ty }),
            Expr::Literal(value, _) => Ok(Vector { array: array_of(ty, [value])?, ty }),
            Expr::Call(call) => {
                let before = self.held.bytes();
                let result = self.call(call, wanted)?;
                // The arguments are gone, apart from what the result shares with them.
                self.held.shrink_to(before + result.array.get_buffer_memory_size());
                Ok(result)
            }
        }
    }

    fn call(&self, call: &Call, wanted: &BooleanBuffer) -> Result<Vector> {
        match (&call.function, call.args.as_slice()) {
            (Function::And, operands) => self.connect(operands, false, wanted),
            (Function::Or, operands) => self.connect(operands, true, wanted),
            (Function::Case, args) => self.case(args, call.ty, wanted),
            (Function::Coalesce, operands) => self.coalesce(operands, call.ty, wanted),
            (Function::InList, [probe, list @ ..]) => self.in_list(probe, list, wanted),
            (Function::ReadVariable(name), _) => {
                let value = self.context.variables.lock().get(name);
                self.held.add(value.string_bytes(), self.context)?;
                let value = Expr::from(Value::clone(&value)).cast(call.ty);
                self.evaluate(&value, wanted)
            }
            (Function::AssignVariable(name), [value]) => {
                let array = variables::assign(name, value, self.batch, wanted, self.context)?;
                Ok(Vector { array, ty: call.ty })
            }
            (function, args) => {
                let mut values = Vec::with_capacity(args.len());
                for arg in args {
                    values.push(self.evaluate(arg, wanted)?);
                }
                self.apply(function, &values, call.ty, wanted)
            }
        }
    }

    /// Applies a function that needs all of its arguments.
    fn apply(
        &self,
        function: &Function,
        args: &[Vector],
        ty: DataType,
        wanted: &BooleanBuffer,
    ) -> Result<Vector> {
        let rows = wanted.len();
        let run = |kernel: &dyn Fn(&Invocation) -> Result<ArrayRef>| {
            self.invoke(function, args, ty, wanted, kernel)
        };
        match (function, args) {
            (Function::Not, [arg]) => run(&|call| Ok(call.booleans(!&arg.bits(call.rows())?))),
            (Function::IsNull, [arg]) => Ok(Vector::of_bits(!&arg.known(rows), None)),
            (Function::IsTrue, [arg]) => Ok(Vector::of_bits(arg.rows_where(true, rows)?, None)),
            (Function::Compare(op), [_, _]) => run(&|call| compare::compare(*op, call)),
            (Function::NullSafeEq, [left, right]) => {
                let equal = self.apply(&Function::Compare(Comparison::Eq), args, ty, wanted)?;
                let both_null = !&(&left.known(rows) | &right.known(rows));
                Ok(Vector::of_bits(&equal.rows_where(true, rows)? | &both_null, None))
            }
            (Function::Cast, [_]) => run(&convert::cast),
            (Function::Assign { ty, column, is_utc }, [_]) => {
                run(&|call| convert::assign(*ty, column, *is_utc, call))
            }
            (Function::Raise(error), _) => Err(Error::clone(error)),
            (Function::Builtin(builtin), _) => run(&builtin.kernel()),
            _ => Err(Error::internal(format!("{function:?} has {} arguments", args.len()))),
        }
    }

    /// Runs a kernel for the wanted rows, less those that a NULL argument decides.
    fn invoke(
        &self,
        function: &Function,
        args: &[Vector],
        ty: DataType,
        wanted: &BooleanBuffer,
        kernel: &dyn Fn(&Invocation) -> Result<ArrayRef>,
    ) -> Result<Vector> {
        let is_scalar = args.iter().all(Vector::is_scalar) && !function.is_volatile();
        let mut live = if is_scalar { BooleanBuffer::new_set(1) } else { wanted.clone() };
        for (position, arg) in args.iter().enumerate() {
            if arg.array.null_count() > 0 && function.propagates_null(position) {
                live = &live & &arg.known(live.len());
            }
        }
        if !live.has_true() {
            return Ok(Vector::null(ty));
        }
        let (name, live) = (function.name(), NullBuffer::new(live));
        let call = Invocation { name, args, ty, live, context: self.context, held: &self.held };
        Ok(Vector { array: call.run_in_slices(kernel)?, ty })
    }

    /// AND, which a false operand decides, or OR, which a true one does.
    fn connect(&self, operands: &[Expr], decisive: bool, wanted: &BooleanBuffer) -> Result<Vector> {
        let mut verdict = Verdict::new(decisive, wanted);
        for operand in operands {
            if !verdict.open.has_true() {
                break;
            }
            verdict.add(&self.evaluate(operand, &verdict.open)?)?;
        }
        Ok(verdict.finish())
    }

    /// An OR of equalities, in which all of the literals are tried at once.
    fn in_list(&self, probe: &Expr, list: &[Expr], wanted: &BooleanBuffer) -> Result<Vector> {
        let probe = [self.evaluate(probe, wanted)?];
        let literals: Vec<&Value> = list.iter().filter_map(Expr::as_literal).collect();
        let mut verdict = Verdict::new(true, wanted);
        let kernel = |call: &Invocation| compare::is_among(&literals, call);
        verdict.add(&self.invoke(&Function::InList, &probe, DataType::Bool, wanted, &kernel)?)?;
        if literals.iter().any(|value| value.is_null()) {
            verdict.add(&Vector::null(DataType::Bool))?;
        }
        for item in list.iter().filter(|item| item.as_literal().is_none()) {
            if !verdict.open.has_true() {
                break;
            }
            let pair = [probe[0].clone(), self.evaluate(item, &verdict.open)?];
            let equals = Function::Compare(Comparison::Eq);
            verdict.add(&self.apply(&equals, &pair, DataType::Bool, &verdict.open)?)?;
        }
        Ok(verdict.finish())
    }

    fn case(&self, args: &[Expr], ty: DataType, wanted: &BooleanBuffer) -> Result<Vector> {
        let mut open = wanted.clone();
        let mut branches = Vec::new();
        for branch in args.chunks(2) {
            let taken = match branch {
                [condition, _] => {
                    &open & &self.evaluate(condition, &open)?.rows_where(true, open.len())?
                }
                _ => open.clone(),
            };
            if let Some(result) = branch.last().filter(|_| taken.has_true()) {
                open = &open ^ &taken;
                let result = self.evaluate(result, &taken)?;
                branches.push((taken, result));
            }
            if !open.has_true() {
                break;
            }
        }
        merge(branches, ty)
    }

    fn coalesce(&self, operands: &[Expr], ty: DataType, wanted: &BooleanBuffer) -> Result<Vector> {
        let mut open = wanted.clone();
        let mut branches = Vec::new();
        for operand in operands {
            let result = self.evaluate(operand, &open)?;
            let taken = &open & &result.known(open.len());
            if taken.has_true() {
                open = &open ^ &taken;
                branches.push((taken, result));
            }
            if !open.has_true() {
                return merge(branches, ty);
            }
        }
        branches.push((open, Vector::null(ty)));
        merge(branches, ty)
    }
}

/// Three-valued AND or OR, one operand at a time.
struct Verdict {
    decisive: bool,
    /// The wanted rows in which no operand has been `decisive`.
    open: BooleanBuffer,
    /// The rows in which no operand has been NULL.
    known: BooleanBuffer,
}

impl Verdict {
    fn new(decisive: bool, wanted: &BooleanBuffer) -> Self {
        Self { decisive, open: wanted.clone(), known: BooleanBuffer::new_set(wanted.len()) }
    }

    fn add(&mut self, operand: &Vector) -> Result<()> {
        let rows = self.open.len();
        self.open = &self.open & &!&operand.rows_where(self.decisive, rows)?;
        if operand.array.null_count() > 0 {
            self.known = &self.known & &operand.known(rows);
        }
        Ok(())
    }

    fn finish(self) -> Vector {
        let decided = !&self.open;
        let known = &decided | &self.known;
        Vector::of_bits(if self.decisive { decided } else { self.open }, Some(known))
    }
}
