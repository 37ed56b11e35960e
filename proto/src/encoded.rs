//! A request that stays encoded on its way through gRPC.
//!
//! A sender encodes it once, on its own thread, however often it is sent. A node decodes it on the
//! thread that serves it, so a large one never holds up the threads that move bytes.

use std::marker::PhantomData;

use prost::bytes::{Buf, BufMut, Bytes};
use prost::encoding::{DecodeContext, WireType};
use prost::{DecodeError, Message};

/// The bytes of an `M`. On the network it is that message and nothing else.
#[derive(Clone, Debug, Default)]
pub struct Encoded<M> {
    pub bytes: Bytes,
    message: PhantomData<fn() -> M>,
}

impl<M: Message> Encoded<M> {
    pub fn new(message: &M) -> Self {
        Bytes::from(message.encode_to_vec()).into()
    }
}

impl<M> From<Bytes> for Encoded<M> {
    fn from(bytes: Bytes) -> Self {
        Self { bytes, message: PhantomData }
    }
}

impl<M> Message for Encoded<M> {
    fn encode_raw(&self, buffer: &mut impl BufMut) {
        buffer.put_slice(&self.bytes);
    }

    fn encoded_len(&self) -> usize {
        self.bytes.len()
    }

    fn merge(&mut self, mut buffer: impl Buf) -> Result<(), DecodeError> {
        self.bytes = buffer.copy_to_bytes(buffer.remaining());
        Ok(())
    }

    fn merge_field(
        &mut self,
        _: u32,
        _: WireType,
        _: &mut impl Buf,
        _: DecodeContext,
    ) -> Result<(), DecodeError> {
        unreachable!("`merge` takes the whole message, and no message has an `Encoded` field")
    }

    fn clear(&mut self) {
        self.bytes.clear();
    }
}
