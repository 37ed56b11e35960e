//! The connection phase: the greeting, the client's answer, and the check of who it is.

use std::io;
use std::time::Duration;

use mysql_common::constants::CapabilityFlags;
use mysql_common::io::ParseBuf;
use mysql_common::packets::{HandshakePacket, HandshakeResponse};
use mysql_common::proto::MySerialize;
use unnestdb_common::{Code, Result};

use super::column::UTF8MB4_BIN;
use super::connection::text_of;
use super::response::{send_error, send_ok, status_of};
use super::wire::{Incoming, Wire};
use crate::session::{Outcome, SERVER_VERSION, Session};

const PROTOCOL_VERSION: u8 = 10;
/// MySQL's default `connect_timeout`.
const TIMEOUT: Duration = Duration::from_secs(10);
/// Room for the 64 KiB of connection attributes that MySQL allows.
const MAX_RESPONSE_BYTES: usize = 128 << 10;

const CAPABILITIES: CapabilityFlags = CapabilityFlags::CLIENT_LONG_PASSWORD
    .union(CapabilityFlags::CLIENT_FOUND_ROWS)
    .union(CapabilityFlags::CLIENT_LONG_FLAG)
    .union(CapabilityFlags::CLIENT_CONNECT_WITH_DB)
    .union(CapabilityFlags::CLIENT_LOCAL_FILES)
    .union(CapabilityFlags::CLIENT_PROTOCOL_41)
    .union(CapabilityFlags::CLIENT_TRANSACTIONS)
    .union(CapabilityFlags::CLIENT_SECURE_CONNECTION)
    .union(CapabilityFlags::CLIENT_PLUGIN_AUTH)
    .union(CapabilityFlags::CLIENT_CONNECT_ATTRS)
    .union(CapabilityFlags::CLIENT_PLUGIN_AUTH_LENENC_CLIENT_DATA);

/// Gives the capabilities that both sides have, or `None` if the client left or was refused.
pub fn greet(
    wire: &mut Wire,
    session: &mut Session,
    host: &str,
) -> io::Result<Option<CapabilityFlags>> {
    wire.send(&greeting(session))?;
    let verdict = match wire.read(MAX_RESPONSE_BYTES, TIMEOUT)? {
        Incoming::Packet(packet) => log_in(&packet, session, host),
        Incoming::TooLarge | Incoming::OutOfOrder => Err(Code::BadHandshake.error("Bad handshake")),
        Incoming::Closed => return Ok(None),
    };
    match &verdict {
        Ok(_) => send_ok(wire, session, &Outcome::default())?,
        Err(error) => send_error(wire, error)?,
    }
    Ok(verdict.ok())
}

fn greeting(session: &Session) -> Vec<u8> {
    // Printable, because some clients read the nonce as a string that ends with a zero byte.
    let nonce_byte = |_| rand::random_range(b'!'..=b'~');
    let nonce_rest: Vec<u8> = (0..12).map(nonce_byte).chain([0]).collect();
    let mut packet = Vec::new();
    HandshakePacket::new(
        PROTOCOL_VERSION,
        SERVER_VERSION.as_bytes(),
        session.id(),
        std::array::from_fn(nonce_byte),
        Some(nonce_rest),
        CAPABILITIES,
        UTF8MB4_BIN,
        status_of(session),
        Some(b"mysql_native_password".as_slice()),
    )
    .serialize(&mut packet);
    packet
}

fn log_in(packet: &[u8], session: &mut Session, host: &str) -> Result<CapabilityFlags> {
    let response = ParseBuf(packet).parse::<HandshakeResponse>(()).ok();
    let response = response
        .filter(|response| response.capabilities().contains(CapabilityFlags::CLIENT_PROTOCOL_41))
        .ok_or_else(|| {
            Code::BadHandshake.error("Bad handshake: expected protocol 4.1 without TLS")
        })?;
    // Some authentication methods send an empty password as one zero byte.
    let has_password = !matches!(response.scramble_buf(), [] | [0]);
    if response.user() != b"root" || has_password {
        return Err(Code::AccessDenied.error(format!(
            "Access denied for user '{}'@'{host}' (using password: {})",
            String::from_utf8_lossy(response.user()),
            if has_password { "YES" } else { "NO" },
        )));
    }
    if let Some(database) = response.db_name().filter(|name| !name.is_empty()) {
        session.use_database(text_of(database)?)?;
    }
    Ok(response.capabilities() & CAPABILITIES)
}
