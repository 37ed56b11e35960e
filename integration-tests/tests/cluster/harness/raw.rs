//! A MySQL client that sends whatever packets it is given.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};

use super::{PATIENCE, Playground};

/// A connection that has read the server's greeting.
pub struct RawClient(TcpStream);

impl RawClient {
    pub fn connect(cluster: &Playground) -> Self {
        let stream = TcpStream::connect(cluster.mysql).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut client = Self(stream);
        assert_eq!(client.read()[0], 10, "the protocol's version");
        client
    }

    pub fn send(&mut self, sequence: u8, payload: &[u8]) {
        let mut header = u32::try_from(payload.len()).unwrap().to_le_bytes();
        header[3] = sequence;
        self.0.write_all(&[&header, payload].concat()).unwrap();
    }

    pub fn read(&mut self) -> Vec<u8> {
        let mut header = [0; 4];
        self.0.read_exact(&mut header).unwrap();
        header[3] = 0;
        let mut payload = vec![0; u32::from_le_bytes(header) as usize];
        self.0.read_exact(&mut payload).unwrap();
        payload
    }

    /// Sends a packet, and gives the status flags of an OK or the number of an error.
    pub fn ask(&mut self, sequence: u8, payload: &[u8]) -> Result<u8, u16> {
        self.send(sequence, payload);
        match self.read()[..] {
            [0, 0, 0, status, ..] => Ok(status),
            [0xff, low, high, ..] => Err(u16::from_le_bytes([low, high])),
            ref packet => panic!("unexpected packet {packet:?}"),
        }
    }

    /// The flags PROTOCOL_41 and SECURE_CONNECTION, the user, and an empty password.
    pub fn login() -> Vec<u8> {
        [&[0x00, 0x82], &[0; 30][..], b"root\0\0"].concat()
    }

    /// Returns once the server has dealt with all that was sent.
    pub fn leave(mut self) {
        self.0.shutdown(Shutdown::Write).ok();
        let ended = io::copy(&mut self.0, &mut io::sink());
        assert!(ended.err().is_none_or(|error| error.kind() == io::ErrorKind::ConnectionReset));
    }
}
