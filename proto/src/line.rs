//! Lines: blocking connections on which the coordinator asks a node one small thing at a time.
//!
//! Reading a few rows takes less time than gRPC spends on the call, most of that in passing it from
//! thread to thread. On a line, the statement's thread and one of the node's talk directly.
//!
//! A line shares the node's port and its mutual TLS. The caller sends [`GREETING`] ahead of TLS, and
//! the node answers with an empty message. A message is its length, as a little-endian `u32`, and
//! then its bytes: a `LineRequest` or a `LineResponse` of storage.proto.

use std::error::Error;
use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::time::Duration;

use prost::Message;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::WebPkiClientVerifier;
use rustls::{
    ClientConfig, ClientConnection, RootCertStore, ServerConfig, ServerConnection, StreamOwned,
};

/// Neither HTTP/2 nor TLS begins with it.
pub const GREETING: u8 = b'L';
pub const MAX_MESSAGE_BYTES: usize = 1 << 20;
/// A node hangs up on a line that has been silent for this long.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(60);

const HEADER_BYTES: usize = size_of::<u32>();
const READ_BYTES: usize = 16 << 10;

/// Mutual TLS, for either end.
#[derive(Clone)]
pub struct Tls {
    name: ServerName<'static>,
    caller: Arc<ClientConfig>,
    node: Arc<ServerConfig>,
}

impl Tls {
    /// Takes what [`crate::link::tls`] does.
    pub fn new(
        name: &'static str,
        authority: &str,
        certificate: &str,
        key: &str,
    ) -> Result<Self, Box<dyn Error>> {
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_slice(authority.as_bytes())?)?;
        let (roots, provider) = (Arc::new(roots), Arc::new(aws_lc_rs::default_provider()));
        let chain = vec![CertificateDer::from_pem_slice(certificate.as_bytes())?];
        // The parser's own error could quote the key.
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).map_err(|_| "bad private key")?;
        let caller = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots.clone())
            .with_client_auth_cert(chain.clone(), key.clone_key())?;
        let members = WebPkiClientVerifier::builder_with_provider(roots, provider.clone());
        let node = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(members.build()?)
            .with_single_cert(chain, key)?;
        Ok(Self { name: name.try_into()?, caller: Arc::new(caller), node: Arc::new(node) })
    }
}

trait Stream: Read + Write + Send {
    fn socket(&self) -> &TcpStream;
}

impl Stream for TcpStream {
    fn socket(&self) -> &TcpStream {
        self
    }
}

impl<C> Stream for StreamOwned<C, TcpStream>
where
    Self: Read + Write + Send,
{
    fn socket(&self) -> &TcpStream {
        &self.sock
    }
}

pub struct Line {
    stream: Box<dyn Stream>,
    /// Its first `filled` bytes have come, and have not been given.
    input: Vec<u8>,
    filled: usize,
    output: Vec<u8>,
}

impl Line {
    /// The caller's end. It fails unless the node takes the line within the socket's time-outs.
    pub fn call(mut socket: TcpStream, tls: Option<&Tls>) -> io::Result<Self> {
        socket.write_all(&[GREETING])?;
        let mut line = match tls {
            Some(Tls { name, caller, .. }) => {
                let tls = ClientConnection::new(caller.clone(), name.clone());
                Self::over(StreamOwned::new(tls.map_err(io::Error::other)?, socket))
            }
            None => Self::over(socket),
        };
        line.receive(|_| ()).map(|()| line)
    }

    /// The node's end, for a connection that begins with [`GREETING`].
    pub fn take(mut socket: TcpStream, tls: Option<&Tls>) -> io::Result<Self> {
        socket.set_nonblocking(false)?;
        socket.set_read_timeout(Some(IDLE_TIMEOUT))?;
        socket.set_write_timeout(Some(IDLE_TIMEOUT))?;
        socket.read_exact(&mut [GREETING])?;
        let mut line = match tls {
            Some(Tls { node, .. }) => {
                let tls = ServerConnection::new(node.clone()).map_err(io::Error::other)?;
                Self::over(StreamOwned::new(tls, socket))
            }
            None => Self::over(socket),
        };
        line.send(&()).map(|()| line)
    }

    fn over(stream: impl Stream + 'static) -> Self {
        Self { stream: Box::new(stream), input: vec![0; READ_BYTES], filled: 0, output: Vec::new() }
    }

    pub fn socket(&self) -> &TcpStream {
        self.stream.socket()
    }

    pub fn send(&mut self, message: &impl Message) -> io::Result<()> {
        let length = message.encoded_len();
        check_length(length)?;
        self.output.clear();
        self.output.extend((length as u32).to_le_bytes());
        message.encode(&mut self.output)?;
        self.stream.write_all(&self.output)?;
        self.stream.flush()
    }

    /// Gives the next message to `read`. After a time-out, the next call goes on where this one stopped.
    pub fn receive<T>(&mut self, read: impl FnOnce(&[u8]) -> T) -> io::Result<T> {
        loop {
            if let Some(header) = self.input[..self.filled].first_chunk() {
                let length = u32::from_le_bytes(*header) as usize;
                check_length(length)?;
                let end = HEADER_BYTES + length;
                if end <= self.filled {
                    let value = read(&self.input[HEADER_BYTES..end]);
                    self.input.copy_within(end..self.filled, 0);
                    self.filled -= end;
                    return Ok(value);
                }
                self.input.resize(self.input.len().max(end), 0);
            }
            match self.stream.read(&mut self.input[self.filled..]) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok(count) => self.filled += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
    }
}

fn check_length(bytes: usize) -> io::Result<()> {
    if bytes <= MAX_MESSAGE_BYTES { Ok(()) } else { Err(ErrorKind::InvalidData.into()) }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn a_message_survives_a_time_out_and_one_too_long_is_refused() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut sender = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let socket = listener.accept().unwrap().0;
        socket.set_read_timeout(Some(Duration::from_millis(10))).unwrap();
        let mut line = Line::over(socket.try_clone().unwrap());

        sender.write_all(&[3, 0, 0, 0, b'a']).unwrap();
        assert_eq!(line.receive(<[u8]>::to_vec).unwrap_err().kind(), ErrorKind::WouldBlock);
        socket.set_read_timeout(None).unwrap();
        sender.write_all(&[b'b', b'c', 0, 0, 0, 0, 1, 0, 16, 0]).unwrap();
        assert_eq!(line.receive(<[u8]>::to_vec).unwrap(), b"abc");
        assert_eq!(line.receive(<[u8]>::to_vec).unwrap(), b"");
        assert_eq!(line.receive(<[u8]>::to_vec).unwrap_err().kind(), ErrorKind::InvalidData);
    }
}
