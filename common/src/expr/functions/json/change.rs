//! The functions that make a JSON document, or a changed copy of one.

use arrow_array::ArrayRef;

use super::path::{Place, Step, find_mut};
use super::{JSON, json_at, map_json, path_at};
use crate::expr::Expr;
use crate::expr::kernel::Invocation;
use crate::expr::registry::Param::{self, Any, Document};
use crate::expr::registry::{Builtin, Definition, Kernel, MANY, Returns::Built, function};
use crate::interrupt::{poll_now, polled};
use crate::types::DataType;
use crate::types::json::{self, Json};
use crate::{Code, Result};

/// Takes a document, and then pairs of a path and a value.
const fn editor(name: &'static str, kernel: Kernel) -> Definition {
    function(name, 3..=MANY, &[Document, Any], Built(build_pairs), kernel).sees_nulls_after(1)
}

pub const FUNCTIONS: &[Definition] = &[
    function("json_array", 0..=MANY, &[Any], Built(build_array), array).sees_nulls_after(0),
    function("json_object", 0..=MANY, &[Any], Built(build_object), object).sees_nulls_after(0),
    editor("json_set", |call| edit(call, |json, steps, value| put(json, steps, value, true, true))),
    editor("json_insert", |call| {
        edit(call, |json, steps, value| put(json, steps, value, false, true))
    }),
    editor("json_replace", |call| {
        edit(call, |json, steps, value| put(json, steps, value, true, false))
    }),
    editor("json_array_append", |call| {
        edit(call, |json, steps, value| {
            find_mut(json, steps).into_iter().for_each(|it| as_array(it).push(value.clone()))
        })
    }),
    function("json_remove", 2..=MANY, &[Document, Param::Is(DataType::Text)], JSON, remove),
    function("json_merge_patch", 2..=MANY, &[Document], JSON, merge_patch),
];

fn build_array(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    Ok(builtin.of(args.into_iter().map(Expr::into_json).collect(), DataType::Json))
}

fn build_object(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    in_pairs(builtin, args, 0)
}

fn build_pairs(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    in_pairs(builtin, args, 1)
}

/// From `first` on, the arguments are a string and a JSON value in turn.
fn in_pairs(builtin: Builtin, mut args: Vec<Expr>, first: usize) -> Result<Expr> {
    let pairs = args.split_off(first);
    if pairs.len() % 2 == 1 {
        return Err(crate::expr::build::wrong_count(builtin.name()));
    }
    for (position, arg) in pairs.into_iter().enumerate() {
        args.push(if position % 2 == 0 { arg.cast(DataType::Text) } else { arg.into_json() });
    }
    Ok(builtin.of(args, DataType::Json))
}

fn array(call: &Invocation) -> Result<ArrayRef> {
    map_json(call, |row| {
        (0..call.args.len()).map(|at| json_at(call, at, row)).collect::<Result<_>>().map(Some)
    })
}

fn object(call: &Invocation) -> Result<ArrayRef> {
    map_json(call, |row| {
        let members = (0..call.args.len()).step_by(2).map(|at| {
            if call.arg(at)?.is_null(row) {
                return Err(Code::JsonNullName.error("A JSON member's name cannot be NULL"));
            }
            Ok((String::from_utf8_lossy(call.strings(at)?.at(row)), json_at(call, at + 1, row)?))
        });
        members.collect::<Result<_>>().map(Some)
    })
}

/// Applies `change` for each path and value in turn.
fn edit(call: &Invocation, change: fn(&mut Json, &[Step], Json)) -> Result<ArrayRef> {
    map_json(call, |row| {
        let mut document = json_at(call, 0, row)?;
        for (count, at) in (1..call.args.len()).step_by(2).enumerate() {
            if call.arg(at)?.is_null(row) {
                return Ok(None);
            }
            poll_now();
            change(
                &mut document,
                path_at(call, at, row)?.single()?.steps(),
                json_at(call, at + 1, row)?,
            );
            // Each change can add a level, so a long list of them must not run unchecked.
            if count % 16 == 15 {
                json::write(&document, &mut Vec::new())?;
            }
        }
        Ok(Some(document))
    })
}

/// Puts `value` in place of what the path leads to if `replaces`, or where there is nothing if `adds`.
fn put(document: &mut Json, steps: &[Step], value: Json, replaces: bool, adds: bool) {
    if let Some(old) = find_mut(document, steps) {
        if replaces {
            *old = value;
        }
        return;
    }
    let Some((last, steps)) = steps.split_last().filter(|_| adds) else { return };
    match (find_mut(document, steps), last) {
        (Some(Json::Object(members)), Step::Member(name)) => {
            drop(members.insert(name.clone(), value))
        }
        (Some(parent), Step::Element(Place::FromFirst(_))) => as_array(parent).push(value),
        (Some(parent), Step::Element(Place::FromLast(_))) => as_array(parent).insert(0, value),
        _ => {}
    }
}

/// What is no array first becomes one.
fn as_array(json: &mut Json) -> &mut Vec<Json> {
    match json {
        Json::Array(items) => items,
        other => {
            *other = Json::Array(vec![other.take()]);
            as_array(other)
        }
    }
}

fn remove(call: &Invocation) -> Result<ArrayRef> {
    map_json(call, |row| {
        let mut document = json_at(call, 0, row)?;
        for at in 1..call.args.len() {
            // Each removal may move all of an array.
            poll_now();
            let path = path_at(call, at, row)?.single()?;
            let Some((last, steps)) = path.steps().split_last() else {
                return Err(Code::JsonRootPath.error("Here the path cannot be '$'"));
            };
            match (find_mut(&mut document, steps), last) {
                (Some(Json::Object(members)), Step::Member(name)) => drop(members.remove(name)),
                (Some(Json::Array(items)), Step::Element(place)) => {
                    place
                        .among(items.len())
                        .filter(|at| *at < items.len())
                        .map(|at| items.remove(at));
                }
                _ => {}
            }
        }
        Ok(Some(document))
    })
}

fn merge_patch(call: &Invocation) -> Result<ArrayRef> {
    map_json(call, |row| {
        let mut document = json_at(call, 0, row)?;
        for at in 1..call.args.len() {
            patch(&mut document, json_at(call, at, row)?);
        }
        Ok(Some(document))
    })
}

/// As RFC 7396 has it.
fn patch(target: &mut Json, with: Json) {
    let Json::Object(changes) = with else {
        *target = with;
        return;
    };
    let mut members =
        if let Json::Object(members) = target.take() { members } else { <_>::default() };
    for (name, change) in polled(changes.into_iter()) {
        if change.is_null() {
            members.remove(&name);
        } else {
            patch(members.entry(name).or_insert(Json::Null), change);
        }
    }
    *target = Json::Object(members);
}
