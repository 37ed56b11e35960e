//! Optimizer hints. A hint never changes an answer, so a bad one is a warning, not an error.

use unnestdb_common::{Code, Error};

use super::ast::{AggregateMethod, Hint, JoinMethod};
use super::tokens::is_word_part;

/// The hints of one `/*+ ... */` comment.
pub(super) fn parse(comment: &str, warnings: &mut Vec<Error>) -> Vec<Hint> {
    let mut hints = Vec::new();
    let mut rest = comment.trim_start_matches("/*+").trim_end_matches("*/");
    loop {
        rest = rest.trim_start_matches(|c: char| c == ',' || c.is_whitespace());
        if rest.is_empty() {
            return hints;
        }
        let Some((name, arguments, after)) = split_hint(rest) else {
            warnings.push(malformed(rest));
            return hints;
        };
        match hint(name, arguments, rest) {
            Ok(hint) => hints.push(hint),
            Err(warning) => warnings.push(warning),
        }
        rest = after;
    }
}

pub(super) fn misplaced(comment: &str) -> Error {
    Code::InapplicableHint.error(format!(
        "Optimizer hint '{comment:.80}' is ignored: it must follow SELECT, UPDATE or DELETE"
    ))
}

fn malformed(near: &str) -> Error {
    Code::Syntax.error(format!("Optimizer hint syntax error near '{:.80}'", near.trim_end()))
}

/// The first hint's name, its text in parentheses if it has any, and what follows it.
fn split_hint(text: &str) -> Option<(&str, Option<&str>, &str)> {
    let (name, rest) = text.split_at(text.find(|c| !is_word_part(c)).unwrap_or(text.len()));
    if name.is_empty() {
        return None;
    }
    let Some(inside) = rest.trim_start().strip_prefix('(') else { return Some((name, None, rest)) };
    let (arguments, after) = inside.split_once(')')?;
    Some((name, Some(arguments), after))
}

fn hint(name: &str, arguments: Option<&str>, near: &str) -> Result<Hint, Error> {
    let plain = |hint| arguments?.trim().is_empty().then_some(hint);
    let join = |method| {
        let tables = arguments?.split(',').map(table).collect::<Option<_>>()?;
        Some(Hint::Join { method, tables })
    };
    let hint = match name.to_ascii_uppercase().as_str() {
        "NO_DECORRELATE" => plain(Hint::NoDecorrelate),
        "SEMI_JOIN_REWRITE" => plain(Hint::SemiJoinRewrite),
        "HASH_AGG" => plain(Hint::Aggregate(AggregateMethod::Hash)),
        "STREAM_AGG" => plain(Hint::Aggregate(AggregateMethod::Stream)),
        "HASH_JOIN" | "TIDB_HJ" => join(JoinMethod::Hash),
        "INL_JOIN" | "TIDB_INLJ" => join(JoinMethod::Index),
        "MERGE_JOIN" | "TIDB_SMJ" => join(JoinMethod::Merge),
        "MAX_EXECUTION_TIME" => {
            arguments.and_then(|text| text.trim().parse().ok()).map(Hint::TimeLimit)
        }
        _ => {
            let message = format!("Optimizer hint {name:.80} is not supported and is ignored");
            return Err(Code::InapplicableHint.error(message));
        }
    };
    hint.ok_or_else(|| malformed(near))
}

/// A table's name or alias, less its database.
fn table(text: &str) -> Option<String> {
    let text = text.trim();
    let name = match text.strip_suffix('`') {
        Some(quoted) => quoted.rsplit_once('`')?.1,
        None => text.rsplit('.').next().filter(|name| name.chars().all(is_word_part))?,
    };
    let database = text.trim_end_matches('`').strip_suffix(name)?.trim_end_matches('`');
    (!name.is_empty() && (database.is_empty() || database.ends_with('.'))).then(|| name.to_owned())
}
