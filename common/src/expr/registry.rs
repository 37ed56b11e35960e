//! The table of functions. Adding one takes a row in one of the `FUNCTIONS` tables, and its kernel.

use std::collections::HashMap;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use arrow_array::ArrayRef;

use super::kernel::Invocation;
use super::{Expr, Function, coercion, functions};
use crate::Result;
use crate::types::{Coding, DataType};

pub(super) type Kernel = fn(&Invocation) -> Result<ArrayRef>;

/// As the end of an arity: any number of arguments.
pub(super) const MANY: usize = usize::MAX;

/// What an argument is converted to.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Param {
    /// Left as it is, unless it is [coded](DataType::decoded).
    Any,
    Is(DataType),
    /// Int or UInt.
    Integer,
    /// Int, UInt, Decimal or Double.
    Number,
    /// Text or Binary.
    Bytes,
    /// As `Bytes`, but a BIT gives its number's digits.
    Digits,
    /// Binary if any `Str` argument of the call is, and otherwise text in their common collation.
    Str,
    /// Date or DateTime.
    Time,
    /// A TIME.
    Clock,
    /// JSON, or a string that is parsed as JSON.
    Document,
}

#[derive(Clone, Copy)]
pub(super) enum Returns {
    Is(DataType),
    /// The type of the `Str` arguments.
    Str,
    /// Whatever this makes of the converted arguments.
    Built(fn(Builtin, Vec<Expr>) -> Result<Expr>),
}

/// A row of the table.
pub(super) struct Definition {
    /// The name, then its synonyms, separated by spaces.
    names: &'static str,
    pub arity: RangeInclusive<usize>,
    /// The last one stands for all further arguments.
    params: &'static [Param],
    returns: Returns,
    kernel: Kernel,
    /// How many of the leading arguments make the result NULL by being NULL.
    pub strict_args: usize,
    /// Whether the result can be NULL for another reason.
    pub makes_null: bool,
    /// Whether it can raise an error or a warning.
    pub can_fail: bool,
    pub is_volatile: bool,
}

/// A function that is NULL if any argument is. It is taken to fail, and to give NULLs of its own,
/// unless the row says otherwise.
pub(super) const fn function(
    names: &'static str,
    arity: RangeInclusive<usize>,
    params: &'static [Param],
    returns: Returns,
    kernel: Kernel,
) -> Definition {
    let (makes_null, can_fail, is_volatile) = (true, true, false);
    Definition {
        names,
        arity,
        params,
        returns,
        kernel,
        strict_args: MANY,
        makes_null,
        can_fail,
        is_volatile,
    }
}

impl Definition {
    /// It gives a value or an error for all arguments that are not NULL.
    pub const fn never_null(self) -> Self {
        Self { makes_null: false, ..self }
    }

    /// It gives a value for all arguments that are not NULL.
    pub const fn total(self) -> Self {
        Self { makes_null: false, can_fail: false, ..self }
    }

    /// The kernel deals with NULLs in all but the first `strict_args` arguments.
    pub const fn sees_nulls_after(self, strict_args: usize) -> Self {
        Self { strict_args, ..self }
    }

    pub const fn volatile(self) -> Self {
        Self { is_volatile: true, ..self }
    }

    /// Its first name, which identifies it.
    fn key(&self) -> &'static str {
        self.names.split(' ').next().unwrap_or_default()
    }
}

