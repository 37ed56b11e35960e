//! One connection's prepared statements, and the packets that name them.

use std::collections::{BTreeMap, HashMap};
use std::mem::take;
use std::sync::Arc;

use bytes::Buf;
use unnestdb_common::budget::ClientMemory;
use unnestdb_common::types::Value;
use unnestdb_common::{Code, Error, Result};

use super::binary::{self, ParameterType, malformed};
use super::response::packet_too_large;
use crate::parser::CharacterSet;
use crate::server::hold_request;
use crate::session::{Prepared, check_room_to_prepare};
use crate::state::MAX_REQUEST_BYTES;

/// The flags, which may ask for a cursor, and a count that is always 1. A server may answer with
/// all the rows in place of a cursor.
const OPTIONS_BYTES: usize = 5;

#[derive(Default)]
pub struct Statements {
    open: HashMap<u32, Statement>,
    last_id: u32,
    /// For all the statements' pieces.
    memory: ClientMemory,
}

struct Statement {
    prepared: Arc<Prepared>,
    /// A client sends them only when they change.
    types: Vec<ParameterType>,
    /// The values that came ahead of the next execution, by position.
    pieces: BTreeMap<usize, Vec<u8>>,
    /// Nothing answers a piece, so its fault waits for the execution.
    fault: Option<Error>,
}

impl Statements {
    pub fn add(&mut self, prepared: Prepared) -> Result<u32> {
        check_room_to_prepare(self.open.len())?;
        while self.last_id == 0 || self.open.contains_key(&self.last_id) {
            self.last_id = self.last_id.wrapping_add(1);
        }
        let (id, prepared) = (self.last_id, Arc::new(prepared));
        let new = Statement { prepared, types: Vec::new(), pieces: BTreeMap::new(), fault: None };
        self.open.insert(id, new);
        self.last_id = id.wrapping_add(1);
        Ok(id)
    }

    pub fn close(&mut self, mut packet: &[u8]) {
        packet.try_get_u32_le().map(|id| self.open.remove(&id)).ok();
    }

    pub fn close_all(&mut self) {
        self.open.clear();
    }

    pub fn reset(&mut self, mut packet: &[u8]) -> Result<()> {
        let statement = self.find(&mut packet, "mysqld_stmt_reset")?;
        (statement.pieces, statement.fault) = (BTreeMap::new(), None);
        Ok(())
    }

    /// All the pieces that a connection has waiting count as one request.
    pub fn add_piece(&mut self, mut packet: &[u8]) {
        let Ok(id) = packet.try_get_u32_le() else { return };
        let position = packet.try_get_u16_le().ok().map(usize::from);
        let bytes = self.piece_bytes() + packet.len();
        let Some(statement) = self.open.get_mut(&id) else { return };
        let room = if bytes > MAX_REQUEST_BYTES {
            Err(packet_too_large())
        } else {
            hold_request(&mut self.memory, bytes)
        };
        match (position.filter(|position| *position < statement.prepared.parameters()), room) {
            (None, _) => statement.fault = Some(wrong_arguments("mysqld_stmt_send_long_data")),
            (_, Err(why)) => (statement.pieces, statement.fault) = (BTreeMap::new(), Some(why)),
            (Some(position), Ok(())) => {
                statement.pieces.entry(position).or_default().extend(packet)
            }
        }
    }

    pub fn refuse_piece(&mut self, mut packet: &[u8], why: Error) {
        if let Ok(statement) = self.find(&mut packet, "") {
            (statement.pieces, statement.fault) = (BTreeMap::new(), Some(why));
        }
        self.release_pieces();
    }

    fn piece_bytes(&self) -> usize {
        self.open.values().flat_map(|statement| statement.pieces.values()).map(Vec::len).sum()
    }

    /// Gives back the memory of the pieces that the last command has used or dropped.
    pub fn release_pieces(&mut self) {
        if self.memory.bytes() > 0 {
            self.memory.set(self.piece_bytes());
        }
    }

    /// The statement that a COM_STMT_EXECUTE names, and the values that it brings.
    pub fn call(
        &mut self,
        mut packet: &[u8],
        client: CharacterSet,
    ) -> Result<(Arc<Prepared>, Vec<Value>)> {
        let statement = self.find(&mut packet, "mysqld_stmt_execute")?;
        let (count, mut pieces) = (statement.prepared.parameters(), take(&mut statement.pieces));
        let fault = statement.fault.take();
        binary::take(&mut packet, OPTIONS_BYTES)?;
        let nulls = binary::take(&mut packet, count.div_ceil(8))?;
        if count > 0 && binary::take(&mut packet, 1)? != [0] {
            let types = (0..count).map(|_| ParameterType::read(&mut packet));
            statement.types = types.collect::<Result<_>>()?;
        }
        fault.map_or(Ok(()), Err)?;
        if statement.types.len() != count {
            return Err(wrong_arguments("mysqld_stmt_execute"));
        }
        let values = statement.types.iter().enumerate().map(|(at, ty)| match pieces.remove(&at) {
            Some(bytes) => Ok(ty.string(bytes, client)),
            None if nulls[at / 8] & (1 << (at % 8)) != 0 => Ok(Value::Null),
            None => ty.read_value(&mut packet, client),
        });
        Ok((statement.prepared.clone(), values.collect::<Result<_>>()?))
    }

    fn find(&mut self, packet: &mut &[u8], command: &str) -> Result<&mut Statement> {
        let id = packet.try_get_u32_le().map_err(|_| malformed())?;
        self.open.get_mut(&id).ok_or_else(|| Prepared::unknown(id, command))
    }
}

fn wrong_arguments(command: &str) -> Error {
    Code::WrongArguments.error(format!("Incorrect arguments to {command}"))
}
