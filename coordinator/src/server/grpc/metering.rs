//! Counts a call's messages against the process's budget while tonic gathers them.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::Frame;
use parking_lot::Mutex;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::http::Request;
use unnestdb_common::budget::ClientMemory;

use super::status::status_of;
use crate::server::hold_request;

/// Before each message, gRPC has a byte of flags and the length in four bytes.
const PREFIX_BYTES: usize = 5;
/// A message is held in tonic's buffer, and once more when it is decoded.
const COPIES: usize = 2;

/// The memory of a call's longest message. It is among the request's extensions, and must be kept
/// until the call's statement has ended.
#[derive(Clone, Default)]
pub struct RequestMemory(Arc<Mutex<ClientMemory>>);

pub fn metered(mut request: Request<Body>) -> Request<Body> {
    let memory = RequestMemory::default();
    request.extensions_mut().insert(memory.clone());
    request.map(|body| Body::new(Metered { body, memory, messages: Messages::default() }))
}

struct Metered {
    body: Body,
    memory: RequestMemory,
    messages: Messages,
}

impl http_body::Body for Metered {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        task: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(task));
        if let Some(data) = frame.iter().flatten().find_map(Frame::data_ref) {
            let longest = self.messages.add(data);
            hold_request(&mut self.memory.0.lock(), COPIES * longest).map_err(status_of)?;
        }
        Poll::Ready(frame)
    }
}

/// Follows the boundaries of the messages in a stream.
#[derive(Default)]
struct Messages {
    /// Of the current message.
    prefix: [u8; PREFIX_BYTES],
    /// How much of that message and its prefix has come.
    received: usize,
    longest: usize,
}

impl Messages {
    /// Gives the most that has come of any one message so far.
    fn add(&mut self, mut data: &[u8]) -> usize {
        while let Some(&first) = data.first() {
            if let Some(byte) = self.prefix.get_mut(self.received) {
                (*byte, self.received, data) = (first, self.received + 1, &data[1..]);
                continue;
            }
            let [_, length @ ..] = self.prefix;
            let left = PREFIX_BYTES + u32::from_be_bytes(length) as usize - self.received;
            let count = left.min(data.len());
            self.longest = self.longest.max(self.received + count - PREFIX_BYTES);
            self.received = if count == left { 0 } else { self.received + count };
            data = &data[count..];
        }
        self.longest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_counts_as_its_longest_message_however_it_is_cut() {
        let message =
            |length: u32| [&[0], &length.to_be_bytes()[..], &vec![9; length as usize]].concat();
        let stream = [300, 0, 700, 20].map(message).concat();
        for step in [1, 3, 304, stream.len()] {
            let mut messages = Messages::default();
            assert_eq!(stream.chunks(step).map(|data| messages.add(data)).max(), Some(700));
        }
    }
}
