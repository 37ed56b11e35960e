//! Which clients are connected. A session outlasts its connections, but its row locks must not.
//!
//! A request is read whole before its password is checked, so what strangers send is bounded here.

use std::collections::HashMap;
use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Sleep, sleep};
use tonic::transport::server::{Connected, TcpConnectInfo};

use super::refusals::Refusal;
use crate::server::listener::{ConnectionPermit, too_many_connections};
use crate::state::MAX_REQUEST_BYTES;

/// How long a connection that the server has ended waits for the client to end it too.
const LINGER: Duration = Duration::from_secs(1);

/// What any connection may send before it has logged in.
const FREE_BYTES: usize = 64 << 10;
/// What all those that have not may send together, beyond that.
const STRANGERS_BYTES: usize = 4 * MAX_REQUEST_BYTES;
/// How long one of them may hold a share of that.
const SHARE_TIME: Duration = Duration::from_secs(60);

#[derive(Clone, Default)]
pub struct Callers {
    connected: Arc<Mutex<HashMap<SocketAddr, Arc<Tally>>>>,
    strangers_bytes: Arc<AtomicUsize>,
}

/// One connection's share of the strangers' bytes.
struct Tally {
    /// `None` once it has logged in, or ended.
    sent: Mutex<Option<usize>>,
    strangers_bytes: Arc<AtomicUsize>,
    is_refused: bool,
}

impl Tally {
    /// Tells whether the connection may go on.
    fn count(&self, bytes: usize) -> bool {
        let Some(sent) = &mut *self.sent.lock() else { return true };
        *sent += bytes;
        let charged = sent.saturating_sub(FREE_BYTES).min(bytes);
        let earlier = self.strangers_bytes.fetch_add(charged, Ordering::SeqCst);
        charged == 0 || earlier + charged <= STRANGERS_BYTES
    }

    fn has_share(&self) -> bool {
        self.sent.lock().is_some_and(|sent| sent > FREE_BYTES)
    }

    fn stop(&self) {
        let charged = self.sent.lock().take().unwrap_or(0).saturating_sub(FREE_BYTES);
        self.strangers_bytes.fetch_sub(charged, Ordering::SeqCst);
    }
}

impl Callers {
    pub fn add(&self, stream: TcpStream, admission: Result<ConnectionPermit, Refusal>) -> Caller {
        let address = stream.peer_addr().ok();
        let tally = Arc::new(Tally { is_refused: admission.is_err(), ..self.tally() });
        let (_permit, refusal) = match admission {
            Ok(permit) => (Some(permit), None),
            Err(refusal) => (None, Some(refusal)),
        };
        self.connected.lock().extend(address.map(|address| (address, tally.clone())));
        Caller {
            stream,
            address,
            tally,
            callers: self.clone(),
            share_end: None,
            linger: None,
            _permit,
            refusal,
        }
    }

    fn tally(&self) -> Tally {
        Tally {
            sent: Mutex::new(Some(0)),
            strangers_bytes: self.strangers_bytes.clone(),
            is_refused: false,
        }
    }

    pub fn has(&self, address: SocketAddr) -> bool {
        self.connected.lock().contains_key(&address)
    }

    /// Error 1040 for a connection that there was no room for.
    pub fn check_admitted(&self, address: Option<SocketAddr>) -> unnestdb_common::Result<()> {
        let connected = self.connected.lock();
        let is_refused = address.and_then(|it| connected.get(&it)).is_some_and(|it| it.is_refused);
        if is_refused { Err(too_many_connections()) } else { Ok(()) }
    }

    /// For a connection that has shown a password or a session's id.
    pub fn trust(&self, address: Option<SocketAddr>) {
        let connected = self.connected.lock();
        address.and_then(|address| connected.get(&address)).inspect(|tally| tally.stop());
    }
}

