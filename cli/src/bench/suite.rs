//! The two suites of queries.

use anyhow::{Context, Result};

use super::tpch;

#[derive(Clone, Copy)]
pub enum Suite {
    Tpch,
    Subqueries,
}

pub struct Query {
    pub name: String,
    pub sql: String,
}

impl Suite {
    pub fn name(self) -> &'static str {
        match self {
            Self::Tpch => "tpch",
            Self::Subqueries => "subqueries",
        }
    }

    pub fn queries(self) -> Vec<Query> {
        match self {
            Self::Tpch => tpch::queries(),
            Self::Subqueries => sections(include_str!("sql/subqueries.sql"))
                .map(|(name, sql)| Query {
                    name: name.into(),
                    sql: sql.trim().trim_end_matches(';').into(),
                })
                .collect(),
        }
    }
}

impl Query {
    /// The columns that order the result. Both suites name them plainly, in lower case.
    fn order(&self) -> Vec<&str> {
        match self.sql.rsplit_once("order by") {
            Some((_, keys)) if !keys.contains(')') => {
                keys.split(',').filter_map(|key| key.split_whitespace().next()).collect()
            }
            _ => Vec::new(),
        }
    }

    /// The positions of those columns among a result's.
    pub fn order_in<'a>(
        &self,
        all: impl Iterator<Item = &'a String> + Clone,
    ) -> Result<Vec<usize>> {
        let position = |name| {
            let position = all.clone().position(|column| column == name);
            position.with_context(|| format!("the result has no column {name}"))
        };
        self.order().into_iter().map(position).collect()
    }
}

/// The name and the text of each part of a file that starts with a line `-- name: <name>`.
pub fn sections(file: &str) -> impl Iterator<Item = (&str, &str)> {
    file.split("-- name: ").skip(1).filter_map(|section| section.split_once('\n'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_outermost_order_counts() {
        let (tpch, subqueries) = (Suite::Tpch.queries(), Suite::Subqueries.queries());
        assert_eq!((tpch.len(), subqueries.len()), (22, 16));
        assert_eq!(tpch[2].order(), ["revenue", "o_orderdate"]);
        let latest_row = subqueries.iter().find(|query| query.name == "latest_row").unwrap();
        assert!(latest_row.order().is_empty());
    }
}
