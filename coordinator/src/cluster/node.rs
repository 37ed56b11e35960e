//! The connection to whichever storage node is at one address. It reconnects by itself, and its
//! errors name the node.

use std::mem::replace;
use std::sync::Arc;
use std::{fmt, io, iter};

use bytes::Bytes;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::watch;
use tonic::transport::Channel;
use tonic::{ConnectError, Response, Status, Streaming};
use unnestdb_common::ids::NodeId;
use unnestdb_common::protocol::{
    self, Answer, Bulletin, Description, DigestRequest, Digests, Duplicate, Header,
    MemberCertificate, NodeStatus, OrderRequest, Progress, Refusal, SealRequest, WriteReply,
    WriteRequest,
};
use unnestdb_common::{Code, Error, Result};
use unnestdb_proto::line;
use unnestdb_proto::link::{self, MAX_MESSAGE_BYTES};
use unnestdb_proto::storage::coprocessor_client::CoprocessorClient;
use unnestdb_proto::storage::kv_client::KvClient;
use unnestdb_proto::storage::node_client::NodeClient as MembershipClient;
use unnestdb_proto::storage::{Payload, ScanReply};

use super::lines::Lines;
use crate::metrics;

pub struct NodeClient {
    pub address: String,
    /// The node that is expected there, for messages.
    pub id: Mutex<Option<NodeId>>,
    channel: Channel,
    /// For descriptions, so that they never queue behind data.
    side_channel: Channel,
    pub(super) lines: Arc<Lines>,
    is_hung_up: watch::Sender<bool>,
}

/// One reply of a scan.
pub struct ScanPiece {
    /// `None` ends the scan.
    pub batch: Option<Bytes>,
    pub progress: Progress,
    /// The reply's size on the network.
    pub bytes: usize,
}

impl NodeClient {
    /// Must be called within the runtime. It connects at the first request.
    pub fn new(address: &str, member: Option<&MemberCertificate>) -> Result<Self> {
        let tls = member.map(|MemberCertificate { authority, certificate, key }| {
            let name = MemberCertificate::NAME;
            let for_lines = line::Tls::new(name, authority, certificate, key);
            Ok::<_, Error>((
                link::tls(name, authority, certificate, key),
                for_lines.map_err(Error::internal)?,
            ))
        });
        let (tls, line_tls) = tls.transpose()?.unzip();
        let malformed =
            || Code::WrongArguments.error(format!("'{address}' is not a storage node's host:port"));
        let dial = || link::dial(address, tls.as_ref()).ok_or_else(malformed);
        Ok(Self {
            address: address.to_owned(),
            id: Mutex::default(),
            channel: dial()?,
            side_channel: dial()?,
            lines: Lines::new(address, line_tls),
            is_hung_up: watch::Sender::default(),
        })
    }

    /// While it is, every request that would have to wait for the node counts as lost.
    pub fn set_hung_up(&self, is_hung_up: bool) {
        self.is_hung_up.send_if_modified(|was| replace(was, is_hung_up) != is_hung_up);
    }

    pub fn is_hung_up(&self) -> bool {
        *self.is_hung_up.borrow()
    }

    pub async fn describe(&self, bulletin: Option<Bulletin>) -> Answer<Description> {
        let payload = Payload { body: protocol::encode(&bulletin)? };
        let mut client = MembershipClient::new(self.side_channel.clone());
        let reply = client.describe(payload).await.map_err(|status| self.lost(&status))?;
        self.open(&reply.into_inner().body)
    }

    pub async fn obey(&self, request: &OrderRequest) -> Answer<()> {
        self.ask(request, |channel, body| async { MembershipClient::new(channel).obey(body).await })
            .await
    }

    pub async fn status(&self, header: Header) -> Answer<NodeStatus> {
        self.ask(&header, |channel, body| async {
            MembershipClient::new(channel).status(body).await
        })
        .await
    }

    /// Answers an encoded `GetRequest`.
    pub async fn get(&self, request: Bytes) -> Answer<Vec<Vec<Option<Bytes>>>> {
        let reply = self.call(request, |channel, body| async { kv(channel).get(body).await });
        self.open(&reply.await?.body)
    }

    pub async fn seal(&self, request: &SealRequest) -> Answer<Option<Duplicate>> {
        self.ask(request, |channel, body| async { kv(channel).seal(body).await }).await
    }

    pub async fn digests(&self, request: &DigestRequest) -> Answer<Digests> {
        self.ask(request, |channel, body| async { kv(channel).digest(body).await }).await
    }

