//! Packets over a socket, with or without TLS, and with buffered writes.
//!
//! mysql_common's codec is not used, since it buffers 16 MiB even of a packet that is refused.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::num::Wrapping;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{Buf, BufMut, BytesMut};
use mysql_common::constants::MAX_PAYLOAD_LEN;
use rustls::{ServerConfig, ServerConnection};
use unnestdb_common::Error;
use unnestdb_common::budget::ClientMemory;

use super::response::packet_too_large;
use crate::cluster::{CANCEL_CHECK, Query, check_cancelled};
use crate::parser::CharacterSet;
use crate::server::hold_request;
use crate::state::LOGIN_TIMEOUT;

const READ_BYTES: usize = 16 << 10;
/// Output is sent when this much has gathered, and at the end of each answer.
const WRITE_BYTES: usize = 64 << 10;
/// A frame's length in three bytes, and its sequence number.
const HEADER_BYTES: usize = 4;
/// A command's code, and the id of the prepared statement that it may name.
const KEPT_BYTES: usize = 5;

pub struct Wire {
    /// The character set in which the client reads the text in packets.
    pub results: CharacterSet,
    /// How long the client may read nothing.
    pub write_timeout: Duration,
    stream: Arc<TcpStream>,
    tls: Option<Box<ServerConnection>>,
    /// The number of the next frame, in either direction.
    sequence: Wrapping<u8>,
    /// Room for one read from the socket.
    buffer: Vec<u8>,
    input: BytesMut,
    output: BytesMut,
    /// For the packet that is arriving, or else the last one.
    memory: ClientMemory,
    /// What the socket was last given.
    read_timeout: Duration,
    is_within_packet: bool,
}

#[derive(Debug, PartialEq)]
pub enum Incoming {
    Packet(Vec<u8>),
    /// A packet over the limit or the memory budget, which was read to its end so that the client
    /// can hear why. It comes with its first few bytes, which say what it was.
    Refused(Error, Vec<u8>),
    OutOfOrder,
    Closed,
}

