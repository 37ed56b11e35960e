//! The two ways in: the gRPC SQL service and the MySQL protocol.
//!
//! Each turns its protocol's requests into calls on a [`Session`](crate::session::Session), and
//! neither knows anything about SQL.

pub mod grpc;
pub mod mysql;

use tokio::runtime::{Builder, Runtime};
use unnestdb_common::Error;
use unnestdb_common::context::CORES;

use crate::parser::STACK_BYTES;

/// The largest request that either server takes: MySQL's default `max_allowed_packet`.
pub const MAX_REQUEST_BYTES: usize = 64 << 20;

/// A runtime whose threads have the stack that the deepest statement needs. It has few workers,
/// since they only move bytes and each message would wake an idle one.
pub fn runtime() -> std::io::Result<Runtime> {
    Builder::new_multi_thread()
        .worker_threads(CORES.div_ceil(2))
        .thread_stack_size(STACK_BYTES)
        .enable_all()
        .build()
}

/// An error's message, cut to MySQL's limit. It may quote a value of any size, and clients keep it
/// in a fixed buffer or an HTTP/2 header.
fn client_message(error: &Error) -> &str {
    const MAX_BYTES: usize = 511;
    &error.message[..error.message.floor_char_boundary(MAX_BYTES)]
}
