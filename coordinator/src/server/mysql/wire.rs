//! Packets over a socket, with or without TLS, and with buffered writes.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{BufMut, BytesMut};
use mysql_common::proto::codec::PacketCodec;
use mysql_common::proto::codec::error::PacketCodecError;
use rustls::{ServerConfig, ServerConnection};

use crate::parser::CharacterSet;

const READ_BYTES: usize = 16 << 10;
/// Output is sent when this much has gathered, and at the end of each answer.
const WRITE_BYTES: usize = 64 << 10;
/// A buffer that one packet has grown beyond this is freed, or else each connection of a pool would
/// come to hold the largest packet that it ever met.
const KEPT_BYTES: usize = 1 << 20;

pub struct Wire {
    /// The character set in which the client reads the text in packets.
    pub results: CharacterSet,
    stream: Arc<TcpStream>,
    tls: Option<Box<ServerConnection>>,
    codec: PacketCodec,
    /// Room for one read from the socket.
    buffer: Vec<u8>,
    input: BytesMut,
    output: BytesMut,
    /// What the socket was last given.
    read_timeout: Duration,
}

#[derive(Debug, PartialEq)]
pub enum Incoming {
    Packet(Vec<u8>),
    /// A packet over the limit, which was read to its end so that the client can hear why.
    TooLarge,
    OutOfOrder,
    Closed,
}

impl Wire {
    pub fn new(stream: impl Into<Arc<TcpStream>>) -> Self {
        // `read` applies the limit, as the codec cannot carry on after refusing a packet.
        let mut codec = PacketCodec::default();
        codec.max_allowed_packet = usize::MAX;
        Self {
            results: CharacterSet::UTF8,
            stream: stream.into(),
            tls: None,
            codec,
            buffer: vec![0; READ_BYTES],
            input: BytesMut::new(),
            output: BytesMut::new(),
            read_timeout: Duration::MAX,
        }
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
        self.codec.reset_seq_id();
    }

    /// Reads a packet of at most `limit` bytes, all of which must arrive within `timeout`.
    pub fn read(&mut self, limit: usize, timeout: Duration) -> io::Result<Incoming> {
        let deadline = Instant::now() + timeout;
        let (mut payload, mut too_large) = (Vec::new(), false);
        loop {
            let complete = match self.codec.decode(&mut self.input, &mut payload) {
                Ok(complete) => complete,
                Err(PacketCodecError::PacketsOutOfSync) => return Ok(Incoming::OutOfOrder),
                Err(error) => return Err(io::Error::other(error)),
            };
            if payload.len() > limit {
                too_large = true;
                payload.clear();
            }
            if complete {
                if payload.len() > KEPT_BYTES || too_large {
                    self.input = BytesMut::from(&self.input[..]);
                }
                return Ok(if too_large { Incoming::TooLarge } else { Incoming::Packet(payload) });
            }
            if self.fill(deadline)? == 0 {
                return Ok(Incoming::Closed);
            }
        }
    }

    fn fill(&mut self, deadline: Instant) -> io::Result<usize> {
        loop {
            let left = deadline.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return Err(ErrorKind::TimedOut.into());
            }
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
                Err(error)
                    if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::WouldBlock) => {}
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

    /// Queues a packet that more will follow.
    pub fn write(&mut self, mut payload: &[u8]) -> io::Result<()> {
        self.codec.encode(&mut payload, &mut self.output).map_err(io::Error::other)?;
        if self.output.len() >= WRITE_BYTES { self.flush() } else { Ok(()) }
    }

    /// Sends the last packet of an answer.
    pub fn send(&mut self, payload: &[u8]) -> io::Result<()> {
        self.write(payload)?;
        self.flush()
    }

    fn flush(&mut self) -> io::Result<()> {
        if let Some(tls) = &mut self.tls {
            tls.writer().write_all(&self.output)?;
            send_records(tls, &self.stream)?;
        } else {
            (&*self.stream).write_all(&self.output)?;
        }
        self.output.clear();
        if self.output.capacity() > KEPT_BYTES {
            self.output = BytesMut::new();
        }
        Ok(())
    }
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

    use mysql_common::constants::MAX_PAYLOAD_LEN;

    use super::*;

    const PATIENCE: Duration = Duration::from_secs(60);

    fn connected() -> (TcpStream, Wire) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        (client, Wire::new(listener.accept().unwrap().0))
    }

    #[test]
    fn reading_carries_on_after_a_packet_over_the_limit() {
        let (client, mut server) = connected();
        let writer = std::thread::spawn(|| {
            let mut client = Wire::new(client);
            for length in [2 * MAX_PAYLOAD_LEN + 1, MAX_PAYLOAD_LEN] {
                client.send(&vec![7; length]).unwrap();
            }
        });
        let mut read = || server.read(MAX_PAYLOAD_LEN, PATIENCE).unwrap();
        assert!(read() == Incoming::TooLarge);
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
