//! How a read by key, a write and a scan travel, on a line and over gRPC.

use std::collections::VecDeque;

use bytes::Bytes;
use prost::Message;
use tonic::{Status, Streaming};
use unnestdb_common::protocol::{
    Answer, GetReply, GetRequest, Refusal, ScanPiece, ScanRequest, WriteReply, WriteRequest,
};
use unnestdb_common::wire::pb::coprocessor_client::CoprocessorClient;
use unnestdb_common::wire::pb::line_request::Kind;
use unnestdb_common::wire::pb::{LineResponse, ScanResponse};
use unnestdb_proto::Encoded;
use unnestdb_proto::link::MAX_MESSAGE_BYTES;

use super::NodeClient;
use super::call::Request;

impl Request for GetRequest {
    type Reply = GetReply;

    fn on_line(request: Bytes) -> Kind {
        Kind::Get(request)
    }

    fn from_line(node: &NodeClient, response: LineResponse) -> Option<Answer<GetReply>> {
        response.get.map(|response| node.open(response))
    }

    async fn over_grpc(node: &NodeClient, request: Bytes) -> Answer<GetReply> {
        node.unary(node.kv().get(Encoded::from(request))).await
    }
}

impl Request for WriteRequest {
    type Reply = WriteReply;

    const IS_WRITE: bool = true;

    fn on_line(request: Bytes) -> Kind {
        Kind::Write(request)
    }

    fn from_line(node: &NodeClient, response: LineResponse) -> Option<Answer<WriteReply>> {
        response.write.map(|response| node.open(response).map(|reply| attribute_each(node, reply)))
    }

    async fn over_grpc(node: &NodeClient, request: Bytes) -> Answer<WriteReply> {
        let reply = node.unary(node.kv().write(Encoded::from(request))).await?;
        Ok(attribute_each(node, reply))
    }

    /// That this attempt changed nothing says nothing about the first.
    fn after_doubt(answer: Answer<WriteReply>) -> Answer<WriteReply> {
        let doubt = |refusal| match refusal {
            Refusal::Unavailable(cause) | Refusal::Deposed(cause) => Refusal::Lost(cause),
            other => other,
        };
        Ok(answer.map_err(doubt)?.into_iter().map(|answer| answer.map_err(doubt)).collect())
    }
}

fn attribute_each(node: &NodeClient, reply: WriteReply) -> WriteReply {
    reply.into_iter().map(|answer| answer.map_err(|why| node.attribute(why))).collect()
}

/// A scan that the node has admitted. Dropping it stops the node's work.
pub struct Scan {
    /// The pieces that have come and have not been taken, each with its size on the network.
    pub arrived: VecDeque<(ScanPiece, usize)>,
    /// `None` if the whole scan came at once.
    stream: Option<Streaming<ScanResponse>>,
}

impl Scan {
    /// The next piece of a scan that has not had its last, and its size on the network.
    pub async fn next(&mut self, node: &NodeClient) -> Answer<(ScanPiece, usize)> {
        if let Some(piece) = self.arrived.pop_front() {
            return Ok(piece);
        }
        let response = match &mut self.stream {
            Some(stream) => node.unless_hung_up(stream.message()).await?,
            None => None,
        };
        open_piece(
            node,
            response.ok_or_else(|| node.lost(&Status::aborted("its reply broke off")))?,
        )
    }
}

impl Request for ScanRequest {
    type Reply = Scan;

    fn on_line(request: Bytes) -> Kind {
        Kind::Scan(request)
    }

    fn from_line(
        node: &NodeClient,
        LineResponse { scan, .. }: LineResponse,
    ) -> Option<Answer<Scan>> {
        (!scan.is_empty()).then(|| {
            let pieces = scan.into_iter().map(|response| open_piece(node, response));
            Ok(Scan { arrived: pieces.collect::<Answer<_>>()?, stream: None })
        })
    }

    /// It waits for the first piece, since only that can be a refusal for locks.
    async fn over_grpc(node: &NodeClient, request: Bytes) -> Answer<Scan> {
        let client = CoprocessorClient::new(node.channel.clone());
        let mut client = client.max_decoding_message_size(MAX_MESSAGE_BYTES);
        let call = client.scan(Encoded::from(request));
        let stream = Some(node.unless_hung_up(call).await?.into_inner());
        let mut scan = Scan { arrived: VecDeque::new(), stream };
        let first = scan.next(node).await?;
        scan.arrived.push_back(first);
        Ok(scan)
    }
}

fn open_piece(node: &NodeClient, response: ScanResponse) -> Answer<(ScanPiece, usize)> {
    let bytes = response.encoded_len();
    Ok((node.open(response)?, bytes))
}
