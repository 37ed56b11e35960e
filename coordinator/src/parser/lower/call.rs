//! Calls of functions and aggregates, each under one name whatever its synonyms.

use sqlparser::ast::{
    self as sql, DuplicateTreatment, FunctionArg, FunctionArgExpr, FunctionArgumentClause,
};
use unnestdb_common::types::Value;
use unnestdb_common::{Code, Error, Result};

use super::{Lowering, refuse_if, unqualified};
use crate::parser::ast::{Expr, GroupConcat, WindowCall};

pub(super) fn call(name: &str, args: Vec<Expr>) -> Expr {
    Expr::Call { name: name.to_owned(), args, distinct: false }
}

impl Lowering<'_> {
    pub(super) fn function(self, function: &sql::Function) -> Result<Expr> {
        let sql::Function {
            name,
            uses_odbc_syntax: false,
            parameters: sql::FunctionArguments::None,
            args: sql::FunctionArguments::List(list),
            within_group,
            filter: None,
            null_treatment: None,
            over,
        } = function
        else {
            return Err(self.not_mysql());
        };
        let sql::FunctionArgumentList { duplicate_treatment, args, clauses } = list;
        let written = unqualified(name).ok_or_else(|| self.not_mysql())?;
        let (here, name) = (self.at(written.span), written.value.to_ascii_lowercase());
        here.require(within_group.is_empty())?;

        let distinct = *duplicate_treatment == Some(DuplicateTreatment::Distinct);
        let counts_rows = name == "count"
            && !distinct
            && matches!(args.as_slice(), [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)]);
        let args = if counts_rows { Vec::new() } else { here.arguments(args)? };
        if name == "group_concat" {
            refuse_if(over.is_some(), "GROUP_CONCAT as a window function")?;
            return here.group_concat(&args, distinct, clauses);
        }
        here.require(clauses.is_empty())?;
        let is_aggregate = matches!(name.as_str(), "count" | "sum" | "avg" | "min" | "max");
        here.require(if is_aggregate {
            args.len() == 1 || counts_rows || (name == "count" && distinct)
        } else {
            duplicate_treatment.is_none()
        })?;
        match over {
            Some(window) => {
                refuse_if(distinct, "DISTINCT in a window function")?;
                refuse_if(name.starts_with("json_"), "a JSON aggregate as a window function")?;
                let (args, window) = (here.exprs(args)?, here.window(window)?);
                Ok(Expr::Window(Box::new(WindowCall { name, args, window })))
            }
            None if is_aggregate => Ok(Expr::Call { name, args: here.exprs(args)?, distinct }),
            None => here.scalar_function(&name, &args),
        }
    }

    fn arguments(self, args: &[FunctionArg]) -> Result<Vec<&sql::Expr>> {
        let args = args.iter().map(|arg| match arg {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Ok(expr),
            _ => Err(self.not_mysql()),
        });
        args.collect()
    }

    fn group_concat(
        self,
        args: &[&sql::Expr],
        distinct: bool,
        clauses: &[FunctionArgumentClause],
    ) -> Result<Expr> {
        self.require(!args.is_empty())?;
        let args = self.exprs(args.iter().copied())?;
        let mut call = GroupConcat { args, distinct, order_by: Vec::new(), separator: ",".into() };
        for clause in clauses {
            match clause {
                FunctionArgumentClause::OrderBy(keys) => call.order_by = self.sort_keys(keys)?,
                FunctionArgumentClause::Separator(text) => call.separator = self.separator(text)?,
                _ => return Err(self.not_mysql()),
            }
        }
        Ok(Expr::GroupConcat(Box::new(call)))
    }

    fn separator(self, literal: &sql::ValueWithSpan) -> Result<String> {
        match self.literal(literal)? {
            Expr::Literal(Value::Text(text)) => Ok(text),
            Expr::Bits(bytes) => String::from_utf8(bytes)
                .map_err(|_| Error::unsupported("a SEPARATOR that is not UTF-8")),
            _ => Err(self.at(literal.span).not_mysql()),
        }
    }

    fn scalar_function(self, name: &str, args: &[&sql::Expr]) -> Result<Expr> {
        let name = match name {
            "date_add" | "date_sub" | "adddate" | "subdate" => {
                return self.date_function(name, args);
            }
            "ceiling" => "ceil",
            "current_timestamp" | "localtime" | "localtimestamp" => "now",
            "current_date" => "curdate",
            "current_time" => "curtime",
            // Their second argument is only for TRIM's syntax to give.
            "ltrim" | "rtrim" if args.len() != 1 => {
                return Err(Code::WrongParameterCount.error(format!(
                    "Incorrect parameter count in the call to native function '{name}'"
                )));
            }
            // These are our names for operators, not functions of MySQL's.
            "plus" | "minus" | "mul" | "div" | "intdiv" | "unaryminus" | "bitand" | "bitor"
            | "bitxor" | "bitneg" | "leftshift" | "rightshift" | "xor" | "like" => {
                return Err(Code::UnknownFunction.error(format!("FUNCTION {name} does not exist")));
            }
            name => name,
        };
        Ok(call(name, self.exprs(args.iter().copied())?))
    }

    fn date_function(self, written: &str, args: &[&sql::Expr]) -> Result<Expr> {
        let name = if written.contains("add") { "date_add" } else { "date_sub" };
        match args {
            [date, sql::Expr::Interval(by)] => self.shifted_date(name, date, by),
            [date, days] if matches!(written, "adddate" | "subdate") => {
                Ok(call(name, vec![self.expr(date)?, self.expr(days)?, unit("day")]))
            }
            _ => Err(self.not_mysql()),
        }
    }

    pub(super) fn shifted_date(
        self,
        name: &str,
        date: &sql::Expr,
        by: &sql::Interval,
    ) -> Result<Expr> {
        let unit = unit(&self.unit_of(by)?.value);
        Ok(call(name, vec![self.expr(date)?, self.expr(&by.value)?, unit]))
    }

    pub(super) fn unit_of(self, interval: &sql::Interval) -> Result<&sql::Ident> {
        match interval {
            sql::Interval {
                value: _,
                leading_field: Some(sql::DateTimeField::Custom(unit)),
                leading_precision: None,
                last_field: None,
                fractional_seconds_precision: None,
            } => Ok(unit),
            _ => Err(self.not_mysql()),
        }
    }

    pub(super) fn trim(
        self,
        side: Option<&sql::TrimWhereField>,
        value: &sql::Expr,
        remove: Option<&sql::Expr>,
    ) -> Result<Expr> {
        let name = match side {
            Some(sql::TrimWhereField::Leading) => "ltrim",
            Some(sql::TrimWhereField::Trailing) => "rtrim",
            Some(sql::TrimWhereField::Both) | None => "trim",
        };
        Ok(call(name, self.exprs([value].into_iter().chain(remove))?))
    }
}

fn unit(name: &str) -> Expr {
    Expr::Literal(Value::Text(name.to_owned()))
}
