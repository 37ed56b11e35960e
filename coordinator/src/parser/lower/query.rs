//! Queries and their clauses.

use sqlparser::ast::{self as sql, GroupByWithModifier, SetExpr, SetQuantifier};
use unnestdb_common::{Error, Result};

use super::expr::digits;
use super::{Lowering, refuse_if};
use crate::parser::ast::{
    Cte, Expr, Limit, Locking, OrderBy, Query, QueryBody, Select, SetOperator, With,
};

/// `query` with a WITH clause before it. It may have one of its own, from inside parentheses.
pub(super) fn under(with: Option<With>, mut query: Box<Query>) -> Box<Query> {
    if with.is_some() && query.with.is_some() {
        let body = QueryBody::Nested(query);
        return Box::new(Query { with, body, order_by: Vec::new(), limit: None, locking: None });
    }
    query.with = with.or(query.with.take());
    query
}

pub(super) fn locking(clauses: &[sql::LockClause]) -> Result<Option<Locking>> {
    refuse_if(clauses.len() > 1, "several locking clauses")?;
    let Some(sql::LockClause { lock_type, of, nonblock }) = clauses.first() else {
        return Ok(None);
    };
    refuse_if(*lock_type != sql::LockType::Update, "FOR SHARE")?;
    refuse_if(of.is_some(), "FOR UPDATE OF")?;
    match nonblock {
        None => Ok(Some(Locking::Wait)),
        Some(sql::NonBlock::Nowait) => Ok(Some(Locking::NoWait)),
        Some(sql::NonBlock::SkipLocked) => Err(Error::unsupported("SKIP LOCKED")),
    }
}

