//! GET_LOCK and its kin. Being volatile, they run at the root.

use std::time::Duration;

use arrow_array::ArrayRef;

use super::{INT, UINT};
use crate::expr::kernel::Invocation;
use crate::expr::registry::{Definition, Param, function};
use crate::named_locks::LockHolder;
use crate::types::DataType;
use crate::{Code, Error, Result};

const NAME: Param = Param::Is(DataType::Text);
const MAX_NAME_CHARS: usize = 64;

pub const FUNCTIONS: &[Definition] = &[
    function("get_lock", 2..=2, &[NAME, Param::Is(DataType::Double)], INT, get_lock).volatile(),
    function("release_lock", 1..=1, &[NAME], INT, |call| {
        call.try_map(|row| Ok(holder(call)?.release(&name(call, row)?).map(i64::from)))
    })
    .volatile(),
    function("release_all_locks", 0..=0, &[], UINT, |call| {
        call.try_map(|_| Ok(Some(holder(call)?.release_all())))
    })
    .volatile(),
    function("is_used_lock", 1..=1, &[NAME], UINT, |call| {
        call.try_map(|row| Ok(holder(call)?.session_with(&name(call, row)?).map(u64::from)))
    })
    .volatile(),
    function("is_free_lock", 1..=1, &[NAME], INT, |call| {
        let is_free = |name: String| Ok(i64::from(holder(call)?.session_with(&name).is_none()));
        call.try_map(|row| name(call, row).and_then(is_free).map(Some))
    })
    .volatile(),
];

/// A negative time means no limit.
fn get_lock(call: &Invocation) -> Result<ArrayRef> {
    let seconds = call.numbers::<f64>(1)?;
    call.try_map(|row| {
        let timeout = Duration::try_from_secs_f64(seconds.at(row)).unwrap_or(Duration::MAX);
        holder(call)?.get(name(call, row)?, timeout, call.context).map(|got| Some(i64::from(got)))
    })
}

fn holder<'a>(call: &'a Invocation) -> Result<&'a LockHolder> {
    let holder = call.context.named_locks.as_deref();
    holder.ok_or_else(|| Error::unsupported("named locks in a write or with FOR UPDATE"))
}

fn name(call: &Invocation, row: usize) -> Result<String> {
    let name = String::from_utf8_lossy(call.strings(0)?.at(row));
    if !(1..=MAX_NAME_CHARS).contains(&name.chars().count()) {
        return Err(Code::WrongLockName.error(format!(
            "Incorrect user-level lock name '{name:.64}'; it takes 1 to {MAX_NAME_CHARS} characters"
        )));
    }
    Ok(name.to_lowercase())
}
