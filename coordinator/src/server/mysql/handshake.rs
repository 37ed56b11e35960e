//! The connection phase: the greeting, the client's answer, and the check of who it is.

use std::io;
use std::time::Instant;

use mysql_common::constants::{CapabilityFlags, StatusFlags};
use mysql_common::io::ParseBuf;
use mysql_common::packets::{HandshakePacket, HandshakeResponse};
use mysql_common::proto::MySerialize;
use unnestdb_common::{Code, Error};

use super::response::{send_error, send_ok, status_of};
use super::wire::{Incoming, Wire};
use crate::accounts::Login;
use crate::parser::CharacterSet;
use crate::server::Server;
use crate::server::login::Peer;
use crate::session::Session;
use crate::state::{LOGIN_TIMEOUT, SERVER_VERSION};
use crate::statement::Outcome;
use crate::terms::Plugin;

const PROTOCOL_VERSION: u8 = 10;
/// Room for the 64 KiB of connection attributes that MySQL allows.
const MAX_RESPONSE_BYTES: usize = 128 << 10;
/// A request for TLS is a response that ends before the user's name.
const TLS_REQUEST_BYTES: usize = 32;

const CAPABILITIES: CapabilityFlags = CapabilityFlags::CLIENT_LONG_PASSWORD
    .union(CapabilityFlags::CLIENT_FOUND_ROWS)
    .union(CapabilityFlags::CLIENT_LONG_FLAG)
    .union(CapabilityFlags::CLIENT_CONNECT_WITH_DB)
    .union(CapabilityFlags::CLIENT_LOCAL_FILES)
    .union(CapabilityFlags::CLIENT_PROTOCOL_41)
    .union(CapabilityFlags::CLIENT_TRANSACTIONS)
    .union(CapabilityFlags::CLIENT_SECURE_CONNECTION)
    .union(CapabilityFlags::CLIENT_MULTI_STATEMENTS)
    .union(CapabilityFlags::CLIENT_MULTI_RESULTS)
    .union(CapabilityFlags::CLIENT_PS_MULTI_RESULTS)
    .union(CapabilityFlags::CLIENT_PLUGIN_AUTH)
    .union(CapabilityFlags::CLIENT_CONNECT_ATTRS)
    .union(CapabilityFlags::CLIENT_PLUGIN_AUTH_LENENC_CLIENT_DATA);

/// Why a client does not get in.
pub enum Failure {
    /// It is told this.
    Refused(Error),
    Left,
    Broken(io::Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Broken(error)
    }
}

pub struct Handshake<'a> {
    pub wire: &'a mut Wire,
    pub nonce: [u8; 20],
    deadline: Instant,
}

/// What a connection keeps of its handshake.
pub struct Greeting {
    /// The capabilities that both sides have.
    pub client: CapabilityFlags,
    /// That of the last log-in.
    pub character_set: CharacterSet,
    nonce: [u8; 20],
}

/// Who a client says that it is.
pub struct Claim<'a> {
    user: &'a [u8],
    pub scramble: &'a [u8],
    /// What made the scramble.
    pub plugin: Option<&'a [u8]>,
    /// Empty for none.
    database: &'a [u8],
    character_set: CharacterSet,
}

/// Gives `None` if the client left or was refused.
pub(super) fn greet(server: &Server, wire: &mut Wire) -> io::Result<Option<(Session, Greeting)>> {
    // Printable, because some clients read the nonce as a string that ends with a zero byte.
    let nonce = std::array::from_fn(|_| rand::random_range(b'!'..=b'~'));
    match Handshake::new(wire, nonce).log_in(server) {
        Ok((session, greeting)) => {
            send_ok(wire, status_of(&session), &Outcome::default())?;
            Ok(Some((session, greeting)))
        }
        Err(failure) => failure.tell(wire).map(|()| None),
    }
}

impl Greeting {
    /// Answers a COM_CHANGE_USER, and tells whether the client got in. If not, it must go.
    pub fn change_user(
        &mut self,
        server: &Server,
        wire: &mut Wire,
        session: &mut Session,
        packet: &[u8],
    ) -> io::Result<bool> {
        let mut change = || -> Result<(), Failure> {
            let claim = Claim::of_change(packet, self.character_set)?;
            session.change_user(Handshake::new(wire, self.nonce).check(server, &claim)?);
            self.character_set = claim.character_set;
            Ok(claim.start(session)?)
        };
        match change() {
            Ok(()) => send_ok(wire, status_of(session), &Outcome::default()).map(|()| true),
            Err(failure) => failure.tell(wire).map(|()| false),
        }
    }
}

impl Failure {
    fn tell(self, wire: &mut Wire) -> io::Result<()> {
        match self {
            Self::Refused(error) => send_error(wire, &error),
            Self::Left => Ok(()),
            Self::Broken(error) => Err(error),
        }
    }
}

