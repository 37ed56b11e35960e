//! Chooses the collation in which several strings meet, by MySQL's rules of coercibility.

use itertools::Itertools;

use super::registry::{Builtin, Definition, Returns, function};
use super::{Expr, Function};
use crate::types::{Collation, DataType};
use crate::{Code, Error, Result};

/// `COLLATE`. It only marks its argument, and goes once the expression has been typed.
const COLLATE: Definition =
    function("collate/explicit", 1..=1, &[], Returns::Str, |call| Ok(call.arg(0)?.array.clone()))
        .total();

pub(super) const FUNCTIONS: &[Definition] = &[COLLATE];

/// How firmly an expression holds to its collation. The greatest wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Firmness {
    Literal,
    Column,
    Explicit,
}

impl Expr {
    /// `self COLLATE collation`. Error 1253.
    pub fn collate(self, collation: Collation) -> Result<Self> {
        if self.ty() == DataType::Binary {
            let name = collation.name();
            return Err(Code::WrongCollation
                .error(format!("COLLATION '{name}' is not valid for CHARACTER SET 'binary'")));
        }
        let ty = collation.data_type();
        Ok(Builtin(&COLLATE).of(vec![self.cast(ty)], ty))
    }

    /// Gives text that has no collation of its own, as a literal has none, the connection's.
    pub fn defaulted_to(self, connection: Collation) -> Self {
        let is_due = connection != Collation::Bin
            && self.ty() == DataType::Text
            && self.firmness() == Firmness::Literal;
        if is_due { self.cast(connection.data_type()) } else { self }
    }

    fn firmness(&self) -> Firmness {
        match self {
            Self::Column(_) => Firmness::Column,
            Self::Literal(..) => Firmness::Literal,
            Self::Call(call) => match call.function {
                Function::Builtin(_) if is_collate(&call.function) => Firmness::Explicit,
                // What comes out of JSON has utf8mb4_bin.
                Function::Builtin(builtin) if builtin.name() == "json_unquote" => Firmness::Column,
                Function::Builtin(builtin) if !builtin.keeps_collation() => Firmness::Literal,
                _ => {
                    let texts = call.args.iter().filter(|arg| arg.ty().decoded().is_text());
                    texts.map(Self::firmness).max().unwrap_or(Firmness::Literal)
                }
            },
        }
    }
}

pub(super) fn is_collate(function: &Function) -> bool {
    *function == Function::Builtin(Builtin(&COLLATE))
}

/// The type for the text among `exprs`: the firmest one's. In a tie between columns utf8mb4_bin wins,
/// and between literals it loses. Any other tie is error 1267.
pub(super) fn text_type<'a>(exprs: impl Iterator<Item = &'a Expr> + Clone) -> Result<DataType> {
    let texts = exprs.filter(|expr| expr.ty().decoded().is_text());
    let ty = |expr: &Expr| expr.ty().decoded();
    if texts.clone().map(ty).all_equal() {
        return Ok(texts.map(ty).next().unwrap_or(DataType::Text));
    }
    let firmest = texts.map(|expr| (expr.firmness(), ty(expr))).max_set_by_key(|(it, _)| *it);
    let firmness = firmest.first().map(|(firmness, _)| *firmness);
    let mut types = firmest.into_iter().map(|(_, ty)| ty).unique().collect_vec();
    if types.len() > 1 && types.contains(&DataType::Text) {
        match firmness {
            Some(Firmness::Column) => return Ok(DataType::Text),
            Some(Firmness::Literal) => types.retain(|ty| *ty != DataType::Text),
            _ => {}
        }
    }
    types.iter().copied().exactly_one().map_err(|_| illegal_mix(&types))
}

/// `ty`, which is common to `exprs`, but with the collation that they settle on if it is text. As in
/// MySQL, strings that cannot settle on one still make a string.
pub(super) fn collated<'a>(
    ty: DataType,
    exprs: impl Iterator<Item = &'a Expr> + Clone,
) -> DataType {
    if ty.is_text() { text_type(exprs).unwrap_or(DataType::Text) } else { ty }
}

/// Error 1267.
pub fn illegal_mix(types: &[DataType]) -> Error {
    let mut names = types.iter().filter_map(|ty| ty.collation()).map(Collation::name).unique();
    Code::IllegalCollationMix.error(format!("Illegal mix of collations {}", names.join(" and ")))
}
