//! Writes trees compactly, with every grouping explicit.

use itertools::Itertools;
use unnestdb_common::types::Value;

use crate::parser::ast::*;

pub fn expr(tree: &Expr) -> String {
    let node = |name: &str, children: Vec<&Expr>| {
        format!("{name}({})", children.into_iter().map(expr).join(", "))
    };
    match tree {
        Expr::Column(ColumnName { table: None, name }) => name.clone(),
        Expr::Column(ColumnName { table: Some(table), name }) => {
            format!("{}.{name}", table_name(table))
        }
        Expr::Literal(Value::Int(value)) => value.to_string(),
        Expr::Literal(Value::Text(value)) => format!("'{value}'"),
        Expr::Literal(Value::Decimal(value)) => {
            format!("Decimal({}e-{})", value.units, value.scale)
        }
        Expr::Literal(value) => format!("{value:?}"),
        Expr::Bits(bytes) => format!("Bits({})", hex::encode(bytes)),
        Expr::Parameter(index) => format!("?{index}"),
        Expr::SystemVariable { scope, name } => format!("@@{scope:?}.{name}"),
        Expr::UserVariable { name, assigned } => format!("@{name}{}", flag("!", *assigned)),
        Expr::AssignVariable { name, value } => format!("Assign(@{name}, {})", expr(value)),
        Expr::Window(call) => {
            format!("{} over{}", node(&call.name, call.args.iter().collect()), window(&call.window))
        }
        Expr::GroupConcat(call) => format!(
            "Concat{}({}{} by '{}')",
            flag("-distinct", call.distinct),
            call.args.iter().map(expr).join(", "),
            order_and_limit(&call.order_by, None),
            call.separator
        ),
        Expr::Default => "Default".to_owned(),
        Expr::And(items) => node("And", items.iter().collect()),
        Expr::Or(items) => node("Or", items.iter().collect()),
        Expr::Row(items) => node("Row", items.iter().collect()),
        Expr::Not(value) => node("Not", vec![value]),
        Expr::IsNull(value) => node("IsNull", vec![value]),
        Expr::IsTrue(value) => node("IsTrue", vec![value]),
        Expr::Compare { op, left, right } => node(&format!("{op:?}"), vec![left, right]),
        Expr::NullSafeEq(left, right) => node("Same", vec![left, right]),
        Expr::Between { value, low, high } => node("Between", vec![value, low, high]),
        Expr::InList { value, list } => node("In", [&**value].into_iter().chain(list).collect()),
        Expr::Case { operand, branches, otherwise } => {
            let branches = branches.iter().flat_map(|(when, then)| [when, then]);
            let parts = operand.as_deref().into_iter().chain(branches).chain(otherwise.as_deref());
            node(if operand.is_some() { "CaseOf" } else { "Case" }, parts.collect())
        }
        Expr::Collate(value, collation) => {
            format!("Collate({}, {})", expr(value), collation.name())
        }
        Expr::Cast { value, ty } => format!("Cast({}, {ty})", expr(value)),
        Expr::Call { name, args, distinct } => node(
            &format!("{name}{}", if *distinct { "-distinct" } else { "" }),
            args.iter().collect(),
        ),
        Expr::Subquery(inner) => query(inner),
        Expr::Exists(inner) => format!("Exists{}", query(inner)),
        Expr::Quantified { op, all, value, query: inner } => {
            format!("{op:?}{}({}, {})", if *all { "All" } else { "Any" }, expr(value), query(inner))
        }
    }
}

fn flag(text: &str, present: bool) -> &str {
    if present { text } else { "" }
}

fn window(spec: &WindowSpec) -> String {
    let bound = |bound: &FrameBound| {
        let (sign, offset) = match bound {
            FrameBound::CurrentRow => return "current".to_owned(),
            FrameBound::Preceding(offset) => ('-', offset),
            FrameBound::Following(offset) => ('+', offset),
        };
        let amount = |by: &FrameOffset| expr(&by.amount) + &clause("in", by.unit.clone());
        format!("{sign}{}", offset.as_ref().map_or("all".to_owned(), amount))
    };
    let frame = |frame: &Frame| {
        clause(if frame.rows { "rows" } else { "range" }, [bound(&frame.start), bound(&frame.end)])
    };
    let parts = spec.base.clone().unwrap_or_default()
        + &clause("partition", spec.partition_by.iter().map(expr))
        + &order_and_limit(&spec.order_by, None)
        + &spec.frame.iter().map(frame).join("");
    format!("({})", parts.trim_start())
}

fn with(clause: Option<&With>) -> String {
    let Some(With { recursive, tables }) = clause else { return String::new() };
    let table =
        |cte: &Cte| format!("{}({}) {}", cte.name, cte.columns.join(", "), query(&cte.query));
    format!("with{} {}: ", flag("-recursive", *recursive), tables.iter().map(table).join(", "))
}

pub fn query(tree: &Query) -> String {
    let end = order_and_limit(&tree.order_by, tree.limit.as_ref());
    format!("[{}{}{end}]", with(tree.with.as_ref()), body(&tree.body))
}