    /// Gives an answer for each command.
    pub async fn write(&self, request: &WriteRequest) -> WriteReply {
        let reply = self.ask(request, |channel, body| async { kv(channel).write(body).await });
        let (answers, otherwise): (WriteReply, _) = match reply.await {
            Ok(answers) => (answers, Error::internal("a command got no answer").into()),
            Err(refusal) => (Vec::new(), refusal),
        };
        let answers = answers.into_iter().map(|answer| answer.map_err(|why| self.attribute(why)));
        answers.chain(iter::repeat(Err(otherwise))).take(request.commands.len()).collect()
    }

    /// Starts an encoded `ScanRequest`. Dropping the stream stops the node's work.
    pub async fn scan(&self, request: Bytes) -> Answer<Streaming<ScanReply>> {
        let send = |channel, payload| async {
            let client = CoprocessorClient::new(channel);
            client.max_decoding_message_size(MAX_MESSAGE_BYTES).scan(payload).await
        };
        self.call(request, send).await
    }

    /// The next reply of a scan that has not had its last.
    pub async fn next_piece(&self, scan: &mut Streaming<ScanReply>) -> Answer<ScanPiece> {
        let reply = self.unless_hung_up(scan.message()).await.map_err(|why| self.lost(&why))?;
        let ScanReply { progress, batch } =
            reply.ok_or_else(|| self.lost(&Status::aborted("its reply broke off")))?;
        let bytes = progress.len() + batch.as_ref().map_or(0, Bytes::len);
        Ok(ScanPiece { batch, progress: self.open(&progress)?, bytes })
    }

    async fn ask<T: DeserializeOwned, F: Future<Output = Result<Response<Payload>, Status>>>(
        &self,
        request: &impl Serialize,
        send: impl Fn(Channel, Payload) -> F,
    ) -> Answer<T> {
        self.open(&self.call(protocol::encode(request)?, send).await?.body)
    }

    async fn call<T, F: Future<Output = Result<Response<T>, Status>>>(
        &self,
        body: Bytes,
        send: impl Fn(Channel, Payload) -> F,
    ) -> Answer<T> {
        let response = self.unless_hung_up(send(self.channel.clone(), Payload { body })).await;
        response.map(Response::into_inner).map_err(|status| self.lost(&status))
    }

    async fn unless_hung_up<T>(
        &self,
        call: impl Future<Output = Result<T, Status>>,
    ) -> Result<T, Status> {
        let mut is_hung_up = self.is_hung_up.subscribe();
        tokio::select! {
            biased;
            outcome = call => outcome,
            _ = is_hung_up.wait_for(|is| *is) => Err(Status::aborted("it has stopped answering")),
        }
    }

    fn open<T: DeserializeOwned>(&self, answer: &[u8]) -> Answer<T> {
        protocol::decode::<Answer<T>>(answer)?.map_err(|refusal| self.attribute(refusal))
    }

    /// Names this node in a refusal that is about the node or the lease. SQL errors stay as they are.
    fn attribute(&self, mut refusal: Refusal) -> Refusal {
        // Another replica may be sound.
        if let Refusal::Failed(error) = &refusal
            && error.code == Code::Damaged
        {
            refusal = Refusal::Unavailable(error.clone());
        }
        if let Refusal::Deposed(error) | Refusal::Unavailable(error) | Refusal::Lost(error) =
            &mut refusal
        {
            error.message = format!("Request refused by {self}: {}", error.message);
        }
        refusal
    }

    fn lost(&self, status: &Status) -> Refusal {
        metrics::NODE_FAILURES.with_label_values(&[&self.address]).inc();
        let cause = match causes(status).find_map(tls_error) {
            Some(rustls::Error::InvalidCertificate(_)) => "it has another cluster secret".into(),
            Some(rustls::Error::InvalidMessage(_)) => "it has no cluster secret".into(),
            _ => causes(status).last().map_or(status.message().into(), ToString::to_string),
        };
        let message = format!("Cannot reach {self}: {cause}");
        let was_never_sent = causes(status).any(|cause| cause.is::<ConnectError>());
        if was_never_sent { Refusal::unavailable(message) } else { Refusal::lost(message) }
    }
}

impl fmt::Display for NodeClient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self.id.lock() {
            Some(id) => write!(f, "storage node {id} at {}", self.address),
            None => write!(f, "the storage node at {}", self.address),
        }
    }
}

fn kv(channel: Channel) -> KvClient<Channel> {
    KvClient::new(channel).max_decoding_message_size(MAX_MESSAGE_BYTES)
}

fn tls_error<'a>(cause: &'a (dyn std::error::Error + 'static)) -> Option<&'a rustls::Error> {
    cause.downcast_ref::<io::Error>()?.get_ref()?.downcast_ref()
}

fn causes(status: &Status) -> impl Iterator<Item = &(dyn std::error::Error + 'static)> {
    iter::successors(std::error::Error::source(status), |cause| cause.source())
}
