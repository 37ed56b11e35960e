//! Small reads, which a statement's own thread sends on the [lines](unnestdb_proto::line) to a node.
//!
//! A line is only a short cut. A read that finds none free, or gets anything but its answer in time,
//! goes over gRPC, which waits for locks, fails over and names the cause.

use std::io::{self, ErrorKind};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use bytes::Bytes;
use itertools::Itertools;
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use unnestdb_common::Context;
use unnestdb_common::protocol::{self, Answer, Quick};
use unnestdb_proto::line::{IDLE_TIMEOUT, Line, Tls};

use super::NodeClient;
use super::waiting::CANCEL_CHECK;

/// To each node.
const MAX_LINES: usize = 64;
/// A request with more keys or rows than fit in this is not small.
const MAX_REQUEST_BYTES: usize = 64 << 10;
const PATIENCE: Duration = Duration::from_secs(1);

/// Those to one node.
pub struct Lines {
    address: String,
    tls: Option<Tls>,
    /// The one that was used last is last.
    free: Mutex<Vec<Open>>,
    /// Each open line has a share of it.
    count: Arc<()>,
    is_opening: AtomicBool,
}

struct Open {
    line: Line,
    used: Instant,
    _counted: Arc<()>,
}

impl Lines {
    pub fn new(address: &str, tls: Option<Tls>) -> Arc<Self> {
        let (free, count, is_opening) = Default::default();
        Arc::new(Self { address: address.to_owned(), tls, free, count, is_opening })
    }

    /// If none is free, it opens one for a later read, so that no statement waits for that.
    fn take(self: &Arc<Self>) -> Option<Open> {
        let mut free = self.free.lock();
        let stale = free.iter().take_while(|open| open.used.elapsed() > IDLE_TIMEOUT / 2).count();
        free.drain(..stale);
        let open = free.pop();
        drop(free);
        if open.is_none()
            && Arc::strong_count(&self.count) <= MAX_LINES
            && !self.is_opening.swap(true, Ordering::SeqCst)
        {
            let lines = self.clone();
            let opening = thread::Builder::new().name("line".into()).spawn(move || {
                let opened = lines.open();
                lines.free.lock().extend(opened);
                lines.is_opening.store(false, Ordering::SeqCst);
            });
            self.is_opening.fetch_and(opening.is_ok(), Ordering::SeqCst);
        }
        open
    }

    fn open(&self) -> io::Result<Open> {
        let mut addresses = self.address.to_socket_addrs()?;
        let socket = addresses.find_map(|to| TcpStream::connect_timeout(&to, PATIENCE).ok());
        let socket = socket.ok_or(ErrorKind::NotConnected)?;
        socket.set_nodelay(true)?;
        socket.set_write_timeout(Some(PATIENCE))?;
        socket.set_read_timeout(Some(PATIENCE))?;
        let line = Line::call(socket.try_clone()?, self.tls.as_ref())?;
        socket.set_read_timeout(Some(CANCEL_CHECK))?;
        Ok(Open { line, used: Instant::now(), _counted: self.count.clone() })
    }
}

/// Sends encoded requests to their nodes, all at once. Gives each one's answer and its size on the
/// network, or `None` if it must go over gRPC.
pub fn ask_quickly<'a, T: DeserializeOwned>(
    kind: Quick,
    requests: impl Iterator<Item = (&'a NodeClient, &'a Bytes)>,
    context: &Context,
) -> Vec<Option<(T, usize)>> {
    let start = Instant::now();
    let send = |(node, body): (&'a NodeClient, &Bytes)| {
        if body.len() > MAX_REQUEST_BYTES || node.is_hung_up() {
            return None;
        }
        let mut open = node.lines.take()?;
        open.line.send(&protocol::encode(&(kind, body)).ok()?).ok()?;
        Some((node, open))
    };
    let receive = |(node, mut open): (&NodeClient, Open)| {
        let waits = |error: &io::Error| {
            error.kind() == ErrorKind::WouldBlock
                && start.elapsed() < PATIENCE
                && !node.is_hung_up()
                && context.check_cancelled().is_ok()
        };
        let mut attempts = std::iter::repeat_with(|| open.line.receive());
        let reply = attempts.find(|reply| !reply.as_ref().is_err_and(waits))?.ok()?;
        node.lines.free.lock().push(Open { used: start, ..open });
        Some((protocol::decode::<Answer<T>>(&reply).ok()?.ok()?, reply.len()))
    };
    let sent = requests.map(send).collect_vec();
    sent.into_iter().map(|sent| sent.and_then(receive)).collect()
}
