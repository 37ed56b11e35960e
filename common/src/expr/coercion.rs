//! Chooses the collation in which several strings meet, by MySQL's rules of coercibility.

use itertools::Itertools;

use super::registry::{Builtin, Definition, Returns, function};
use super::{Expr, Function};
use crate::types::{Collation, DataType};
use crate::{Code, Error, Result};

/// It only marks its argument with a firmness, and goes once the expression has been typed.
const fn mark(name: &'static str) -> Definition {
    function(name, 1..=1, &[], Returns::Str, |call| Ok(call.arg(0)?.array.clone())).total()
}

/// In the order of [`Firmness`].
pub(super) const FUNCTIONS: &[Definition] = &[
    mark("collate/literal"),
    mark("collate/listed"),
    mark("collate/column"),
    mark("collate/explicit"),
];

/// How firmly a string holds to its collation. The greatest wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Firmness {
    Literal,
    /// Of the names that the server lists, as in `information_schema`.
    Listed,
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
        Ok(self.cast(collation.data_type()).with_firmness(Firmness::Explicit))
    }

    pub fn with_firmness(self, firmness: Firmness) -> Self {
        let ty = self.ty();
        if self.firmness() == firmness {
            self
        } else {
            Builtin(&FUNCTIONS[firmness as usize]).of(vec![self], ty)
        }
    }

    /// Without the mark of a firmness, for when the collation has been chosen.
    pub(super) fn unmarked(self) -> Self {
        match self {
            Self::Call(mut call) if marked(&call.function).is_some() => call.args.remove(0),
            other => other,
        }
    }

    /// Gives one collation to the text among `exprs`, as IN and BETWEEN do. Error 1267.
    pub fn settle_collation(exprs: &mut [&mut Self]) -> Result<()> {
        let texts =
            || exprs.iter().map(|expr| &**expr).filter(|expr| expr.ty().decoded().is_text());
        if texts().map(|expr| expr.ty().decoded()).all_equal() {
            return Ok(());
        }
        let ty = text_type(texts())?;
        for expr in exprs.iter_mut().filter(|expr| expr.ty().decoded().is_text()) {
            **expr = std::mem::replace(*expr, Self::null(ty)).unmarked().cast(ty);
        }
        Ok(())
    }

    /// Gives text that has no collation of its own, as a literal has none, the connection's.
    pub fn defaulted_to(self, connection: Collation) -> Self {
        let is_due = connection != Collation::Bin
            && self.ty() == DataType::Text
            && self.firmness() == Firmness::Literal;
        if is_due { self.cast(connection.data_type()) } else { self }
    }

    pub fn firmness(&self) -> Firmness {
        match self {
            Self::Column(_) => Firmness::Column,
            Self::Literal(..) => Firmness::Literal,
            Self::Call(call) => match call.function {
                _ if let Some(firmness) = marked(&call.function) => firmness,
                // What comes out of JSON has utf8mb4_bin.
                Function::Builtin(builtin) if builtin.name() == "json_unquote" => Firmness::Column,
                Function::Builtin(builtin) if !builtin.keeps_collation() => Firmness::Literal,
                _ => {
                    let texts = call.args.iter().filter(|arg| arg.ty().decoded().is_string());
                    texts.map(Self::firmness).max().unwrap_or(Firmness::Literal)
                }
            },
        }
    }
}

/// The firmness that the function marks its argument with, if it is a mark.
pub(super) fn marked(function: &Function) -> Option<Firmness> {
    let mut marks = FUNCTIONS.iter().zip([
        Firmness::Literal,
        Firmness::Listed,
        Firmness::Column,
        Firmness::Explicit,
    ]);
    marks
        .find(|(mark, _)| *function == Function::Builtin(Builtin(mark)))
        .map(|(_, firmness)| firmness)
}

/// The type to compare two strings in. Bytes win, unless they meet firmer, case-insensitive text.
pub(super) fn compared_type(left: &Expr, right: &Expr) -> Result<DataType> {
    let (bytes, text) = match (left.ty(), right.ty()) {
        (DataType::Binary, _) => (left, right),
        (_, DataType::Binary) => (right, left),
        _ => return text_type([left, right].into_iter()),
    };
    let is_firmer = text.ty().decoded().weights().is_some() && text.firmness() > bytes.firmness();
    Ok(if is_firmer { text.ty().decoded() } else { DataType::Binary })
}

/// The type for the text among `exprs`: the firmest one's. In a tie between columns utf8mb4_bin wins,
/// and between literals it loses. Any other tie is error 1267.
pub fn text_type<'a>(exprs: impl Iterator<Item = &'a Expr> + Clone) -> Result<DataType> {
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
fn illegal_mix(types: &[DataType]) -> Error {
    let mut names = types.iter().filter_map(|ty| ty.collation()).map(Collation::name).unique();
    Code::IllegalCollationMix.error(format!("Illegal mix of collations {}", names.join(" and ")))
}
