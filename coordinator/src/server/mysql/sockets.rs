//! Watches the connections from outside, since a connection's own thread is in its statement.

use std::collections::HashMap;
use std::convert::Infallible;
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::state::Process;

/// A statement has run for at least this long before its client's leaving stops it.
const INTERVAL: Duration = Duration::from_millis(100);

#[cfg(target_os = "linux")]
const HUNG_UP: PollFlags = PollFlags::RDHUP;
#[cfg(not(target_os = "linux"))]
const HUNG_UP: PollFlags = PollFlags::HUP;

type Client = (Arc<Process>, Arc<TcpStream>);

/// By the ids of their sessions.
#[derive(Default)]
pub struct Sockets(Mutex<HashMap<u32, Client>>);

/// Dropping it ends the watch.
pub struct Watched<'a> {
    sockets: &'a Sockets,
    id: u32,
}

impl Sockets {
    pub fn add(&self, process: Arc<Process>, socket: Arc<TcpStream>) -> Watched<'_> {
        let id = process.id;
        self.0.lock().insert(id, (process, socket));
        Watched { sockets: self, id }
    }

    /// Kills the sessions whose clients have left, and hangs up on those that were killed.
    pub async fn watch(&self) -> Infallible {
        loop {
            tokio::time::sleep(INTERVAL).await;
            for (process, socket) in self.0.lock().values() {
                if process.has_run_for(INTERVAL) && has_hung_up(socket) {
                    process.kill();
                }
                if process.is_killed() {
                    // It fails only if the connection has ended already.
                    socket.shutdown(Shutdown::Both).ok();
                }
            }
        }
    }
}

impl Drop for Watched<'_> {
    fn drop(&mut self) {
        self.sockets.0.lock().remove(&self.id);
    }
}

fn has_hung_up(socket: &TcpStream) -> bool {
    poll(&mut [PollFd::new(socket, HUNG_UP)], Some(&Timespec::default())) == Ok(1)
}
