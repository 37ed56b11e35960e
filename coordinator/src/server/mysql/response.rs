//! The packets that answer a command: OK, error, and a result set, the description of a prepared
//! statement, or the request for a file.

use std::io;
use std::time::Duration;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use bytes::{BufMut, Bytes};
use mysql_common::constants::{CapabilityFlags, ColumnType as WireType, StatusFlags};
use mysql_common::io::BufMutExt;
use unnestdb_common::types::{DataType, Value, array_of};
use unnestdb_common::{Batch, Code, Error, Result};

use super::binary;
use super::column::{is_text, wire_type, write_definition};
use super::wire::{Incoming, Wire};
use crate::parser::CharacterSet;
use crate::planner::binder::ResultColumn;
use crate::server::client_message;
use crate::session::Session;
use crate::state::MAX_REQUEST_BYTES;
use crate::statement::{Outcome, ResultSink, Upload};

const OK_MARK: u8 = 0x00;
const NULL_MARK: u8 = 0xfb;
const FILE_MARK: u8 = 0xfb;
const EOF_MARK: u8 = 0xfe;
const ERROR_MARK: u8 = 0xff;

/// Most rows and column definitions fit in this, so their buffer need not grow in steps.
const USUAL_PACKET_BYTES: usize = 512;
/// How long a client may take over one packet of a file.
const FILE_TIMEOUT: Duration = Duration::from_secs(600);

pub fn status_of(session: &Session) -> StatusFlags {
    let mut status = StatusFlags::empty();
    status.set(StatusFlags::SERVER_STATUS_IN_TRANS, session.transaction.has_begun());
    status.set(StatusFlags::SERVER_STATUS_AUTOCOMMIT, session.state.autocommit());
    status
}

pub fn send_ok(wire: &mut Wire, status: StatusFlags, outcome: &Outcome) -> io::Result<()> {
    let mut packet = vec![OK_MARK];
    packet.put_lenenc_int(outcome.affected_rows);
    packet.put_lenenc_int(outcome.last_insert_id);
    packet.put_u16_le(status.bits());
    packet.put_u16_le(warning_count(outcome));
    wire.send(&packet)
}

/// Ends a result set.
pub fn send_eof(wire: &mut Wire, status: StatusFlags, outcome: &Outcome) -> io::Result<()> {
    let mut packet = Vec::new();
    write_eof(&mut packet, status, warning_count(outcome));
    wire.send(&packet)
}

pub fn send_error(wire: &mut Wire, error: &Error) -> io::Result<()> {
    let mut packet = vec![ERROR_MARK];
    packet.put_u16_le(error.code.number());
    packet.put_u8(b'#');
    packet.put_slice(error.code.sql_state().as_bytes());
    packet.put_slice(&wire.results.encode(client_message(error)));
    wire.send(&packet)
}

pub fn send_prepared(
    wire: &mut Wire,
    status: StatusFlags,
    id: u32,
    parameters: u16,
    columns: &[ResultColumn],
) -> io::Result<()> {
    // Each execution describes its columns again, so a result that is too wide goes without.
    let column_count = u16::try_from(columns.len()).unwrap_or(0);
    let mut packet = vec![OK_MARK];
    packet.put_u32_le(id);
    packet.put_u16_le(column_count);
    packet.put_u16_le(parameters);
    // A filler, and the number of warnings.
    packet.put_bytes(0, 3);
    let marks = vec![ResultColumn::computed("?", DataType::Text); parameters.into()];
    for definitions in [&marks[..], &columns[..column_count.into()]] {
        for column in definitions {
            wire.write(&std::mem::take(&mut packet))?;
            write_definition(&mut packet, column, wire.results);
        }
        if !definitions.is_empty() {
            wire.write(&std::mem::take(&mut packet))?;
            write_eof(&mut packet, status, 0);
        }
    }
    wire.send(&packet)
}

pub fn packet_too_large() -> Error {
    Code::PacketTooLarge.error("Got a packet bigger than 'max_allowed_packet' bytes")
}

fn write_eof(packet: &mut Vec<u8>, status: StatusFlags, warnings: u16) {
    packet.put_u8(EOF_MARK);
    packet.put_u16_le(warnings);
    packet.put_u16_le(status.bits());
}

fn warning_count(outcome: &Outcome) -> u16 {
    outcome.warnings.len().try_into().unwrap_or(u16::MAX)
}

#[derive(Clone, Copy)]
pub enum Format {
    Text,
    /// For a prepared statement.
    Binary,
}

/// Writes a result set, all but its last packet, or reads the file of a LOAD DATA.
pub struct RowWriter<'a> {
    wire: &'a mut Wire,
    status: StatusFlags,
    format: Format,
    packet: Vec<u8>,
    /// Of the columns, once they have been sent.
    types: Option<Vec<WireType>>,
    offers_files: bool,
    is_sending_file: bool,
    broken: Option<io::Error>,
}

impl<'a> RowWriter<'a> {
    pub fn new(
        wire: &'a mut Wire,
        status: StatusFlags,
        client: CapabilityFlags,
        format: Format,
    ) -> Self {
        Self {
            wire,
            status,
            format,
            packet: Vec::with_capacity(USUAL_PACKET_BYTES),
            types: None,
            offers_files: client.contains(CapabilityFlags::CLIENT_LOCAL_FILES),
            is_sending_file: false,
            broken: None,
        }
    }

