//! Literals, parameters and variables.

use sqlparser::ast as sql;
use unnestdb_common::types::{Decimal, Value};
use unnestdb_common::{Code, Error, Result};

use super::Lowering;
use crate::parser::ast::{Expr, Scope};
use crate::parser::charsets::check_character_set;

impl Lowering<'_> {
    pub(super) fn literal(self, literal: &sql::ValueWithSpan) -> Result<Expr> {
        let sql::ValueWithSpan { value, span } = literal;
        let expr = match value {
            sql::Value::Null => Some(Expr::Literal(Value::Null)),
            sql::Value::Boolean(value) => Some(Expr::Literal(Value::Bool(*value))),
            sql::Value::Number(text, _) => Some(Expr::Literal(number(text)?)),
            sql::Value::SingleQuotedString(text) => Some(Expr::Literal(Value::Text(text.clone()))),
            sql::Value::HexStringLiteral(digits) => hex::decode(digits).ok().map(Expr::Bits),
            sql::Value::Placeholder(index) => index.parse().ok().map(Expr::Parameter),
            _ => None,
        };
        expr.ok_or_else(|| self.at(*span).not_mysql())
    }

    /// A name after `@` or `@@`, or a literal after its type or its character set.
    pub(super) fn prefixed(self, prefix: &str, value: &sql::Expr) -> Result<Expr> {
        match value {
            sql::Expr::CompoundIdentifier(parts) => return Ok(system_variable(parts)),
            sql::Expr::Identifier(name) => {
                let assigned = self.source.assigns(&name.value);
                return Ok(Expr::UserVariable { name: name.value.clone(), assigned });
            }
            _ => {}
        }
        let value = match (prefix, self.expr(value)?) {
            ("date", Expr::Literal(Value::Text(text))) => {
                Value::parse_date(&text).ok_or_else(|| incorrect("DATE", &text))?
            }
            ("timestamp", Expr::Literal(Value::Text(text))) => {
                Value::parse_datetime(&text).ok_or_else(|| incorrect("DATETIME", &text))?
            }
            ("time", Expr::Literal(Value::Text(text))) => {
                Value::parse_time(&text).ok_or_else(|| incorrect("TIME", &text))?
            }
            (_, Expr::Literal(Value::Text(text))) => introduced(prefix, text.into_bytes())?,
            (_, Expr::Bits(bytes)) => introduced(prefix, bytes)?,
            _ => return Err(self.not_mysql()),
        };
        Ok(Expr::Literal(value))
    }
}

/// The value of a number's text, which may start with a minus sign, in the first type that holds it.
pub(super) fn number(text: &str) -> Result<Value> {
    let integer = || text.parse().map(Value::Int).or_else(|_| text.parse().map(Value::UInt)).ok();
    let decimal = || {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        let digits = whole.trim_start_matches(['-', '0']).len() + fraction.len();
        let exact = !text.contains(['e', 'E']) && digits <= Decimal::MAX_PRECISION.into();
        let fits = exact && fraction.len() <= Decimal::MAX_SCALE.into();
        text.parse().ok().filter(|_| fits).map(Value::Decimal)
    };
    let double = || text.parse().ok().filter(|value: &f64| value.is_finite()).map(Value::Double);
    integer().or_else(decimal).or_else(double).ok_or_else(|| {
        let text = text.trim_start_matches('-');
        Code::IllegalValue.error(format!("Illegal double '{text:.192}' value found during parsing"))
    })
}

fn incorrect(ty: &str, text: &str) -> Error {
    Code::WrongValue.error(format!("Incorrect {ty} value: '{text:.128}'"))
}

/// The string that an introducer such as `_utf8mb4` makes of the bytes.
fn introduced(introducer: &str, bytes: Vec<u8>) -> Result<Value> {
    let character_set = introducer.trim_start_matches('_');
    if character_set == "binary" {
        return Ok(Value::Binary(bytes));
    }
    check_character_set(character_set)?;
    String::from_utf8(bytes).map(Value::Text).map_err(|error| {
        let bytes = hex::encode_upper(&error.as_bytes()[error.utf8_error().valid_up_to()..]);
        Code::InvalidCharacterString
            .error(format!("Invalid {character_set} character string: '{bytes:.6}'"))
    })
}

fn system_variable(parts: &[sql::Ident]) -> Expr {
    let parts: Vec<_> = parts.iter().map(|part| part.value.to_ascii_lowercase()).collect();
    let (scope, name) = match parts.as_slice() {
        [scope, name] if scope == "global" => (Some(Scope::Global), name.clone()),
        [scope, name] if scope == "session" || scope == "local" => {
            (Some(Scope::Session), name.clone())
        }
        _ => (None, parts.join(".")),
    };
    Expr::SystemVariable { scope, name }
}