fn order_and_limit(order_by: &[OrderBy], limit: Option<&Limit>) -> String {
    let key = |key: &OrderBy| expr(&key.expr) + if key.descending { " desc" } else { "" };
    clause("order", order_by.iter().map(key))
        + &clause("limit", limit.map(|limit| expr(&limit.count)))
        + &clause("offset", limit.and_then(|limit| limit.offset.as_ref()).map(expr))
}

fn clause(name: &str, items: impl IntoIterator<Item = String>) -> String {
    let items = items.into_iter().join(", ");
    if items.is_empty() { items } else { format!(" {name} {items}") }
}

fn body(tree: &QueryBody) -> String {
    match tree {
        QueryBody::Nested(inner) => query(inner),
        QueryBody::SetOperation { op, all, left, right } => {
            format!("{op:?}{}({}, {})", flag("All", *all), body(left), body(right))
        }
        QueryBody::Select(select) => {
            let distinct = if select.distinct { "distinct " } else { "" };
            format!("{distinct}{}", select.items.iter().map(item).join(", "))
                + &clause("from", select.from.iter().map(tables))
                + &clause("where", select.filter.iter().map(expr))
                + &clause("group", select.group_by.iter().map(expr))
                + flag(" rollup", select.rollup)
                + &clause("having", select.having.iter().map(expr))
                + &clause(
                    "window",
                    select.windows.iter().map(|(name, spec)| format!("{name}{}", window(spec))),
                )
        }
    }
}

fn item(tree: &SelectItem) -> String {
    match tree {
        SelectItem::Wildcard(None) => "*".to_owned(),
        SelectItem::Wildcard(Some(table)) => format!("{}.*", table_name(table)),
        SelectItem::Expr { expr: value, name, aliased } => {
            expr(value) + &clause("as", aliased.then(|| name.clone()))
        }
    }
}

pub fn tables(tree: &TableRef) -> String {
    match tree {
        TableRef::Table { name, alias, index_hints } => {
            let hint = |hint: &IndexHint| {
                format!(
                    " {}({})",
                    if hint.ignore { "ignore" } else { "use" },
                    hint.indexes.join(", ")
                )
            };
            table_name(name) + &clause("as", alias.clone()) + &index_hints.iter().map(hint).join("")
        }
        TableRef::Derived { query: inner, alias, columns, lateral } => {
            let columns = clause("with", columns.clone());
            format!("{}{} as {alias}{columns}", flag("lateral ", *lateral), query(inner))
        }
        TableRef::Rows { .. } => unreachable!("no text is parsed as this"),
        TableRef::Join(join) => {
            let constraint = match &join.constraint {
                JoinConstraint::On(condition) => clause("on", condition.iter().map(expr)),
                JoinConstraint::Using(columns) => clause("using", columns.clone()),
                JoinConstraint::Natural => " natural".to_owned(),
            };
            format!("{:?}({}, {}{constraint})", join.kind, tables(&join.left), tables(&join.right))
        }
    }
}

pub fn table_name(name: &TableName) -> String {
    name.database.iter().chain([&name.name]).join(".")
}

pub fn data_statement(tree: &DataStatement) -> String {
    let target = |rows: &TargetRows| {
        with(rows.with.as_ref())
            + &tables(&rows.from)
            + &clause("where", rows.filter.iter().map(expr))
            + &order_and_limit(&rows.order_by, rows.limit.as_ref())
    };
    let text = match tree {
        DataStatement::Query(inner) => query(inner),
        DataStatement::Delete(delete) => {
            let only = clause("only", delete.tables.iter().map(table_name));
            format!("delete {}{only}", target(&delete.rows))
        }
        DataStatement::Update(update) => {
            format!("update {}{}", target(&update.rows), assignments(&update.assignments))
        }
        DataStatement::Insert(inner) => insert(inner),
    };
    text + flag(" ignoring", tree.ignores())
}

fn assignments(list: &[(ColumnName, Expr)]) -> String {
    let assignment = |(column, value): &(ColumnName, Expr)| {
        format!("{} = {}", expr(&Expr::Column(column.clone())), expr(value))
    };
    clause("set", list.iter().map(assignment))
}

fn insert(tree: &Insert) -> String {
    let source = match &tree.source {
        InsertSource::Query(inner) => query(inner),
        InsertSource::Values(rows) => {
            rows.iter().map(|row| format!("({})", row.iter().map(expr).join(", "))).join(" ")
        }
    };
    let columns = tree.columns.iter().map(|names| format!("({})", names.join(", "))).join("");
    let on_duplicate = match &tree.on_duplicate {
        OnDuplicate::Fail => String::new(),
        OnDuplicate::Replace => " replacing".to_owned(),
        OnDuplicate::Update { row_alias, assignments: list } => {
            let alias =
                row_alias.iter().map(|(name, names)| format!("{name}({})", names.join(", ")));
            clause("as", alias) + &assignments(list)
        }
    };
    format!("insert {}{columns} {source}{on_duplicate}", table_name(&tree.table))
}
