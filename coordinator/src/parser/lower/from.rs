//! Tables and joins. Joins nest to the left, and a comma binds less tightly than any JOIN.

use sqlparser::ast::{self as sql, JoinOperator, TableFactor};
use unnestdb_common::{Code, Result};

use super::{Lowering, refuse_if, unqualified};
use crate::parser::ast::{IndexHint, Join, JoinConstraint, JoinKind, TableRef};
use crate::parser::limits::{MAX_TABLES, too_many_tables};
use crate::parser::tokens::TokenPosition;

impl Lowering<'_> {
    pub(super) fn from(self, list: &[sql::TableWithJoins]) -> Result<Option<TableRef>> {
        match list {
            [] => Ok(None),
            [only] if self.is_dual(only) => Ok(None),
            _ => self.tables(list).map(Some),
        }
    }

    /// With anything after it, DUAL is a reserved word where a name should be.
    fn is_dual(self, tables: &sql::TableWithJoins) -> bool {
        let TableFactor::Table { name, .. } = &tables.relation else { return false };
        unqualified(name).is_some_and(|name| {
            let next = name.span.index() + 1;
            name.quote_style.is_none()
                && name.value.eq_ignore_ascii_case("DUAL")
                && self.end_of_item(next) == next
                && tables.joins.is_empty()
        })
    }

    pub(super) fn tables(self, list: &[sql::TableWithJoins]) -> Result<TableRef> {
        let count = list.iter().map(count_tables).sum();
        if count > MAX_TABLES {
            return Err(too_many_tables());
        }
        let inner = self.deeper(count)?;
        let (first, rest) = list.split_first().ok_or_else(|| self.not_mysql())?;
        rest.iter().try_fold(inner.joins(first)?, |left, next| {
            let right = inner.joins(next)?;
            let constraint = JoinConstraint::On(None);
            Ok(TableRef::Join(Box::new(Join { kind: JoinKind::Inner, left, right, constraint })))
        })
    }

    fn joins(self, tables: &sql::TableWithJoins) -> Result<TableRef> {
        let sql::TableWithJoins { relation, joins } = tables;
        joins.iter().try_fold(self.factor(relation)?, |left, join| self.join(left, join))
    }

    fn join(self, left: TableRef, join: &sql::Join) -> Result<TableRef> {
        use JoinOperator as Operator;
        let sql::Join { relation, global: false, join_operator } = join else {
            return Err(self.not_mysql());
        };
        let (kind, constraint) = match join_operator {
            Operator::Join(on) | Operator::Inner(on) | Operator::CrossJoin(on) => {
                (JoinKind::Inner, on)
            }
            Operator::StraightJoin(on) => {
                self.require(!matches!(on, sql::JoinConstraint::Natural))?;
                self.source.warn_no_effect("STRAIGHT_JOIN");
                (JoinKind::Inner, on)
            }
            Operator::Left(on) | Operator::LeftOuter(on) => (JoinKind::Left, on),
            Operator::Right(on) | Operator::RightOuter(on) => (JoinKind::Right, on),
            _ => return Err(self.not_mysql()),
        };
        let right = self.factor(relation)?;
        let constraint = match constraint {
            sql::JoinConstraint::On(condition) => JoinConstraint::On(Some(self.expr(condition)?)),
            sql::JoinConstraint::None if kind == JoinKind::Inner => JoinConstraint::On(None),
            sql::JoinConstraint::Using(columns) => JoinConstraint::Using(self.using(columns)?),
            sql::JoinConstraint::Natural => JoinConstraint::Natural,
            sql::JoinConstraint::None | sql::JoinConstraint::UsingAlias(..) => {
                return Err(self.not_mysql());
            }
        };
        Ok(TableRef::Join(Box::new(Join { kind, left, right, constraint })))
    }

    fn using(self, columns: &[sql::ObjectName]) -> Result<Vec<String>> {
        let name = |column| self.name(unqualified(column).ok_or_else(|| self.not_mysql())?);
        columns.iter().map(name).collect()
    }

    fn factor(self, factor: &TableFactor) -> Result<TableRef> {
        match factor {
            TableFactor::Table {
                name,
                alias,
                args: None,
                with_hints,
                version: None,
                with_ordinality: false,
                partitions,
                json_path: None,
                sample: None,
                index_directives,
                inheritance: None,
            } if with_hints.is_empty() => {
                refuse_if(!partitions.is_empty(), "partitioned tables")?;
                let (alias, columns) = alias.as_ref().map(|a| self.alias(a)).transpose()?.unzip();
                self.require(columns.is_none_or(|columns| columns.is_empty()))?;
                let hints = index_directives.iter().flat_map(|h| self.index_hint(h).transpose());
                let index_hints = hints.collect::<Result<_>>()?;
                Ok(TableRef::Table { name: self.table_name(name)?, alias, index_hints })
            }
            TableFactor::Derived { lateral, subquery, alias, sample: None } => {
                let query = self.query(subquery)?;
                let (alias, columns) = self.alias(alias.as_ref().ok_or_else(|| {
                    Code::DerivedNeedsAlias.error("Every derived table must have its own alias")
                })?)?;
                Ok(TableRef::Derived { query, alias, columns, lateral: *lateral })
            }
            TableFactor::NestedJoin { table_with_joins, alias: None } => {
                self.joins(table_with_joins)
            }
            _ => Err(self.not_mysql()),
        }
    }

    /// The alias and its list of columns.
    pub(super) fn alias(self, alias: &sql::TableAlias) -> Result<(String, Vec<String>)> {
        let sql::TableAlias { explicit: _, name, columns, at } = alias;
        self.require(at.is_none())?;
        let columns = columns.iter().map(|sql::TableAliasColumnDef { name, data_type }| {
            self.at(name.span).require(data_type.is_none())?;
            self.name(name)
        });
        Ok((self.name(name)?, columns.collect::<Result<_>>()?))
    }

    fn index_hint(self, directive: &sql::TableIndexDirective) -> Result<Option<IndexHint>> {
        let sql::TableIndexDirective::MySql(hint) = directive else { return Err(self.not_mysql()) };
        let sql::TableIndexHints { hint_type, index_type: _, for_clause, index_names } = hint;
        self.require(*hint_type == sql::TableIndexHintType::Use || !index_names.is_empty())?;
        if !matches!(for_clause, None | Some(sql::TableIndexHintForClause::Join)) {
            self.source.warn_no_effect(&hint.to_string());
            return Ok(None);
        }
        let indexes = index_names.iter().map(|index| match index.value.as_str() {
            name if name.eq_ignore_ascii_case("PRIMARY") => Ok("PRIMARY".to_owned()),
            _ => self.name(index),
        });
        let ignore = *hint_type == sql::TableIndexHintType::Ignore;
        Ok(Some(IndexHint { ignore, indexes: indexes.collect::<Result<_>>()? }))
    }
}

fn count_tables(tables: &sql::TableWithJoins) -> usize {
    let factors = [&tables.relation].into_iter().chain(tables.joins.iter().map(|j| &j.relation));
    let count = |factor: &TableFactor| match factor {
        TableFactor::NestedJoin { table_with_joins, alias: _ } => count_tables(table_with_joins),
        _ => 1,
    };
    factors.map(count).sum()
}