/// A function of the registry.
#[derive(Clone, Copy)]
pub struct Builtin(pub(super) &'static Definition);

impl Builtin {
    pub(super) fn all() -> impl Iterator<Item = Self> {
        functions::TABLES.iter().flat_map(|table| table.iter().map(Self))
    }

    /// The name that it travels under.
    pub(crate) fn key(self) -> &'static str {
        self.0.key()
    }

    pub(crate) fn find(name: &str) -> Option<Self> {
        static BY_NAME: LazyLock<HashMap<&str, Builtin>> = LazyLock::new(|| {
            let names =
                |builtin: Builtin| builtin.0.names.split(' ').map(move |name| (name, builtin));
            Builtin::all().flat_map(names).collect()
        });
        BY_NAME.get(name).copied()
    }

    /// The function that SQL calls by this name. A name such as `cast/length` belongs to a variant
    /// that only the constructors may use.
    pub fn callable(name: &str) -> Option<Self> {
        Self::find(name).filter(|_| !name.contains('/'))
    }

    /// The name that EXPLAIN and messages show.
    pub fn name(self) -> &'static str {
        self.0.names.split([' ', '/']).next().unwrap_or_default()
    }

    /// Whether it reads its argument at `position` as a number.
    pub fn reads_number(self, position: usize) -> bool {
        match self.0.params.get(position).or(self.0.params.last()) {
            Some(Param::Integer | Param::Number) => true,
            Some(Param::Is(ty)) => ty.is_number(),
            _ => false,
        }
    }

    /// Whether it reads its argument at `position` as bytes, whatever characters those spell.
    pub fn reads_bytes(self, position: usize) -> bool {
        let param = self.0.params.get(position).or(self.0.params.last());
        matches!(param, Some(Param::Bytes)) || self.name() == "hex"
    }

    /// Whether text that it gives has the collation of its arguments, and not the connection's.
    pub(super) fn keeps_collation(self) -> bool {
        matches!(self.0.returns, Returns::Str)
            || ["greatest", "least", "cast"].contains(&self.name())
    }

    pub(super) fn kernel(self) -> Kernel {
        self.0.kernel
    }

    /// A call with arguments that already have the types that the kernel reads.
    pub(super) fn of(self, args: Vec<Expr>, ty: DataType) -> Expr {
        Expr::apply(Function::Builtin(self), args, ty)
    }

    /// A call, with the conversions that the row asks for.
    pub(super) fn build(self, args: Vec<Expr>) -> Result<Expr> {
        let Definition { params, returns, .. } = *self.0;
        let params = params.iter().chain(params.last().into_iter().cycle());
        let strings = args.iter().zip(params.clone()).filter(|(_, param)| **param == Param::Str);
        let strings = strings.map(|(arg, _)| arg);
        let string = match returns {
            _ if strings.clone().any(|arg| is_bytes(arg.ty())) => DataType::Binary,
            Returns::Str => coercion::collated(DataType::Text, strings),
            _ => coercion::text_type(strings)?,
        };
        let args =
            args.into_iter().zip(params).map(|(arg, param)| param.convert(arg, string)).collect();
        match returns {
            Returns::Is(ty) => Ok(self.of(args, ty)),
            Returns::Str => Ok(self.of(args, string)),
            Returns::Built(build) => build(self, args),
        }
    }
}

fn is_bytes(ty: DataType) -> bool {
    matches!(ty, DataType::Binary | DataType::Coded(Coding::Bits(_)))
}

impl Param {
    pub fn convert(self, arg: Expr, string: DataType) -> Expr {
        match (self, arg.ty()) {
            (Self::Any, ty) => arg.cast(ty.decoded()),
            (Self::Integer, ty) if ty.numeric() == DataType::UInt => arg.cast(DataType::UInt),
            (Self::Bytes, ty) if is_bytes(ty) => arg.cast(DataType::Binary),
            (Self::Is(DataType::Double), _) => arg.unrounded().cast(DataType::Double),
            (Self::Is(ty), _) => arg.cast(ty),
            (Self::Integer, _) => arg.cast(DataType::Int),
            (Self::Number, ty) => arg.cast(ty.numeric()),
            (Self::Bytes, _) => arg.cast(DataType::Text),
            (Self::Digits, ty) => Self::Bytes.convert(arg.cast(ty.decoded()), string),
            (Self::Str, _) => arg.cast(string),
            (Self::Time, _) => arg.into_temporal(),
            (Self::Clock, _) => arg.into_time(),
            (Self::Document, _) => arg.into_document(),
        }
    }
}

impl PartialEq for Builtin {
    fn eq(&self, other: &Self) -> bool {
        self.0.names == other.0.names
    }
}

impl Eq for Builtin {}

impl Hash for Builtin {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.names.hash(state);
    }
}

impl fmt::Debug for Builtin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.key())
    }
}