impl Wire {
    pub fn new(stream: impl Into<Arc<TcpStream>>) -> io::Result<Self> {
        let stream = stream.into();
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(CANCEL_CHECK))?;
        Ok(Self {
            results: CharacterSet::UTF8,
            write_timeout: LOGIN_TIMEOUT,
            stream,
            tls: None,
            sequence: Wrapping(0),
            buffer: vec![0; READ_BYTES],
            input: BytesMut::new(),
            output: BytesMut::new(),
            memory: ClientMemory::default(),
            read_timeout: Duration::MAX,
            is_within_packet: false,
        })
    }

    /// Takes all that follows the last packet as TLS, even what has arrived already.
    pub fn start_tls(&mut self, config: Arc<ServerConfig>) -> io::Result<()> {
        let mut tls = ServerConnection::new(config).map_err(io::Error::other)?;
        tls.set_buffer_limit(None);
        self.tls = Some(Box::new(tls));
        let early = self.input.split();
        self.receive(&early)
    }

    pub fn socket(&self) -> &Arc<TcpStream> {
        &self.stream
    }

    pub fn has_tls(&self) -> bool {
        self.tls.is_some()
    }

    /// Each command numbers its packets from zero.
    pub fn start_command(&mut self) {
        self.sequence = Wrapping(0);
    }

    /// Whether reading cannot go on after the last [`Self::read`] has failed.
    pub fn is_within_packet(&self) -> bool {
        self.is_within_packet
    }

    /// Reads a packet of at most `limit` bytes, all of which must arrive within `timeout`. It fails
    /// with `ErrorKind::Interrupted` if the statement that waits for the packet is cancelled.
    pub fn read(&mut self, limit: usize, timeout: Duration) -> io::Result<Incoming> {
        let deadline = Instant::now() + timeout;
        let (mut payload, mut refusal) = (Vec::new(), None);
        self.memory.set(0);
        loop {
            while self.input.len() < HEADER_BYTES {
                if self.fill(deadline)? == 0 {
                    return Ok(Incoming::Closed);
                }
            }
            let length = self.input.get_uint_le(3) as usize;
            if self.input.get_u8() != self.sequence.0 {
                return Ok(Incoming::OutOfOrder);
            }
            self.sequence += 1;
            self.is_within_packet = true;
            let mut left = length;
            while left > 0 {
                if self.input.is_empty() && self.fill(deadline)? == 0 {
                    return Ok(Incoming::Closed);
                }
                let count = left.min(self.input.len());
                if refusal.is_none() {
                    payload.extend_from_slice(&self.input[..count]);
                    refusal = self.hold(&mut payload, limit).err();
                }
                self.input.advance(count);
                left -= count;
            }
            if length < MAX_PAYLOAD_LEN {
                self.is_within_packet = false;
                return Ok(match refusal {
                    Some(why) => Incoming::Refused(why, payload),
                    None => Incoming::Packet(payload),
                });
            }
        }
    }

    /// Counts a packet that has grown, or else cuts it down to its first few bytes.
    fn hold(&mut self, payload: &mut Vec<u8>, limit: usize) -> Result<(), Error> {
        let held = if payload.len() > limit {
            Err(packet_too_large())
        } else {
            hold_request(&mut self.memory, payload.len())
        };
        held.inspect_err(|_| {
            payload.truncate(KEPT_BYTES);
            payload.shrink_to_fit();
            self.memory.set(0);
        })
    }

    fn fill(&mut self, deadline: Instant) -> io::Result<usize> {
        loop {
            let left = deadline.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return Err(ErrorKind::TimedOut.into());
            }
            check_cancelled().map_err(|_| ErrorKind::Interrupted)?;
            let left = if Query::is_running() { left.min(CANCEL_CHECK) } else { left };
            // Setting it is a system call, so one that is only somewhat too short stays.
            if !(left / 2..=left).contains(&self.read_timeout) {
                self.read_timeout = (left * 3 / 4).max(Duration::from_micros(1));
                self.stream.set_read_timeout(Some(self.read_timeout))?;
            }
            match (&*self.stream).read(&mut self.buffer) {
                Ok(count) => {
                    let buffer = std::mem::take(&mut self.buffer);
                    let received = self.receive(&buffer[..count]);
                    self.buffer = buffer;
                    return received.map(|()| count);
                }
                Err(error) if is_transient(&error) => {}
                Err(error) => return Err(error),
            }
        }
    }

    /// Adds bytes from the socket to the input, and carries TLS's handshake on.
    fn receive(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        let Some(tls) = &mut self.tls else {
            self.input.extend_from_slice(bytes);
            return Ok(());
        };
        // It takes no more bytes once the client has said goodbye.
        while !bytes.is_empty() && tls.read_tls(&mut bytes)? > 0 {
            let state = tls.process_new_packets();
            send_records(tls, &self.stream)?;
            let ready = state.map_err(io::Error::other)?.plaintext_bytes_to_read();
            io::copy(&mut tls.reader().take(ready as u64), &mut (&mut self.input).writer())?;
        }
        Ok(())
    }

    /// Queues a packet that more will follow. Gives `false` if the statement was cancelled while
    /// the client was not reading. The packet is then sent with the next one.
    pub fn write(&mut self, payload: &[u8]) -> io::Result<bool> {
        // A frame that is not full ends the packet, even if it is empty.
        let (full, last) = payload.split_at(payload.len() - payload.len() % MAX_PAYLOAD_LEN);
        let mut goes_on = true;
        for frame in full.chunks(MAX_PAYLOAD_LEN).chain([last]) {
            self.output.put_uint_le(frame.len() as u64, 3);
            self.output.put_u8(self.sequence.0);
            self.sequence += 1;
            for piece in frame.chunks(WRITE_BYTES) {
                self.output.extend_from_slice(piece);
                if goes_on && self.output.len() >= WRITE_BYTES {
                    goes_on = self.flush()?;
                }
            }
        }
        Ok(goes_on)
    }

    /// Sends the last packet of an answer.
    pub fn send(&mut self, payload: &[u8]) -> io::Result<()> {
        self.write(payload)?;
        self.flush().map(drop)
    }

    /// Gives `false` if it has stopped early for a cancelled statement.
    fn flush(&mut self) -> io::Result<bool> {
        if let Some(tls) = &mut self.tls {
            tls.writer().write_all(&self.output)?;
            self.output.clear();
        }
        let mut stalled = Duration::ZERO;
        loop {
            let written = match &mut self.tls {
                Some(tls) => tls.write_tls(&mut &*self.stream),
                None => (&*self.stream).write(&self.output).inspect(|&n| self.output.advance(n)),
            };
            match written {
                Ok(_) => stalled = Duration::ZERO,
                Err(error) if is_transient(&error) && stalled < self.write_timeout => {
                    stalled += CANCEL_CHECK;
                }
                Err(error) => return Err(error),
            }
            if self.output.is_empty() && self.tls.as_ref().is_none_or(|tls| !tls.wants_write()) {
                return Ok(true);
            }
            if check_cancelled().is_err() {
                return Ok(false);
            }
        }
    }
}

/// A signal came, or the socket's time-out passed.
fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::WouldBlock)
}

fn send_records(tls: &mut ServerConnection, mut stream: &TcpStream) -> io::Result<()> {
    while tls.wants_write() {
        tls.write_tls(&mut stream)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    const PATIENCE: Duration = Duration::from_secs(60);

    fn connected() -> (TcpStream, Wire) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        (client, Wire::new(listener.accept().unwrap().0).unwrap())
    }

    #[test]
    fn reading_carries_on_after_a_packet_over_the_limit() {
        let (client, mut server) = connected();
        let writer = std::thread::spawn(|| {
            let mut client = Wire::new(client).unwrap();
            for length in [2 * MAX_PAYLOAD_LEN + 1, MAX_PAYLOAD_LEN] {
                client.send(&vec![7; length]).unwrap();
            }
        });
        let mut read = || server.read(MAX_PAYLOAD_LEN, PATIENCE).unwrap();
        assert!(read() == Incoming::Refused(packet_too_large(), vec![7; KEPT_BYTES]));
        assert!(read() == Incoming::Packet(vec![7; MAX_PAYLOAD_LEN]));
        assert!(read() == Incoming::Closed);
        writer.join().unwrap();
    }

    #[test]
    fn an_unfinished_packet_times_out() {
        let (mut client, mut server) = connected();
        client.write_all(&[9, 0, 0, 0, 1]).unwrap();
        let error = server.read(100, Duration::from_millis(10)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::TimedOut);
    }
}
