//! Compares values of one type with each other, and with a list of constants.

use arrow_array::{Array, ArrayRef};
use arrow_buffer::BooleanBuffer;

use super::{Invocation, Native, views};
use crate::Result;
use crate::bits::{mark_each, mark_pairs};
use crate::expr::Comparison;
use crate::types::{DataType, Value, sort_key};

/// Up to this length, a list is scanned rather than sorted and searched.
pub const SHORT_LIST: usize = 16;

pub fn compare(op: Comparison, call: &Invocation) -> Result<ArrayRef> {
    match call.arg(0)?.ty {
        DataType::Bool => {
            let (left, right) = (call.arg(0)?.bits(call.rows())?, call.arg(1)?.bits(call.rows())?);
            call.test(|row| Ok(op.holds(left.value(row).cmp(&right.value(row)))))
        }
        DataType::UInt | DataType::Coded(_) => numbers::<u64>(op, call),
        DataType::Decimal { .. } => numbers::<i128>(op, call),
        DataType::Float | DataType::Double => numbers::<f64>(op, call),
        DataType::Text => strings(op, call, sort_key),
        DataType::Collated(_) | DataType::Json => {
            let keys = [call.arg(0)?.sort_keys()?, call.arg(1)?.sort_keys()?];
            strings(op, &call.with_args(&keys), |bytes| bytes)
        }
        DataType::Binary => strings(op, call, |bytes| bytes),
        _ => numbers::<i64>(op, call),
    }
}

fn numbers<T: Native>(op: Comparison, call: &Invocation) -> Result<ArrayRef> {
    let (left, right) = (call.numbers::<T>(0)?, call.numbers::<T>(1)?);
    if call.is_sparse() {
        let order = |row| left.at(row).partial_cmp(&right.at(row));
        return call.test(|row| Ok(order(row).is_some_and(|order| op.holds(order))));
    }
    let (left, right) = (left.values, right.values);
    let (equal, less) = (|a: T, b: T| a == b, |a: T, b: T| a < b);
    Ok(call.booleans(match op {
        Comparison::Eq => pairs(left, right, equal),
        Comparison::Ne => !&pairs(left, right, equal),
        Comparison::Lt => pairs(left, right, less),
        Comparison::Ge => !&pairs(left, right, less),
        Comparison::Gt => pairs(right, left, less),
        Comparison::Le => !&pairs(right, left, less),
    }))
}

fn pairs<T: Copy>(left: &[T], right: &[T], test: impl Fn(T, T) -> bool) -> BooleanBuffer {
    match (left, right) {
        (_, &[b]) => mark_each(left, |a| test(a, b)),
        (&[a], _) => mark_each(right, |b| test(a, b)),
        _ => mark_pairs(left, right, test),
    }
}

fn strings(op: Comparison, call: &Invocation, key: impl Fn(&[u8]) -> &[u8]) -> Result<ArrayRef> {
    let (left, right) = (call.strings(0)?, call.strings(1)?);
    let (column, other) = if left.array.len() == 1 { (right, left) } else { (left, right) };
    match op {
        Comparison::Eq | Comparison::Ne if other.array.len() == 1 && call.is_dense() => {
            let equal = views::equal_to(column.array, call.live.inner(), key(other.at(0)), &key);
            Ok(call.booleans(if op == Comparison::Eq { equal } else { !&equal }))
        }
        // Equality can tell by the lengths alone.
        Comparison::Eq | Comparison::Ne => {
            call.test(|row| Ok((key(left.at(row)) == key(right.at(row))) == (op == Comparison::Eq)))
        }
        _ => call.test(|row| Ok(op.holds(key(left.at(row)).cmp(key(right.at(row)))))),
    }
}

/// Whether the only argument equals one of `list`, whose NULLs match nothing.
pub fn is_among(list: &[&Value], call: &Invocation) -> Result<ArrayRef> {
    let probe = call.arg(0)?;
    let is_scanned = list.len() <= SHORT_LIST && call.is_dense();
    let list = list.iter().copied();
    match probe.ty {
        DataType::Collated(_) | DataType::Json => {
            let (keys, list) = (probe.sort_keys()?, list.filter_map(Value::as_bytes));
            let list: Vec<_> = list.filter_map(|item| probe.ty.sort_key(item)).collect();
            let keys = keys.strings()?;
            search(call, list.iter().map(Vec::as_slice), |row| keys.at(row))
        }
        DataType::Text | DataType::Binary => {
            let key: fn(&[u8]) -> &[u8] =
                if probe.ty == DataType::Text { sort_key } else { |bytes| bytes };
            let (strings, list) = (probe.strings()?, list.filter_map(Value::as_bytes).map(key));
            if is_scanned {
                let equal = |item| views::equal_to(strings.array, call.live.inner(), item, key);
                return Ok(any_of(call, list.map(equal)));
            }
            search(call, list, |row| key(strings.at(row)))
        }
        DataType::Int | DataType::Date | DataType::DateTime { .. } if is_scanned => {
            let values = probe.numbers::<i64>()?.values;
            let list =
                list.filter_map(Value::units).filter_map(|item: i128| i64::try_from(item).ok());
            Ok(any_of(call, list.map(|item| mark_each(values, |value| value == item))))
        }
        DataType::Float | DataType::Double => {
            // Adding zero turns -0 into 0, which it equals.
            let key = |value: f64| (value + 0.0).to_bits();
            let doubles = probe.numbers()?;
            search(call, list.filter_map(Value::approximate).map(key), |row| key(doubles.at(row)))
        }
        DataType::Bool => {
            let bits = probe.bits(call.rows())?;
            search(call, list.filter_map(Value::units), |row| bits.value(row).into())
        }
        _ => {
            let exacts = probe.exacts()?;
            search(call, list.filter_map(Value::units), |row| exacts.at(row))
        }
    }
}

fn any_of(call: &Invocation, marks: impl Iterator<Item = BooleanBuffer>) -> ArrayRef {
    call.booleans(marks.fold(BooleanBuffer::new_unset(call.rows()), |any, marks| &any | &marks))
}

fn search<K: Ord>(
    call: &Invocation,
    list: impl Iterator<Item = K>,
    probe: impl Fn(usize) -> K,
) -> Result<ArrayRef> {
    let mut keys: Vec<K> = list.collect();
    if keys.len() <= SHORT_LIST || call.rows() == 1 {
        return call.test(|row| Ok(keys.contains(&probe(row))));
    }
    // One pass over a list that `Expr::in_list` has already put in order.
    keys.sort_unstable();
    call.test(|row| Ok(keys.binary_search(&probe(row)).is_ok()))
}
