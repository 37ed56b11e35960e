//! Answers the small requests that come on lines, each line on a thread of its own.
//!
//! Whatever makes one fail here shows when the coordinator sends it again over gRPC.

use std::io;
use std::mem::take;
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use futures::{Stream, StreamExt};
use prost::Message;
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, watch};
use tokio::task::spawn_blocking;
use tokio::time::timeout;
use tonic::transport::server::TcpIncoming;
use unnestdb_common::context::Canceller;
use unnestdb_common::protocol::{Answer, ScanPiece, ScanRequest};
use unnestdb_common::types::HeldLabels;
use unnestdb_common::wire::Wire;
use unnestdb_common::wire::pb::line_request::Kind;
use unnestdb_common::wire::pb::{LineRequest, LineResponse};
use unnestdb_common::{Code, Error};
use unnestdb_proto::line::{GREETING, Line, MAX_MESSAGE_BYTES, Tls};
use unnestdb_proto::link::HANDSHAKE_TIMEOUT;

use crate::coprocessor::Run;
use crate::node::Node;
use crate::raft::Replicas;
use crate::service::decode;
use crate::{contain_panic, metrics};

/// Twice what a coordinator opens, so that its successor finds room.
const MAX_LINES: usize = 128;
/// A scan on a line can be neither held back nor cancelled, so it is given up beyond these.
const MAX_SCAN_BYTES: usize = 256 << 10;
const MAX_SCAN_TIME: Duration = Duration::from_millis(50);

pub struct Lines {
    node: Arc<Node>,
    replicas: Arc<Replicas>,
    tls: Option<Tls>,
    room: Semaphore,
    /// Changes when the node is told to stop. Its sender knows by it when the last line has ended.
    stopping: watch::Receiver<()>,
}

impl Lines {
    pub fn new(
        node: Arc<Node>,
        replicas: Arc<Replicas>,
        tls: Option<Tls>,
        stopping: watch::Receiver<()>,
    ) -> Self {
        Self { node, replicas, tls, room: Semaphore::new(MAX_LINES), stopping }
    }

    /// Serves those of the connections that are lines, and gives the others.
    pub fn take_from(
        self,
        connections: TcpIncoming,
    ) -> impl Stream<Item = io::Result<tokio::net::TcpStream>> {
        let lines = Arc::new(self);
        let sorted = connections.map(move |connection| {
            let lines = lines.clone();
            async move {
                let Ok(socket) = connection else { return Some(connection) };
                let mut first = [0];
                timeout(HANDSHAKE_TIMEOUT, socket.peek(&mut first)).await.ok()?.ok()?;
                if first != [GREETING] {
                    return Some(Ok(socket));
                }
                tokio::spawn(lines.hold(socket.into_std().ok()?));
                None
            }
        });
        sorted.buffer_unordered(usize::MAX).filter_map(std::future::ready)
    }

    /// Ends when either side hangs up. A node that is stopping answers the running request first.
    async fn hold(self: Arc<Self>, socket: TcpStream) -> Option<()> {
        let _place = self.room.try_acquire().ok()?;
        let (hang_up, tls) = (HangUp(socket.try_clone().ok()?), self.tls.clone());
        let (lines, mut stopping) = (self.clone(), self.stopping.clone());
        let taken = spawn_blocking(move || Line::take(socket, tls.as_ref()));
        let line = tokio::select! {
            taken = timeout(HANDSHAKE_TIMEOUT, taken) => taken.ok()?.ok()?.ok()?,
            _ = stopping.changed() => return None,
        };
        let mut served = spawn_blocking(move || lines.serve(line));
        tokio::select! {
            served = &mut served => return served.ok()?.ok(),
            _ = stopping.changed() => hang_up.0.shutdown(Shutdown::Read).ok()?,
        }
        served.await.ok()?.ok()
    }

    fn serve(&self, mut line: Line) -> io::Result<()> {
        while let Ok(request) = line.receive(|bytes| LineRequest::decode(bytes)) {
            metrics::LINE_REQUESTS.inc();
            let response = request.ok().and_then(|request| request.kind).map(|it| self.answer(it));
            let response = response.filter(|response| response.encoded_len() <= MAX_MESSAGE_BYTES);
            line.send(&response.unwrap_or_default())?;
        }
        // A write that is on its way would otherwise be in doubt.
        line.send(&LineResponse { is_closed: true, ..LineResponse::default() })
    }

    fn answer(&self, request: Kind) -> LineResponse {
        let (node, mut response) = (&*self.node, LineResponse::default());
        match request {
            Kind::Get(bytes) => {
                response.get = contain_panic(|| node.get(decode(bytes)?)).to_field()
            }
            Kind::Scan(bytes) => {
                let (pieces, _labels) =
                    HeldLabels::made_by(|| contain_panic(|| scan(node, decode(bytes)?)));
                response.scan = match pieces {
                    Ok(pieces) => pieces.into_iter().map(|it| Answer::Ok(it).to_proto()).collect(),
                    Err(refusal) => vec![Answer::<ScanPiece>::Err(refusal).to_proto()],
                };
            }
            Kind::Write(bytes) => {
                let replicas = self.replicas.clone();
                let answer = decode(&bytes[..]).and_then(|request| {
                    let written = tokio::spawn(async move { replicas.write(request).await });
                    Ok(Handle::current().block_on(written).map_err(Error::internal)?)
                });
                response.write = answer.to_field();
            }
        }
        response
    }
}

/// Dropping it ends the wait of the line's thread.
struct HangUp(TcpStream);

impl Drop for HangUp {
    fn drop(&mut self) {
        // It fails only if the connection has ended already.
        self.0.shutdown(Shutdown::Both).ok();
    }
}

fn scan(node: &Node, request: ScanRequest) -> Answer<Vec<ScanPiece>> {
    let canceller = Canceller::after(MAX_SCAN_TIME);
    let (run, parts) = Run::admit(node, request, 1, canceller.clone())?;
    let (mut batches, mut bytes) = (Vec::new(), 0);
    for part in parts {
        let sent = run.execute(node, part, |batch| {
            bytes += batches.push_mut(batch).len();
            if bytes > MAX_SCAN_BYTES {
                canceller.cancel();
            }
        });
        if bytes > MAX_SCAN_BYTES {
            return Err(Code::ResultTooLarge.error("The result is too large for a line").into());
        }
        sent?;
    }
    // The first piece has all the figures, so that a reader who stops early has them too.
    let (mut progress, batches) = (run.progress(), batches.into_iter().map(Some).chain([None]));
    Ok(batches.map(|batch| ScanPiece { batch, progress: take(&mut progress) }).collect())
}
