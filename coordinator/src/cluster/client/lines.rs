//! The pool of [lines](unnestdb_proto::line) to one node.

use std::io::{self, ErrorKind};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use prost::Message;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use unnestdb_common::wire::pb::{LineRequest, LineResponse, line_request};
use unnestdb_proto::line::{IDLE_TIMEOUT, Line, Tls};

use crate::cluster::CANCEL_CHECK;

/// To each node.
const MAX_LINES: usize = 64;
/// The longest wait for anything on a line. gRPC does the longer waits.
const TIMEOUT: Duration = Duration::from_secs(1);

pub struct Lines {
    address: String,
    tls: Option<Tls>,
    /// The most recently used line is last.
    free: Mutex<Vec<OpenLine>>,
    /// Each open line has a share of it.
    count: Arc<()>,
    is_opening: AtomicBool,
}

pub struct OpenLine {
    line: Line,
    used: Instant,
    _counted: Arc<()>,
}

impl OpenLine {
    /// False if the node has ended the line, since it sends nothing else unasked.
    pub fn is_quiet(&self) -> bool {
        let socket = PollFd::new(self.line.socket(), PollFlags::IN);
        poll(&mut [socket], Some(&Timespec::default())) == Ok(0)
    }

    pub fn send(&mut self, request: line_request::Kind) -> io::Result<()> {
        self.line.send(&LineRequest { kind: Some(request) })
    }
}

impl Lines {
    pub fn new(address: &str, tls: Option<Tls>) -> Arc<Self> {
        let (free, count, is_opening) = Default::default();
        Arc::new(Self { address: address.to_owned(), tls, free, count, is_opening })
    }

    /// If no line is free, it opens one for a later request, so that no statement waits for that.
    pub fn take(self: &Arc<Self>) -> Option<OpenLine> {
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
                    Err(_) => thread::sleep(TIMEOUT),
                }
                lines.is_opening.store(false, Ordering::SeqCst);
            });
            self.is_opening.fetch_and(opening.is_ok(), Ordering::SeqCst);
        }
        open
    }

    /// Waits for the response to a request that was `sent` then. Only a line that has given its
    /// response goes back into the pool.
    pub fn receive(
        &self,
        mut open: OpenLine,
        sent: Instant,
        gives_up: impl Fn() -> bool,
    ) -> Option<LineResponse> {
        let waits_on = |error: &io::Error| {
            error.kind() == ErrorKind::WouldBlock && sent.elapsed() < TIMEOUT && !gives_up()
        };
        let mut attempts =
            std::iter::repeat_with(|| open.line.receive(|bytes| LineResponse::decode(bytes)));
        let response =
            attempts.find(|attempt| !attempt.as_ref().is_err_and(waits_on))?.ok()?.ok()?;
        if !response.is_closed {
            self.free.lock().push(OpenLine { used: sent, ..open });
        }
        Some(response)
    }

    fn open(&self) -> io::Result<OpenLine> {
        let mut addresses = self.address.to_socket_addrs()?;
        let socket = addresses.find_map(|to| TcpStream::connect_timeout(&to, TIMEOUT).ok());
        let socket = socket.ok_or(ErrorKind::NotConnected)?;
        socket.set_nodelay(true)?;
        socket.set_write_timeout(Some(TIMEOUT))?;
        socket.set_read_timeout(Some(TIMEOUT))?;
        let line = Line::call(socket, self.tls.as_ref())?;
        line.socket().set_read_timeout(Some(CANCEL_CHECK))?;
        Ok(OpenLine { line, used: Instant::now(), _counted: self.count.clone() })
    }
}
