//! A MySQL client that sends whatever packets it is given.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};

use super::{PATIENCE, Playground};

/// A connection that has read the server's greeting.
pub struct RawClient(TcpStream);

impl RawClient {
    pub fn connect(cluster: &Playground) -> Self {
        Self::at(cluster.mysql).unwrap()
    }

    /// Gives the number of an error that comes in place of the greeting.
    pub fn at(address: SocketAddr) -> Result<Self, u16> {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut client = Self(stream);
        match client.read()[..] {
            [10, ..] => Ok(client),
            [0xff, low, high, ..] => Err(u16::from_le_bytes([low, high])),
            ref packet => panic!("unexpected packet {packet:?}"),
        }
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
            [0, ..251, 0, status, ..] => Ok(status),
            [0xff, low, high, ..] => Err(u16::from_le_bytes([low, high])),
            ref packet => panic!("unexpected packet {packet:?}"),
        }
    }

    /// The flags PROTOCOL_41 and SECURE_CONNECTION, the user, and an empty password.
    pub fn login() -> Vec<u8> {
        [&[0x00, 0x82], &[0; 30][..], b"root\0\0"].concat()
    }

    /// The cells of a query's one row, each under 251 bytes and not NULL.
    #[track_caller]
    pub fn row(&mut self, sql: &[u8]) -> Vec<Vec<u8>> {
        self.send(0, &[b"\x03", sql].concat());
        let row = self.read_row();
        let (mut rest, mut cells) = (&row[..], Vec::new());
        while let Some(&length) = rest.split_off_first() {
            cells.push(rest.split_off(..usize::from(length)).unwrap().to_vec());
        }
        cells
    }

    /// Reads a result set, and gives the packet of its one row.
    #[track_caller]
    pub fn read_row(&mut self) -> Vec<u8> {
        let first = self.read();
        assert_eq!(first.len(), 1, "{}", first.escape_ascii());
        (0..=first[0]).for_each(|_| drop(self.read()));
        let row = self.read();
        assert_eq!(self.read()[0], 0xfe, "the end of the rows");
        row
    }

    /// Returns once the server has dealt with all that was sent.
    pub fn leave(mut self) {
        self.0.shutdown(Shutdown::Write).ok();
        let ended = io::copy(&mut self.0, &mut io::sink());
        assert!(ended.err().is_none_or(|error| error.kind() == io::ErrorKind::ConnectionReset));
    }
}
