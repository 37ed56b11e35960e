//! Time zones, which are offsets from UTC. A TIMESTAMP is stored in UTC, and read in the session's.

use arrow_array::ArrayRef;

use crate::expr::kernel::Invocation;
use crate::expr::registry::Param::{self, Time};
use crate::expr::registry::{Builtin, Definition, Returns, function};
use crate::expr::{Call, Expr, Function};
use crate::types::temporal::SECOND;
use crate::types::{DataType, Value};
use crate::{Context, Result};

pub(super) const LOCAL: Definition =
    function("local_time/stored", 1..=1, &[], Returns::Is(DataType::Null), |call| {
        let times = call.numbers::<i64>(0)?;
        call.map(|row| times.at(row) + call.context.settings.time_zone)
    })
    .total();

pub const FUNCTIONS: &[Definition] = &[
    LOCAL,
    function(
        "convert_tz",
        3..=3,
        &[Time, Param::Is(DataType::Text)],
        Returns::Built(build),
        convert_tz,
    ),
];

impl Expr {
    /// A stored TIMESTAMP, in the session's time zone.
    pub fn in_time_zone(self) -> Self {
        let ty = self.ty();
        Builtin(&LOCAL).of(vec![self], ty)
    }

    /// What [`Self::in_time_zone`] was given.
    pub fn as_stored_time(&self) -> Option<&Self> {
        match self.as_call()? {
            (Function::Builtin(builtin), [stored]) if *builtin == Builtin(&LOCAL) => Some(stored),
            _ => None,
        }
    }

    /// Compares a stored TIMESTAMP with literals in UTC, so that an index on it applies.
    pub(in crate::expr) fn compared_in_utc(mut self, context: &Context) -> Self {
        let Self::Call(call @ Call { function: Function::Compare(_), .. }) = &mut self else {
            return self;
        };
        let is_fit = |arg: &Self| arg.as_stored_time().is_some() || arg.as_literal().is_some();
        if call.args.iter().all(is_fit) && call.args.iter().any(|arg| arg.as_literal().is_none()) {
            for arg in &mut call.args {
                if let Some(stored) = arg.as_stored_time() {
                    *arg = stored.clone();
                } else if let Self::Literal(Value::DateTime { micros, .. }, _) = arg {
                    *micros -= context.settings.time_zone;
                }
            }
        }
        self
    }
}

fn build(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    let fsp = args[0].ty().scale();
    Ok(builtin.of(args, DataType::DateTime { fsp }))
}

/// As in MySQL, a moment outside Unix time stays as it is.
fn convert_tz(call: &Invocation) -> Result<ArrayRef> {
    let (times, sources, targets) = (call.numbers::<i64>(0)?, call.strings(1)?, call.strings(2)?);
    call.try_map(|row| {
        match [sources, targets].map(|zones| crate::types::time_zone(zones.at(row))) {
            [Ok(from), Ok(to)] => {
                let utc = times.at(row) - from;
                let is_unix_time = (SECOND..=super::clock::UNIX_TIME_END).contains(&utc);
                Ok(Some(if is_unix_time { utc + to } else { times.at(row) }))
            }
            [Err(unknown), _] | [_, Err(unknown)] => call.null_because(unknown),
        }
    })
}
