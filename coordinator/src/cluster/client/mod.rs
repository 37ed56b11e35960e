//! The one client of a storage node. It reconnects by itself, and its errors name the node.
//!
//! Reads by key, scans and writes are each a [`Call`], which decides by itself whether one of the
//! `lines` or gRPC carries it. The other requests are methods of [`NodeClient`].

mod call;
mod lines;
mod requests;

use std::mem::replace;
use std::sync::Arc;
use std::{fmt, io, iter};

use parking_lot::Mutex;
use prost::Message;
use tokio::sync::watch;
use tonic::transport::Channel;
use tonic::{ConnectError, Response, Status};
use unnestdb_common::ids::NodeId;
use unnestdb_common::protocol::{
    AdminRequest, Answer, Description, DigestRequest, Digests, Duplicate, Header, Heartbeat,
    HeartbeatRequest, MemberCertificate, NodeStatus, Refusal, SealRequest, StatusRequest,
};
use unnestdb_common::wire::Wire;
use unnestdb_common::wire::pb::kv_client::KvClient;
use unnestdb_common::wire::pb::node_client::NodeClient as MembershipClient;
use unnestdb_common::{Code, Error, Result};
use unnestdb_proto::link::{self, MAX_MESSAGE_BYTES};
use unnestdb_proto::{Encoded, line};

use crate::metrics;
pub use call::Call;
use lines::Lines;
pub use requests::Scan;

/// The client of whichever node is at one address.
pub struct NodeClient {
    pub address: String,
    /// The node that is expected there, for messages.
    pub id: Mutex<Option<NodeId>>,
    channel: Channel,
    /// For heartbeats, so that they never queue behind data.
    side_channel: Channel,
    lines: Arc<Lines>,
    is_hung_up: watch::Sender<bool>,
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

    /// While the node is hung up on, every request that would have to wait for it counts as lost.
    pub fn set_hung_up(&self, is_hung_up: bool) {
        self.is_hung_up.send_if_modified(|was| replace(was, is_hung_up) != is_hung_up);
    }

    fn is_hung_up(&self) -> bool {
        *self.is_hung_up.borrow()
    }

    /// It is sent to a node that is hung up on too, since its response is what ends that.
    pub async fn heartbeat(&self, heartbeat: Option<Heartbeat>) -> Answer<Description> {
        let mut client = MembershipClient::new(self.side_channel.clone());
        match client.heartbeat(encoded(&HeartbeatRequest(heartbeat))).await {
            Ok(response) => self.open(response.into_inner()),
            Err(status) if status.code() == tonic::Code::Unimplemented => {
                Err(Refusal::unavailable(format!(
                    "Cannot use {self}: it does not speak this version of the storage protocol; run \
                     the same version of UnnestDB on all the members of the cluster"
                )))
            }
            Err(status) => Err(self.lost(&status)),
        }
    }

    pub async fn admin(&self, request: &AdminRequest) -> Answer<()> {
        self.unary(MembershipClient::new(self.channel.clone()).admin(encoded(request))).await
    }

    pub async fn status(&self, header: Header) -> Answer<NodeStatus> {
        let request = encoded(&StatusRequest { header });
        self.unary(MembershipClient::new(self.channel.clone()).status(request)).await
    }

    pub async fn seal(&self, request: &SealRequest) -> Answer<Option<Duplicate>> {
        self.unary(self.kv().seal(encoded(request))).await
    }

    pub async fn digests(&self, request: &DigestRequest) -> Answer<Digests> {
        self.unary(self.kv().digest(encoded(request))).await
    }

    fn kv(&self) -> KvClient<Channel> {
        KvClient::new(self.channel.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    /// Waits for a call that has one response.
    async fn unary<T, M>(
        &self,
        call: impl Future<Output = Result<Response<M>, Status>>,
    ) -> Answer<T>
    where
        Answer<T>: Wire<Proto = M>,
    {
        self.open(self.unless_hung_up(call).await?.into_inner())
    }

    async fn unless_hung_up<T>(&self, call: impl Future<Output = Result<T, Status>>) -> Answer<T> {
        let mut is_hung_up = self.is_hung_up.subscribe();
        let outcome = tokio::select! {
            biased;
            outcome = call => outcome,
            _ = is_hung_up.wait_for(|is| *is) => Err(Status::aborted("it has stopped answering")),
        };
        outcome.map_err(|status| self.lost(&status))
    }

    fn open<T, M>(&self, response: M) -> Answer<T>
    where
        Answer<T>: Wire<Proto = M>,
    {
        Answer::from_proto(response)?.map_err(|refusal| self.attribute(refusal))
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

    /// The refusal for a call that broke off.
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

fn encoded<T: Wire<Proto: Message>>(request: &T) -> Encoded<T::Proto> {
    Encoded::new(&request.to_proto())
}

fn tls_error<'a>(cause: &'a (dyn std::error::Error + 'static)) -> Option<&'a rustls::Error> {
    cause.downcast_ref::<io::Error>()?.get_ref()?.downcast_ref()
}

fn causes(status: &Status) -> impl Iterator<Item = &(dyn std::error::Error + 'static)> {
    iter::successors(std::error::Error::source(status), |cause| cause.source())
}