impl Lowering<'_> {
    pub(super) fn query(self, query: &sql::Query) -> Result<Box<Query>> {
        let sql::Query {
            with,
            body,
            order_by,
            limit_clause,
            fetch: None,
            locks,
            for_clause: None,
            settings: None,
            format_clause: None,
            pipe_operators,
        } = query
        else {
            return Err(self.not_mysql());
        };
        self.require(pipe_operators.is_empty())?;
        refuse_if(!locks.is_empty(), "FOR UPDATE in a subquery, a view or a write")?;
        let inner = self.deeper(1)?;
        let with = with.as_ref().map(|sql::With { with_token: _, recursive, cte_tables }| {
            inner.with(*recursive, cte_tables)
        });
        let with = with.transpose()?;
        let body = inner.body(body)?;
        let order_by = inner.order_by(order_by.as_ref())?;
        let limit = limit_clause.as_ref().map(|clause| inner.limit(clause)).transpose()?;
        let query = match body {
            QueryBody::Nested(query) if order_by.is_empty() && limit.is_none() => query,
            body => Box::new(Query { with: None, body, order_by, limit, locking: None }),
        };
        Ok(under(with, query))
    }

    pub(super) fn with(self, recursive: bool, tables: &[sql::Cte]) -> Result<With> {
        let tables = tables.iter().map(|table| self.common_table(table));
        Ok(With { recursive, tables: tables.collect::<Result<_>>()? })
    }

    fn common_table(self, table: &sql::Cte) -> Result<Cte> {
        let sql::Cte { alias, query, from: None, materialized: None, closing_paren_token: _ } =
            table
        else {
            return Err(self.not_mysql());
        };
        let (name, columns) = self.alias(alias)?;
        Ok(Cte { name, columns, query: *self.query(query)? })
    }

    fn body(self, body: &SetExpr) -> Result<QueryBody> {
        match body {
            SetExpr::Select(select) => self.select(select).map(QueryBody::Select),
            SetExpr::Query(query) => self.query(query).map(QueryBody::Nested),
            SetExpr::SetOperation { left, op, set_quantifier, right } => {
                let op = match op {
                    sql::SetOperator::Union => SetOperator::Union,
                    sql::SetOperator::Intersect => SetOperator::Intersect,
                    sql::SetOperator::Except => SetOperator::Except,
                    sql::SetOperator::Minus => return Err(self.not_mysql()),
                };
                let all = match set_quantifier {
                    SetQuantifier::All => true,
                    SetQuantifier::Distinct | SetQuantifier::None => false,
                    _ => return Err(self.not_mysql()),
                };
                let inner = self.deeper(1)?;
                let (left, right) = (Box::new(inner.body(left)?), Box::new(inner.body(right)?));
                Ok(QueryBody::SetOperation { op, all, left, right })
            }
            SetExpr::Values(values) if values.explicit_row => Err(Error::unsupported("VALUES ROW")),
            SetExpr::Table(_) => Err(Error::unsupported("TABLE")),
            _ => Err(self.not_mysql()),
        }
    }

    fn select(self, select: &sql::Select) -> Result<Box<Select>> {
        let here = self.at(select.select_token.0.span);
        let sql::Select {
            select_token,
            // The tokens have no comments in which sqlparser could find hints.
            optimizer_hints: _,
            distinct: distinct @ (None | Some(sql::Distinct::All | sql::Distinct::Distinct)),
            select_modifiers,
            top: None,
            top_before_distinct: _,
            projection,
            exclude: None,
            into: None,
            from,
            lateral_views,
            prewhere: None,
            selection,
            connect_by,
            group_by: sql::GroupByExpr::Expressions(group_by, group_modifiers),
            cluster_by,
            distribute_by,
            sort_by,
            having,
            named_window,
            qualify: None,
            window_before_qualify: _,
            value_table_mode: None,
            flavor: sql::SelectFlavor::Standard,
        } = select
        else {
            return Err(here.not_mysql());
        };
        here.require(lateral_views.is_empty() && connect_by.is_empty() && cluster_by.is_empty())?;
        here.require(distribute_by.is_empty() && sort_by.is_empty())?;
        let rollup = matches!(group_modifiers.as_slice(), [GroupByWithModifier::Rollup]);
        here.require(rollup || group_modifiers.is_empty())?;
        select_modifiers.as_ref().map(|modifiers| here.modifiers(modifiers)).transpose()?;
        Ok(Box::new(Select {
            hints: self.source.hints_after(select_token.0.span),
            distinct: matches!(distinct, Some(sql::Distinct::Distinct)),
            items: here.items(select_token.0.span, projection)?,
            from: here.from(from)?,
            filter: here.optional(selection.as_ref())?,
            group_by: here.exprs(group_by)?,
            rollup,
            having: here.optional(having.as_ref())?,
            windows: here.named_windows(named_window)?,
        }))
    }

    fn modifiers(self, modifiers: &sql::SelectModifiers) -> Result<()> {
        // The others concern MySQL's table locks, temporary tables and query cache.
        let sql::SelectModifiers {
            straight_join,
            sql_calc_found_rows,
            high_priority: _,
            sql_small_result: _,
            sql_big_result: _,
            sql_buffer_result: _,
            sql_no_cache: _,
        } = modifiers;
        if *straight_join {
            self.source.warn_no_effect("STRAIGHT_JOIN");
        }
        refuse_if(*sql_calc_found_rows, "SQL_CALC_FOUND_ROWS")
    }

    pub(super) fn order_by(self, clause: Option<&sql::OrderBy>) -> Result<Vec<OrderBy>> {
        match clause {
            None => Ok(Vec::new()),
            Some(sql::OrderBy { kind: sql::OrderByKind::Expressions(keys), interpolate: None }) => {
                self.sort_keys(keys)
            }
            Some(_) => Err(self.not_mysql()),
        }
    }

    pub(super) fn sort_keys(self, keys: &[sql::OrderByExpr]) -> Result<Vec<OrderBy>> {
        keys.iter().map(|key| self.sort_key(key)).collect()
    }

    fn sort_key(self, key: &sql::OrderByExpr) -> Result<OrderBy> {
        let sql::OrderByExpr {
            expr,
            options: sql::OrderByOptions { sort, nulls_first: None },
            with_fill: None,
        } = key
        else {
            return Err(self.not_mysql());
        };
        let descending = match sort {
            None | Some(sql::OrderBySort::Asc) => false,
            Some(sql::OrderBySort::Desc) => true,
            Some(sql::OrderBySort::Using(_)) => return Err(self.not_mysql()),
        };
        Ok(OrderBy { expr: self.expr(expr)?, descending })
    }

    fn limit(self, clause: &sql::LimitClause) -> Result<Limit> {
        let (count, offset) = match clause {
            sql::LimitClause::OffsetCommaLimit { offset, limit } => (limit, Some(offset)),
            sql::LimitClause::LimitOffset { limit: Some(limit), offset, limit_by }
                if limit_by.is_empty() =>
            {
                match offset {
                    None => (limit, None),
                    Some(sql::Offset { value, rows: sql::OffsetRows::None }) => {
                        (limit, Some(value))
                    }
                    Some(_) => return Err(self.not_mysql()),
                }
            }
            sql::LimitClause::LimitOffset { limit: _, offset: _, limit_by: _ } => {
                return Err(self.not_mysql());
            }
        };
        let offset = offset.map(|offset| self.row_count(offset)).transpose()?;
        Ok(Limit { count: self.row_count(count)?, offset })
    }

    pub(super) fn row_count(self, count: &sql::Expr) -> Result<Expr> {
        let sql::Expr::Value(literal) = count else { return Err(self.not_mysql()) };
        let is_count = digits(count).is_some_and(|digits| digits.parse::<u64>().is_ok());
        let is_parameter = matches!(literal.value, sql::Value::Placeholder(_));
        self.at(literal.span).require(is_count || is_parameter)?;
        self.literal(literal)
    }
}
