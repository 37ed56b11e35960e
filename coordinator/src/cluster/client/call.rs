//! One request to one node, from its encoding to its reply.
//!
//! A small request may first be tried on a line. If that gives anything but the reply, the same
//! bytes go over gRPC, which waits as long as it takes and names the cause of a failure.
//! [`Call::reply`] is the only place where that happens.

use std::mem::take;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use itertools::Itertools;
use parking_lot::Mutex;
use prost::Message;
use unnestdb_common::Code;
use unnestdb_common::protocol::{Answer, Refusal};
use unnestdb_common::wire::{self, Wire, pb};

use super::NodeClient;

/// With false, every request goes over gRPC.
const USES_LINES: bool = true;
/// A longer request is not small.
const SMALL_REQUEST_BYTES: usize = 64 << 10;

/// A request that both a line and gRPC can carry.
pub trait Request: Wire<Proto: Message> {
    type Reply: Send;

    /// Whether the request changes anything, so that it matters if a lost one has arrived.
    const IS_WRITE: bool = false;

    fn on_line(request: Bytes) -> pb::line_request::Kind;

    /// Gives `None` if the response is empty.
    fn from_line(node: &NodeClient, response: pb::LineResponse) -> Option<Answer<Self::Reply>>;

    fn over_grpc(
        node: &NodeClient,
        request: Bytes,
    ) -> impl Future<Output = Answer<Self::Reply>> + Send;

    /// Amends the answer to a request that may have taken effect when it was first sent.
    fn after_doubt(answer: Answer<Self::Reply>) -> Answer<Self::Reply> {
        answer
    }
}

pub struct Call<R: Request> {
    pub node: Arc<NodeClient>,
    request: Bytes,
    state: Mutex<State<R::Reply>>,
}

#[derive(Default)]
enum State<T> {
    /// The node has not taken the request.
    #[default]
    Unsent,
    Replied(T),
    /// It is a scan that gives more than a small one may.
    TooLarge,
    /// The request was sent and may have taken effect, but no reply came.
    InDoubt,
}

impl<R: Request> Call<R> {
    /// Encodes the request, and sends nothing yet.
    pub fn new(node: &Arc<NodeClient>, request: &R) -> Self {
        Self { node: node.clone(), request: wire::encode(request), state: Mutex::default() }
    }

    /// Tries to get the replies of the small ones among `calls`, all at once, without a change of
    /// thread. It blocks for a second at most, so call it on a statement's own thread.
    pub fn try_at_once<'a>(
        calls: impl IntoIterator<Item = &'a Self>,
        is_cancelled: impl Fn() -> bool,
    ) where
        R: 'a,
    {
        let start = Instant::now();
        let send = |call: &'a Self| {
            let Self { node, request, state } = call;
            let is_fit = USES_LINES && request.len() <= SMALL_REQUEST_BYTES && !node.is_hung_up();
            // A write to a node that has died would be in doubt, so that is checked first.
            let line = is_fit.then(|| node.lines.take()).flatten();
            let mut line = line.filter(|line| !R::IS_WRITE || line.is_quiet())?;
            *state.lock() = State::InDoubt;
            line.send(R::on_line(request.clone())).ok().map(|()| (call, line))
        };
        for (Self { node, state, .. }, line) in calls.into_iter().filter_map(send).collect_vec() {
            let gives_up = || node.is_hung_up() || is_cancelled();
            let Some(response) = node.lines.receive(line, start, gives_up) else { continue };
            let is_closed = response.is_closed;
            *state.lock() = match R::from_line(node, response) {
                Some(Ok(reply)) => State::Replied(reply),
                Some(Err(Refusal::Failed(why))) if why.code == Code::ResultTooLarge => {
                    State::TooLarge
                }
                None if is_closed => State::Unsent,
                _ => State::InDoubt,
            };
        }
    }

    /// Whether [`Self::try_at_once`] has got the reply.
    pub fn has_reply(&self) -> bool {
        matches!(*self.state.lock(), State::Replied(_))
    }

    /// Whether [`Self::try_at_once`] has found that the reply is not small.
    pub fn is_too_large(&self) -> bool {
        matches!(*self.state.lock(), State::TooLarge)
    }

    /// The reply, if it has come already.
    pub fn take_reply(&mut self) -> Option<R::Reply> {
        match take(self.state.get_mut()) {
            State::Replied(reply) => Some(reply),
            other => {
                *self.state.get_mut() = other;
                None
            }
        }
    }

    /// Sends the request, unless its reply has come already. Each further call sends it again.
    pub async fn reply(&self) -> Answer<R::Reply> {
        let state = take(&mut *self.state.lock());
        if let State::Replied(reply) = state {
            return Ok(reply);
        }
        // Boxed, since gRPC's futures are large, and most small calls never get here.
        let answer = Box::pin(R::over_grpc(&self.node, self.request.clone())).await;
        if let State::InDoubt = state { R::after_doubt(answer) } else { answer }
    }
}