impl<'a> Claim<'a> {
    /// A packet that names no character set keeps the `current` one.
    fn of_change(packet: &'a [u8], current: CharacterSet) -> Result<Self, Error> {
        let mut input = ParseBuf(packet);
        let (user, scramble) = (input.eat_null_str(), input.checked_eat_u8_str());
        let scramble = scramble.ok_or_else(|| bad_handshake("a packet is cut short"))?;
        let database = input.eat_null_str();
        let collation = input.checked_eat_u16_le().filter(|id| *id != 0);
        let character_set = collation.map_or(Ok(current), CharacterSet::of_collation)?;
        let plugin = Some(input.eat_null_str()).filter(|name| !name.is_empty());
        Ok(Self { user, scramble, plugin, database, character_set })
    }

    /// Gives a new session the client's character set and database.
    fn start(&self, session: &mut Session) -> Result<(), Error> {
        session.state.start_in(self.character_set)?;
        if self.database.is_empty() {
            return Ok(());
        }
        session.state.use_database(&self.character_set.decode(self.database)?)
    }
}

impl<'a> Handshake<'a> {
    fn new(wire: &'a mut Wire, nonce: [u8; 20]) -> Self {
        Self { wire, nonce, deadline: Instant::now() + LOGIN_TIMEOUT }
    }

    fn log_in(mut self, server: &Server) -> Result<(Session, Greeting), Failure> {
        self.wire.socket().set_write_timeout(Some(LOGIN_TIMEOUT))?;
        let id = server.engine.new_session_id();
        let mut packet = self.ask(&self.greeting(server, id))?;
        if is_tls_request(&packet) {
            let tls = server
                .config
                .tls
                .as_ref()
                .ok_or_else(|| bad_handshake("this server has no TLS"))?;
            self.wire.start_tls(tls.mysql.clone())?;
            packet = self.read()?;
        }
        let response = ParseBuf(&packet).parse::<HandshakeResponse>(()).ok();
        let response = response
            .filter(|response| {
                response.capabilities().contains(CapabilityFlags::CLIENT_PROTOCOL_41)
            })
            .ok_or_else(|| bad_handshake("expected protocol 4.1"))?;

        let claim = Claim {
            user: response.user(),
            scramble: response.scramble_buf(),
            plugin: response.auth_plugin().map(|plugin| plugin.as_bytes()),
            database: response.db_name().unwrap_or_default(),
            character_set: CharacterSet::of_collation(response.collation().into())?,
        };
        let mut session = server.engine.session(id, self.check(server, &claim)?);
        claim.start(&mut session)?;
        let client = response.capabilities() & CAPABILITIES;
        Ok((session, Greeting { client, character_set: claim.character_set, nonce: self.nonce }))
    }

    fn check(&mut self, server: &Server, claim: &Claim) -> Result<Login, Failure> {
        let address = self.wire.socket().peer_addr()?.ip();
        let peer = Peer { address, has_tls: self.wire.has_tls() };
        self.wire.results = claim.character_set;
        let mut attempt = server.begin_login(&claim.character_set.decode(claim.user)?, peer)?;
        let proof = self.check_password(&mut attempt, claim)?;
        attempt.wait_for_turn(Some(proof.is_right))?;
        Ok(attempt.finish(proof)?)
    }

    fn greeting(&self, server: &Server, session_id: u32) -> Vec<u8> {
        let (mut capabilities, mut status) = (CAPABILITIES, StatusFlags::empty());
        capabilities.set(CapabilityFlags::CLIENT_SSL, server.config.tls.is_some());
        status.set(StatusFlags::SERVER_STATUS_AUTOCOMMIT, server.engine.autocommit());
        let mut packet = Vec::new();
        HandshakePacket::new(
            PROTOCOL_VERSION,
            SERVER_VERSION.as_bytes(),
            session_id,
            std::array::from_fn(|position| self.nonce[position]),
            Some([&self.nonce[8..], &[0]].concat()),
            capabilities,
            CharacterSet::UTF8.id(),
            status,
            // Every client has this one. It is asked to switch if its account has the other.
            Some(Plugin::Native.name().as_bytes()),
        )
        .serialize(&mut packet);
        packet
    }

    /// Sends a packet, and reads the client's answer.
    pub fn ask(&mut self, packet: &[u8]) -> Result<Vec<u8>, Failure> {
        self.wire.send(packet)?;
        self.read()
    }

    fn read(&mut self) -> Result<Vec<u8>, Failure> {
        let left = self.deadline.saturating_duration_since(Instant::now());
        match self.wire.read(MAX_RESPONSE_BYTES, left)? {
            Incoming::Packet(packet) => Ok(packet),
            Incoming::Refused(..) => Err(bad_handshake("a packet is too large").into()),
            Incoming::OutOfOrder => Err(bad_handshake("a packet is out of order").into()),
            Incoming::Closed => Err(Failure::Left),
        }
    }
}

fn is_tls_request(packet: &[u8]) -> bool {
    let flags = packet.first_chunk().map_or(0, |flags| u32::from_le_bytes(*flags));
    packet.len() == TLS_REQUEST_BYTES && flags & CapabilityFlags::CLIENT_SSL.bits() != 0
}

fn bad_handshake(cause: &str) -> Error {
    Code::BadHandshake.error(format!("Bad handshake: {cause}"))
}
