//! Small reads, which all share one long-lived call to their node. Starting a call of its own would
//! cost such a read more than running it does.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use futures::StreamExt;
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::Status;
use tonic::transport::Channel;
use unnestdb_proto::link::MAX_MESSAGE_BYTES;
use unnestdb_proto::storage::coprocessor_client::CoprocessorClient;
use unnestdb_proto::storage::{QuickReply, QuickRequest, ScanReply};

type Reply = oneshot::Sender<Result<Vec<ScanReply>, Status>>;

/// The call is made at the first read, and again after it has ended.
#[derive(Default)]
pub struct QuickScans(Mutex<Option<mpsc::UnboundedSender<(Bytes, Reply)>>>);

impl QuickScans {
    /// All the replies to an encoded `ScanRequest`, or none if it needs a call of its own.
    pub async fn scan(&self, channel: &Channel, request: Bytes) -> Result<Vec<ScanReply>, Status> {
        let (reply, replies) = oneshot::channel();
        {
            let mut queue = self.0.lock();
            queue.take_if(|queue| queue.is_closed());
            // If the call has just ended, `reply` is dropped.
            let _ = queue.get_or_insert_with(|| start(channel.clone())).send((request, reply));
        }
        replies.await.unwrap_or(Ok(Vec::new()))
    }
}

fn start(channel: Channel) -> mpsc::UnboundedSender<(Bytes, Reply)> {
    let (queue, queued) = mpsc::unbounded_channel();
    let waiting = Arc::new(Mutex::new(HashMap::<u64, Reply>::new()));
    let (ending, ended) = oneshot::channel::<()>();
    let sent = waiting.clone();
    let requests = UnboundedReceiverStream::new(queued).take_until(ended).enumerate();
    let requests = requests.map(move |(number, (body, reply))| {
        sent.lock().insert(number as u64, reply);
        QuickRequest { number: number as u64, body }
    });
    tokio::spawn(async move {
        let _ending = ending;
        let mut client =
            CoprocessorClient::new(channel).max_decoding_message_size(MAX_MESSAGE_BYTES);
        let exchange = async {
            let mut stream = client.quick_scan(requests).await?.into_inner();
            while let Some(QuickReply { number, replies }) = stream.message().await? {
                // A read that was cancelled needs no reply.
                let _ = waiting.lock().remove(&number).map(|reply| reply.send(Ok(replies)));
            }
            Ok::<_, Status>(())
        };
        if let Err(status) = exchange.await {
            for (_, reply) in waiting.lock().drain() {
                let _ = reply.send(Err(status.clone()));
            }
        }
    });
    queue
}
