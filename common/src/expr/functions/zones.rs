//! Time zones. A TIMESTAMP is stored in UTC, and read in the session's.

use arrow_array::ArrayRef;

use crate::expr::kernel::Invocation;
use crate::expr::registry::Param::{self, Time};
use crate::expr::registry::{Builtin, Definition, Returns, function};
use crate::expr::{Call, Expr, Function};
use crate::types::temporal::SECOND;
use crate::types::{DataType, Occurrence, TimeZone, Value};
use crate::{Context, Result};

pub(super) const LOCAL: Definition =
    function("local_time/stored", 1..=1, &[], Returns::Is(DataType::Null), |call| {
        let times = call.numbers::<i64>(0)?;
        call.map(|row| call.context.settings.time_zone.local(times.at(row)))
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

    /// Compares stored TIMESTAMPs in UTC, so that an index applies, where that keeps the answer.
    pub(in crate::expr) fn compared_in_utc(mut self, context: &Context) -> Self {
        let Self::Call(Call { function: Function::Compare(_) | Function::InList, args, .. }) =
            &mut self
        else {
            return self;
        };
        let zone = context.settings.time_zone;
        let in_utc = |arg: &Self| match *arg {
            Self::Literal(Value::DateTime { micros, fsp }, ty) => match zone.occurrence(micros) {
                Occurrence::Once(micros) => {
                    Some(Self::Literal(Value::DateTime { micros, fsp }, ty))
                }
                Occurrence::Twice(_) | Occurrence::Never(_) => None,
            },
            Self::Literal(Value::Null, _) => Some(arg.clone()),
            _ => arg.as_stored_time().cloned(),
        };
        // Where clocks are put back, two moments can be in another order than their local times.
        let stored = args.iter().filter_map(Self::as_stored_time).count();
        if (stored == 1 || stored > 1 && matches!(zone, TimeZone::Offset(_)))
            && let Some(converted) = args.iter().map(in_utc).collect()
        {
            *args = converted;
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
    call.try_map(|row| match [sources, targets].map(|zones| TimeZone::parse(zones.at(row))) {
        [Ok(from), Ok(to)] => {
            let utc = from.utc(times.at(row));
            let is_unix_time = (SECOND..=super::clock::UNIX_TIME_END).contains(&utc);
            Ok(Some(if is_unix_time { to.local(utc) } else { times.at(row) }))
        }
        [Err(unknown), _] | [_, Err(unknown)] => call.null_because(unknown),
    })
}