/// A connection that is listed for as long as it is open.
pub struct Caller {
    stream: TcpStream,
    address: Option<SocketAddr>,
    tally: Arc<Tally>,
    callers: Callers,
    share_end: Option<Pin<Box<Sleep>>>,
    linger: Option<Pin<Box<Sleep>>>,
    _permit: Option<ConnectionPermit>,
    /// `None` also once it has completed.
    refusal: Option<Refusal>,
}

impl Drop for Caller {
    fn drop(&mut self) {
        self.tally.stop();
        self.address.map(|address| self.callers.connected.lock().remove(&address));
    }
}

impl Connected for Caller {
    type ConnectInfo = TcpConnectInfo;

    fn connect_info(&self) -> TcpConnectInfo {
        self.stream.connect_info()
    }
}

type Polled<T> = Poll<io::Result<T>>;

impl AsyncRead for Caller {
    fn poll_read(mut self: Pin<&mut Self>, task: &mut Context, into: &mut ReadBuf) -> Polled<()> {
        self.refusal.take_if(|refusal| refusal.as_mut().poll(task).is_ready());
        if self.tally.is_refused && self.refusal.is_none() {
            return Poll::Ready(Err(io::ErrorKind::ConnectionRefused.into()));
        }
        if self.tally.has_share() {
            let end = self.share_end.get_or_insert_with(|| Box::pin(sleep(SHARE_TIME)));
            if end.as_mut().poll(task).is_ready() {
                return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
            }
        }
        let before = into.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(task, into))?;
        let may_go_on = self.tally.count(into.filled().len() - before);
        Poll::Ready(if may_go_on { Ok(()) } else { Err(io::ErrorKind::OutOfMemory.into()) })
    }
}

impl AsyncWrite for Caller {
    fn poll_write(mut self: Pin<&mut Self>, task: &mut Context, bytes: &[u8]) -> Polled<usize> {
        Pin::new(&mut self.stream).poll_write(task, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        task: &mut Context,
        slices: &[IoSlice],
    ) -> Polled<usize> {
        Pin::new(&mut self.stream).poll_write_vectored(task, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, task: &mut Context) -> Polled<()> {
        Pin::new(&mut self.stream).poll_flush(task)
    }

    /// A closed socket answers the client's next frame with a reset, which would destroy the replies
    /// that are still on their way. So it reads on until the client has closed.
    fn poll_shutdown(self: Pin<&mut Self>, task: &mut Context) -> Polled<()> {
        let Self { stream, linger, .. } = self.get_mut();
        if linger.is_none() {
            ready!(Pin::new(&mut *stream).poll_shutdown(task))?;
        }
        let (linger, mut room) = (linger.get_or_insert_with(|| Box::pin(sleep(LINGER))), [0; 1024]);
        while linger.as_mut().poll(task).is_pending() {
            let mut ignored = ReadBuf::new(&mut room);
            ready!(Pin::new(&mut *stream).poll_read(task, &mut ignored))?;
            if ignored.filled().is_empty() {
                break;
            }
        }
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strangers_share_one_allowance_which_does_not_hold_up_small_requests() {
        let callers = Callers::default();
        let [greedy, late, small, known] = [(); 4].map(|()| callers.tally());
        known.stop();
        assert!(greedy.count(FREE_BYTES + STRANGERS_BYTES));
        assert!(!late.count(FREE_BYTES + 1));
        assert!(small.count(FREE_BYTES));
        assert!(known.count(2 * STRANGERS_BYTES));
        greedy.stop();
        late.stop();
        assert!(small.count(STRANGERS_BYTES));
    }

    #[tokio::test]
    async fn a_stranger_cannot_keep_its_share() {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let _silent = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        let mut caller = Callers::default()
            .add(listener.accept().await.unwrap().0, Err(Box::pin(std::future::pending())));
        caller.tally.count(FREE_BYTES + 1);
        caller.share_end = Some(Box::pin(sleep(Duration::ZERO)));
        let read = tokio::io::AsyncReadExt::read_u8(&mut caller).await;
        assert_eq!(read.unwrap_err().kind(), io::ErrorKind::TimedOut);
    }
}
