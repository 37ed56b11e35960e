//! The values of `sql_mode`.

use itertools::Itertools;
use unnestdb_common::{Code, Context, Error, Result};

use super::wrong_value;

/// MySQL 8's default. All but [`FULL_GROUP_BY`] are always on.
pub const DEFAULT: &str = "ONLY_FULL_GROUP_BY,STRICT_TRANS_TABLES,NO_ZERO_IN_DATE,NO_ZERO_DATE,\
                           ERROR_FOR_DIVISION_BY_ZERO,NO_ENGINE_SUBSTITUTION";
pub const FULL_GROUP_BY: &str = "ONLY_FULL_GROUP_BY";
pub const KEEPS_ZERO: &str = "NO_AUTO_VALUE_ON_ZERO";

/// These ask for nothing that the default does not give.
const IMPLIED: [&str; 3] = ["NO_DIR_IN_CREATE", "STRICT_ALL_TABLES", "TRADITIONAL"];
const UNSUPPORTED: &str = "ALLOW_INVALID_DATES,ANSI,ANSI_QUOTES,HIGH_NOT_PRECEDENCE,IGNORE_SPACE,\
                           NO_BACKSLASH_ESCAPES,NO_UNSIGNED_SUBTRACTION,PAD_CHAR_TO_FULL_LENGTH,\
                           PIPES_AS_CONCAT,REAL_AS_FLOAT,TIME_TRUNCATE_FRACTIONAL";

/// The modes that hold once `wanted` is set. It warns if they are stricter than that.
pub fn resolve(wanted: &str, context: &Context) -> Result<String> {
    let upper = wanted.to_uppercase();
    let modes = upper.split(',').map(str::trim).filter(|mode| !mode.is_empty()).collect_vec();
    for mode in &modes {
        if UNSUPPORTED.split(',').contains(mode) {
            return Err(Error::unsupported(format!("sql_mode = {mode}")));
        }
        if !DEFAULT.split(',').chain(IMPLIED).chain([KEEPS_ZERO]).contains(mode) {
            return Err(wrong_value("sql_mode", mode));
        }
    }
    let holds = |mode: &&str| *mode != FULL_GROUP_BY || modes.contains(mode);
    let defaults = DEFAULT.split(',').filter(holds).collect_vec();
    let kept = defaults.iter().filter(|mode| !modes.contains(mode)).join(",");
    if !kept.is_empty() {
        context.warn(Code::NotSupported.error(format!("These modes stay on in UnnestDB: {kept}")));
    }
    Ok(defaults.into_iter().chain(modes).unique().join(","))
}
