//! Constructors that check types and add MySQL's implicit conversions. Those of the comparisons
//! and of the conversions themselves are in `comparison` and `convert`.

use super::coercion::collated;
use super::{Builtin, Call, Comparison, Expr, Function};
use crate::types::DataType;
use crate::{Code, Error, Result};

/// NULLIF holds its first argument twice, so without a bound nested calls would double in size.
const MAX_NULLIF_NODES: usize = 10_000;

impl Expr {
    pub(super) fn apply(function: Function, args: Vec<Self>, ty: DataType) -> Self {
        Self::Call(Call { function, args, ty })
    }

    /// Calls a function or operator by its lower-case name; errors 1305 and 1582.
    pub fn call(name: &str, args: Vec<Self>) -> Result<Self> {
        let wrong_count = || wrong_count(name);
        match name {
            "if" => {
                let [condition, then, otherwise] = args.try_into().map_err(|_| wrong_count())?;
                Ok(Self::case(vec![(condition, then)], otherwise))
            }
            "nullif" => {
                let [value, unless] = args.try_into().map_err(|_| wrong_count())?;
                value.null_if(unless)
            }
            "isnull" => {
                args.try_into().map(|[arg]: [Self; 1]| arg.is_null()).map_err(|_| wrong_count())
            }
            "ifnull" if args.len() == 2 => Ok(Self::coalesce(args)),
            "coalesce" if !args.is_empty() => Ok(Self::coalesce(args)),
            "ifnull" | "coalesce" => Err(wrong_count()),
            _ => match Builtin::callable(name) {
                Some(builtin) if builtin.0.arity.contains(&args.len()) => builtin.build(args),
                Some(_) => Err(wrong_count()),
                None => Err(Code::UnknownFunction.error(format!("FUNCTION {name} does not exist"))),
            },
        }
    }

    fn null_if(self, unless: Self) -> Result<Self> {
        if self.nodes().nth(MAX_NULLIF_NODES).is_some() {
            return Err(Code::TooDeep.error("The first argument of NULLIF is too complex"));
        }
        let equal = Self::compare(Comparison::Eq, self.clone(), unless);
        Ok(Self::case(vec![(equal, Self::null(DataType::Null))], self))
    }

    /// Flattens nested ANDs; TRUE for no operands, and the operand (as Bool) for one.
    pub fn and(operands: impl IntoIterator<Item = Self>) -> Self {
        Self::connect(Function::And, operands)
    }

    /// Flattens nested ORs; FALSE for no operands, and the operand (as Bool) for one.
    pub fn or(operands: impl IntoIterator<Item = Self>) -> Self {
        Self::connect(Function::Or, operands)
    }

    pub(super) fn connect(function: Function, operands: impl IntoIterator<Item = Self>) -> Self {
        let mut args = Vec::new();
        for operand in operands {
            match operand {
                // Taking over the first list keeps a chain that is built from the left linear.
                Self::Call(call) if call.function == function && args.is_empty() => {
                    args = call.args
                }
                Self::Call(call) if call.function == function => args.extend(call.args),
                other => args.push(other.cast(DataType::Bool)),
            }
        }
        if args.len() < 2 {
            return args.pop().unwrap_or(Self::boolean(function == Function::And));
        }
        Self::apply(function, args, DataType::Bool)
    }

    /// SQL's NOT.
    pub fn negate(self) -> Self {
        Self::apply(Function::Not, vec![self.cast(DataType::Bool)], DataType::Bool)
    }

    pub fn is_null(self) -> Self {
        Self::apply(Function::IsNull, vec![self], DataType::Bool)
    }

    pub fn is_not_null(self) -> Self {
        self.is_null().negate()
    }

    pub fn is_true(self) -> Self {
        Self::apply(Function::IsTrue, vec![self.cast(DataType::Bool)], DataType::Bool)
    }

    pub fn case(branches: Vec<(Self, Self)>, otherwise: Self) -> Self {
        if branches.is_empty() {
            return otherwise;
        }
        let results = branches.iter().map(|(_, result)| result).chain([&otherwise]);
        let ty = collated(DataType::common(results.clone().map(Self::ty)), results);
        let pairs = branches
            .into_iter()
            .flat_map(|(when, then)| [when.cast(DataType::Bool), then.cast(ty)]);
        Self::apply(Function::Case, pairs.chain([otherwise.cast(ty)]).collect(), ty)
    }

    pub fn coalesce(mut operands: Vec<Self>) -> Self {
        if operands.len() < 2 {
            return operands.pop().unwrap_or(Self::null(DataType::Null));
        }
        let ty = collated(DataType::common(operands.iter().map(Self::ty)), operands.iter());
        Self::apply(Function::Coalesce, operands.into_iter().map(|arg| arg.cast(ty)).collect(), ty)
    }

    pub fn raise(error: Error, ty: DataType) -> Self {
        Self::apply(Function::Raise(Box::new(error)), Vec::new(), ty)
    }
}

/// Error 1582.
pub(super) fn wrong_count(name: &str) -> Error {
    Code::WrongParameterCount
        .error(format!("Incorrect parameter count in the call to native function '{name}'"))
}