    /// Says whether there was a result set, or how the connection broke.
    pub fn finish(mut self) -> io::Result<bool> {
        // A client reads no answer until it has sent all of its file.
        while self.is_sending_file {
            self.next_chunk().ok();
        }
        self.broken.map_or(Ok(self.types.is_some()), Err)
    }

    fn write(&mut self, fill: impl FnOnce(&mut Vec<u8>)) -> Result<()> {
        self.packet.clear();
        fill(&mut self.packet);
        if self.packet.len() > MAX_REQUEST_BYTES {
            return Err(packet_too_large());
        }
        let goes_on = self.wire.write(&self.packet).map_err(|error| {
            self.broken = Some(error);
            Code::Interrupted.error("The client stopped reading the result")
        })?;
        if goes_on { Ok(()) } else { Err(Error::interrupted()) }
    }
}

impl Upload for RowWriter<'_> {
    fn next_chunk(&mut self) -> Result<Option<Bytes>> {
        let error = match self.wire.read(MAX_REQUEST_BYTES, FILE_TIMEOUT) {
            Ok(Incoming::Packet(packet)) => {
                self.is_sending_file = !packet.is_empty();
                return Ok(self.is_sending_file.then(|| packet.into()));
            }
            Ok(Incoming::Refused(why, _)) => return Err(why),
            Ok(Incoming::OutOfOrder) => io::ErrorKind::InvalidData.into(),
            Ok(Incoming::Closed) => io::ErrorKind::UnexpectedEof.into(),
            // The rest of the file is skipped once the statement has ended.
            Err(error)
                if error.kind() == io::ErrorKind::Interrupted && !self.wire.is_within_packet() =>
            {
                return Err(Error::interrupted());
            }
            Err(error) => error,
        };
        (self.is_sending_file, self.broken) = (false, Some(error));
        Err(Code::Interrupted.error("The file broke off, and nothing was imported"))
    }
}

impl ResultSink for RowWriter<'_> {
    fn open_file(&mut self, name: &str) -> Result<&mut dyn Upload> {
        if !self.offers_files {
            return Err(Code::LocalFilesDisabled
                .error("Loading local data is disabled; switch on local-infile in the client"));
        }
        // If the connection is broken, the first read says so.
        self.broken =
            self.wire.send(&[&[FILE_MARK], &*self.wire.results.encode(name)].concat()).err();
        self.is_sending_file = true;
        Ok(self)
    }

    fn columns(&mut self, columns: &[ResultColumn]) -> Result<()> {
        self.types = Some(columns.iter().map(wire_type).collect());
        self.write(|packet| packet.put_lenenc_int(columns.len() as u64))?;
        let results = self.wire.results;
        for column in columns {
            self.write(|packet| write_definition(packet, column, results))?;
        }
        let status = self.status;
        self.write(|packet| write_eof(packet, status, 0))
    }

    fn rows(&mut self, batch: &Batch) -> Result<()> {
        let results = self.wire.results;
        let encoded = (!results.is_utf8()).then(|| encode(batch, results)).transpose()?;
        let batch = encoded.as_ref().unwrap_or(batch);
        let (format, types, mut text) = (self.format, self.types.take(), Vec::new());
        let written = (0..batch.rows()).try_for_each(|row| {
            self.write(|packet| match format {
                Format::Text => write_text_row(packet, batch, row, &mut text),
                Format::Binary => {
                    binary::write_row(packet, batch, row, types.as_deref().unwrap_or_default())
                }
            })
        });
        self.types = types;
        written
    }
}

/// The batch, with binary strings in that character set in place of its text.
fn encode(batch: &Batch, results: CharacterSet) -> Result<Batch> {
    let (mut columns, mut arrays) = (batch.columns().to_vec(), batch.arrays().to_vec());
    for (column, array) in columns.iter_mut().zip(&mut arrays).filter(|(it, _)| is_text(it.ty)) {
        let values = (0..batch.rows()).map(|row| match Value::at(array, column.ty, row) {
            Value::Null => Value::Null,
            value => Value::Binary(results.encode(&value.to_string()).into_owned()),
        });
        *array = array_of(DataType::Binary, &values.collect::<Vec<_>>())?;
        column.ty = DataType::Binary;
    }
    Ok(Batch::new(columns, arrays, batch.rows()))
}

/// `text` is only room to work in.
fn write_text_row(packet: &mut Vec<u8>, batch: &Batch, row: usize, text: &mut Vec<u8>) {
    for (column, array) in batch.columns().iter().zip(batch.arrays()) {
        if let Some(string) = string_at(array, column.ty, row) {
            packet.put_lenenc_str(string);
            continue;
        }
        match Value::at(array, column.ty, row) {
            Value::Null => packet.put_u8(NULL_MARK),
            value => {
                text.clear();
                value.write_text(text);
                packet.put_lenenc_str(text);
            }
        }
    }
}

/// A cell that can be sent as it is, without the copy that its [`Value`] would be.
pub fn string_at(array: &ArrayRef, ty: DataType, row: usize) -> Option<&[u8]> {
    let string = (ty.is_string() && array.is_valid(row)).then(|| array.as_binary_view().value(row));
    string.filter(|string| ty == DataType::Binary || str::from_utf8(string).is_ok())
}
