//! Small requests, which a statement's own thread sends on the [lines](unnestdb_proto::line) to a node.
//!
//! A line is only a short cut. A request that finds none free, or gets anything but its answer in time,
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
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::de::DeserializeOwned;
use unnestdb_common::Code;
use unnestdb_common::protocol::{self, Answer, Quick, Refusal};
use unnestdb_proto::line::{IDLE_TIMEOUT, Line, Tls};

use super::NodeClient;
use super::waiting::CANCEL_CHECK;

/// To each node.
const MAX_LINES: usize = 64;
/// A request with more keys or rows than fit in this is not small.
pub(super) const SMALL_REQUEST_BYTES: usize = 64 << 10;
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

    /// If none is free, it opens one for a later request, so that no statement waits for that.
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
                match lines.open() {
                    Ok(open) => lines.free.lock().push(open),
                    Err(_) => thread::sleep(PATIENCE),
                }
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
        let line = Line::call(socket, self.tls.as_ref())?;
        line.socket().set_read_timeout(Some(CANCEL_CHECK))?;
        Ok(Open { line, used: Instant::now(), _counted: self.count.clone() })
    }
}

/// Why a request must go over gRPC.
#[derive(Clone, Copy, PartialEq)]
pub enum Miss {
    /// It was not sent, or the node has said that it does not take it.
    Untaken,
    /// It may have taken effect.
    Unanswered,
    /// It is a scan that gives more than a line carries.
    TooLarge,
}

/// Sends encoded requests to their nodes, all at once. Gives each one's answer, and its size on the
/// network.
pub fn ask_quickly<'a, T: DeserializeOwned>(
    kind: Quick,
    requests: impl Iterator<Item = (&'a NodeClient, &'a Bytes)>,
    is_cancelled: impl Fn() -> bool,
) -> Vec<Result<(T, usize), Miss>> {
    let start = Instant::now();
    let send = |(node, body): (&'a NodeClient, &Bytes)| {
        let is_fit = body.len() <= SMALL_REQUEST_BYTES && !node.is_hung_up();
        let open = is_fit.then(|| node.lines.take()).flatten();
        // Sending it to a node that has died would leave its outcome in doubt.
        let open = open.filter(|open| !matches!(kind, Quick::Write) || is_quiet(&open.line));
        let mut open = open.ok_or(Miss::Untaken)?;
        let message = protocol::encode(&(kind, body)).map_err(|_| Miss::Untaken)?;
        open.line.send(&message).map_err(|_| Miss::Unanswered)?;
        Ok((node, open))
    };
    let receive = |(node, mut open): (&NodeClient, Open)| {
        let waits = |error: &io::Error| {
            error.kind() == ErrorKind::WouldBlock
                && start.elapsed() < PATIENCE
                && !node.is_hung_up()
                && !is_cancelled()
        };
        let read = |reply: &[u8]| match protocol::decode::<Answer<T>>(reply) {
            Ok(Ok(answer)) => Ok((answer, reply.len())),
            Ok(Err(Refusal::Unavailable(_))) => Err(Miss::Untaken),
            Ok(Err(Refusal::Failed(why))) if why.code == Code::ResultTooLarge => {
                Err(Miss::TooLarge)
            }
            _ => Err(Miss::Unanswered),
        };
        let mut attempts = std::iter::repeat_with(|| open.line.receive(read));
        let reply = attempts.find(|reply| !reply.as_ref().is_err_and(waits));
        let reply = reply.and_then(Result::ok).ok_or(Miss::Unanswered)?;
        node.lines.free.lock().push(Open { used: start, ..open });
        reply
    };
    let sent = requests.map(send).collect_vec();
    sent.into_iter().map(|sent| receive(sent?)).collect()
}

/// A node sends nothing unasked but the end of the connection.
fn is_quiet(line: &Line) -> bool {
    poll(&mut [PollFd::new(line.socket(), PollFlags::IN)], Some(&Timespec::default())) == Ok(0)
}
