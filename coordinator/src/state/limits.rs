//! The fixed limits that system variables report, and that the layers above enforce.

use std::time::Duration;

/// The largest request that either server takes: MySQL's default `max_allowed_packet`.
pub const MAX_REQUEST_BYTES: usize = 64 << 20;
/// The connections of each protocol, where the limit on open files allows.
pub const MAX_CONNECTIONS: usize = 2048;
/// MySQL's default `connect_timeout`.
pub const LOGIN_TIMEOUT: Duration = Duration::from_secs(10);
/// The prepared statements of one session, so that a client that never deallocates cannot fill the memory.
pub const MAX_PREPARED: usize = 4096;
