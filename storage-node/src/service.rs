//! The gRPC services, which only move bytes: all work happens off tokio's I/O threads.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll};

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use tokio_stream::Stream;
use tonic::service::Routes;
use tonic::{Request, Response, Status};
use unnestdb_common::context::Canceller;
use unnestdb_common::protocol::{self, Answer, MAX_MESSAGE_BYTES, Progress};
use unnestdb_proto::storage::coprocessor_server::{Coprocessor, CoprocessorServer};
use unnestdb_proto::storage::kv_server::{Kv, KvServer};
use unnestdb_proto::storage::node_server::{self, NodeServer};
use unnestdb_proto::storage::{Payload, ScanReply};

use crate::contain_panic;
use crate::coprocessor::{Part, Run};
use crate::node::Node;
use crate::writer::Writer;

/// How many replies a scan may be ahead of the network.
const REPLIES_AHEAD: usize = 2;

type Reply<T> = Result<Response<T>, Status>;

pub fn routes(node: Arc<Node>) -> io::Result<Routes> {
    let service = Arc::new(Service { writer: Writer::start(node.clone())?, node });
    let kv = KvServer::from_arc(service.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES);
    let coprocessor =
        CoprocessorServer::from_arc(service.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES);
    Ok(Routes::new(NodeServer::from_arc(service)).add_service(kv).add_service(coprocessor))
}

struct Service {
    node: Arc<Node>,
    writer: Writer,
}

impl Service {
    /// Decodes a request, answers it and encodes the answer, on a blocking thread.
    async fn answer<Q: DeserializeOwned + 'static, A: Serialize + 'static>(
        &self,
        request: Request<Payload>,
        work: fn(&Node, Q) -> Answer<A>,
    ) -> Reply<Payload> {
        let (node, body) = (self.node.clone(), request.into_inner().body);
        let answer = move || encode(&contain_panic(|| work(&node, protocol::decode(&body)?)));
        let body =
            spawn_blocking(answer).await.map_err(|error| Status::from_error(error.into()))?;
        Ok(Response::new(Payload { body: body? }))
    }
}

#[tonic::async_trait]
impl node_server::Node for Service {
    async fn describe(&self, request: Request<Payload>) -> Reply<Payload> {
        self.answer(request, |node, ()| Ok(node.describe()?)).await
    }

    async fn join(&self, request: Request<Payload>) -> Reply<Payload> {
        self.answer(request, Node::join).await
    }
}

#[tonic::async_trait]
impl Kv for Service {
    async fn get(&self, request: Request<Payload>) -> Reply<Payload> {
        self.answer(request, Node::get).await
    }

    async fn stage(&self, request: Request<Payload>) -> Reply<Payload> {
        self.answer(request, Node::stage).await
    }

    async fn write(&self, request: Request<Payload>) -> Reply<Payload> {
        let answers = self.writer.write(request.into_inner().body).await;
        Ok(Response::new(Payload { body: encode(&answers)? }))
    }
}

#[tonic::async_trait]
impl Coprocessor for Service {
    type ScanStream = ScanStream;

    async fn scan(&self, request: Request<Payload>) -> Reply<ScanStream> {
        let (node, body) = (self.node.clone(), request.into_inner().body);
        let (sender, replies) = mpsc::channel(REPLIES_AHEAD);
        let canceller = Canceller::default();
        let stream = ScanStream { replies, canceller: canceller.clone() };
        spawn_blocking(move || {
            match contain_panic(|| Run::admit(&node, protocol::decode(&body)?, canceller)) {
                Ok((run, mut parts)) => {
                    let (own, replying) = (parts.pop(), Arc::new(Replying { node, run, sender }));
                    for part in parts {
                        let replying = replying.clone();
                        spawn_blocking(move || replying.execute(part));
                    }
                    own.into_iter().for_each(|part| replying.execute(part));
                }
                Err(refusal) => reply(&sender, None, Err(refusal)),
            }
        });
        Ok(Response::new(stream))
    }
}

type Replies = mpsc::Sender<Result<ScanReply, Status>>;

/// A task that is running. Whichever of its parts ends last drops it, and so ends its stream.
struct Replying {
    node: Arc<Node>,
    run: Run,
    sender: Replies,
}

impl Replying {
    fn execute(&self, part: Part) {
        let send = |batch| reply(&self.sender, Some(batch), Ok(self.run.progress()));
        if let Err(refusal) = contain_panic(|| self.run.execute(&self.node, part, send)) {
            reply(&self.sender, None, Err(refusal));
        }
    }
}

impl Drop for Replying {
    fn drop(&mut self) {
        reply(&self.sender, None, Ok(self.run.progress()));
    }
}

fn reply(sender: &Replies, batch: Option<Bytes>, progress: Answer<Progress>) {
    let reply = encode(&progress).map(|progress| ScanReply { progress, batch });
    // This fails only once the stream is dropped, which also cancels the task.
    let _ = sender.blocking_send(reply);
}

/// A task's replies. Tonic drops it when the client hangs up, and that stops the task.
struct ScanStream {
    replies: mpsc::Receiver<Result<ScanReply, Status>>,
    canceller: Canceller,
}

impl Stream for ScanStream {
    type Item = Result<ScanReply, Status>;

    fn poll_next(mut self: Pin<&mut Self>, task: &mut task::Context) -> Poll<Option<Self::Item>> {
        self.replies.poll_recv(task)
    }
}

impl Drop for ScanStream {
    fn drop(&mut self) {
        self.canceller.cancel();
    }
}

fn encode<T: Serialize>(answer: &Answer<T>) -> Result<Bytes, Status> {
    protocol::encode(answer).map_err(|error| Status::internal(error.message))
}
