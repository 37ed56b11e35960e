//! Builds expressions from the notation that EXPLAIN prints, such as `gt(plus(col(1), 2), '3')`.
//!
//! `col(v)` is a column that holds `v`, and `cast` and `assign` take a column type in quotes.

use crate::expr::{Column, Comparison, Expr};
use crate::ids::ColumnId;
use crate::types::{Coding, ColumnType, DataType, IntegerWidth, Labels, LobSize, Value};
use crate::{Batch, Context, Result};

/// The columns that an expression reads, and their values.
#[derive(Default)]
pub struct Row {
    columns: Vec<Column>,
    values: Vec<Value>,
}

impl Row {
    pub fn column(&mut self, value: Value, ty: DataType) -> Expr {
        let column = Column { id: ColumnId(self.columns.len() as u32), ty };
        self.columns.push(column);
        self.values.push(value);
        column.into()
    }

    /// The row twice, and then a row of NULLs.
    pub fn batch(&self) -> Batch {
        let rows = [self.values.clone(), self.values.clone(), vec![Value::Null; self.values.len()]];
        Batch::from_rows(&self.columns, &rows).unwrap()
    }

    pub fn parse(&mut self, mut text: &str) -> Result<Expr> {
        let expr = self.expr(&mut text)?;
        assert_eq!(text, "");
        Ok(expr)
    }

    fn expr(&mut self, text: &mut &str) -> Result<Expr> {
        let (word, rest) = text.split_at(text.find(['(', ')', ',', '\'']).unwrap_or(text.len()));
        *text = rest;
        if let Some(quoted) = rest.strip_prefix('\'') {
            let (content, rest) = quoted.split_once('\'').unwrap();
            *text = rest;
            return Ok(quoted_value(word, content).into());
        }
        let Some(rest) = rest.strip_prefix('(') else { return Ok(bare_value(word).into()) };
        *text = rest;
        let mut args = Vec::new();
        while !text.starts_with(')') {
            args.push(self.expr(text)?);
            *text = text.trim_start_matches(", ");
        }
        *text = &text[1..];
        self.call(word, args)
    }

    fn call(&mut self, name: &str, mut args: Vec<Expr>) -> Result<Expr> {
        use Comparison::{Eq, Ge, Gt, Le, Lt, Ne};
        let comparisons = [("eq", Eq), ("ne", Ne), ("lt", Lt), ("le", Le), ("gt", Gt), ("ge", Ge)];
        if let Some((_, op)) = comparisons.iter().find(|(spelling, _)| *spelling == name) {
            return Ok(Expr::compare(*op, args.remove(0), args.remove(0)));
        }
        Ok(match name {
            "col" => self.column(args[0].evaluate_constant(&Context::default())?, args[0].ty()),
            "nulleq" => Expr::null_safe_eq(args.remove(0), args.remove(0)),
            "and" => Expr::and(args),
            "or" => Expr::or(args),
            "not" => args.remove(0).negate(),
            "istrue" => args.remove(0).is_true(),
            "in" => args.remove(0).in_list(args),
            "case" => {
                let otherwise = args.pop().unwrap();
                Expr::case(itertools::Itertools::tuples(args.into_iter()).collect(), otherwise)
            }
            "cast" => args.remove(0).cast_as(column_type(&args[0]))?,
            "assign" => args.remove(0).assign(column_type(&args[0]), "c"),
            _ => Expr::call(name, args)?,
        })
    }
}

fn quoted_value(prefix: &str, content: &str) -> Value {
    match prefix {
        "x" => Value::Binary(hex::decode(content).unwrap()),
        "DATE" => Value::parse_date(content).unwrap(),
        "TIMESTAMP" => Value::parse_datetime(content).unwrap(),
        _ => Value::Text(content.to_owned()),
    }
}

fn bare_value(word: &str) -> Value {
    match word {
        "NULL" => Value::Null,
        "TRUE" | "FALSE" => Value::Bool(word == "TRUE"),
        _ if word.contains('e') => Value::Double(word.parse().unwrap()),
        _ => (word.parse().map(Value::Int).or(word.parse().map(Value::UInt)))
            .unwrap_or_else(|_| Value::Decimal(word.parse().unwrap())),
    }
}

pub fn column_types() -> Vec<ColumnType> {
    use ColumnType as T;
    let widths = [IntegerWidth::Tiny, IntegerWidth::Regular, IntegerWidth::Big];
    let integers = widths.map(|width| [false, true].map(|unsigned| T::Integer { width, unsigned }));
    let decimals = [(5, 2), (10, 8), (38, 0), (38, 30)]
        .map(|(precision, scale)| T::Decimal { precision, scale });
    let times = [0, 2, 6].map(|fsp| [T::DateTime { fsp }, T::Timestamp { fsp }]);
    let strings = [T::Char(3), T::Varchar(3), T::Binary(3), T::Varbinary(3)];
    let labels = Labels::new(vec!["year".into(), "1.5".into()], <_>::default()).unwrap();
    let others = [
        T::Float,
        T::Double,
        T::Date,
        T::Time { fsp: 0 },
        T::Time { fsp: 3 },
        T::Year,
        T::Json,
        T::Coded(Coding::Bits(9)),
        T::Coded(Coding::Enum(labels)),
        T::Coded(Coding::Set(labels)),
        T::Text(LobSize::Regular),
        T::Blob(LobSize::Regular),
        T::Text(LobSize::Tiny),
    ];
    [integers.as_flattened(), &decimals, times.as_flattened(), &strings, &others].concat()
}

fn column_type(name: &Expr) -> ColumnType {
    let name = name.as_literal().unwrap().to_string();
    column_types().into_iter().find(|ty| ty.to_string() == name).unwrap()
}
