//! Converts our types to and from their protobuf messages in `proto/unnestdb/storage/v1`.
//!
//! Our types say more than a message can: an id is a newtype, a field is always there, and an enum
//! has no unknown value. [`Wire::from_proto`] checks all of that, so no other code has to. Most
//! conversions are one line of the `macros`, since a message names its fields as our type does.

mod expression;
mod macros;
mod membership;
mod read;
mod request;
mod task;
#[cfg(test)]
mod tests;
mod types;
mod write;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::sync::Arc;

use bytes::{Buf, Bytes};
use prost::Message;
pub use unnestdb_proto::storage as pb;

use crate::{Code, Error, Result};
pub use request::check_version;

/// The most levels of an expression or a task, which are evaluated by recursion. It is far above what
/// the parser lets a statement have, and leaves each level 4 KiB of a thread's stack.
const MAX_DEPTH: usize = crate::operators::STACK_BYTES / 4096;

/// A type that has a protobuf form.
pub trait Wire: Sized {
    /// A message, or the type of a message's field.
    type Proto;

    fn to_proto(&self) -> Self::Proto;

    fn from_proto(proto: Self::Proto) -> Result<Self>;

    /// For a message's field, which prost makes an `Option` if it holds another message.
    fn to_field<F: From<Self::Proto>>(&self) -> F {
        self.to_proto().into()
    }

    /// Fails if the field is missing.
    fn from_field(field: impl Field<Self::Proto>, name: &str) -> Result<Self> {
        Self::from_proto(field.content().ok_or_else(|| missing(name))?)
    }
}

/// A message's field that should hold a `T`.
pub trait Field<T> {
    fn content(self) -> Option<T>;
}

impl<T> Field<T> for T {
    fn content(self) -> Option<T> {
        Some(self)
    }
}

impl<T> Field<T> for Option<T> {
    fn content(self) -> Option<T> {
        self
    }
}

pub fn encode(value: &impl Wire<Proto: Message>) -> Bytes {
    value.to_proto().encode_to_vec().into()
}

/// Given `Bytes`, the result shares them and keeps all of them alive. Given a slice, it has copies.
pub fn decode<T: Wire<Proto: Message + Default>>(bytes: impl Buf) -> Result<T> {
    T::from_proto(parse(bytes)?)
}

/// As [`decode`], for a message that has no type of ours.
pub fn parse<M: Message + Default>(bytes: impl Buf) -> Result<M> {
    M::decode(bytes).map_err(malformed)
}

pub fn malformed(problem: impl Display) -> Error {
    Error::internal(format!("bad message: {problem}"))
}

pub fn missing(field: &str) -> Error {
    malformed(format_args!("its field `{field}` is missing"))
}

/// For an empty `oneof` or a strange enum value, which is how a later release's additions look.
pub fn unknown(what: impl Display) -> Error {
    Code::NotSupported.error(format!(
        "A message has {what} that this version of UnnestDB does not know. Run the same version on \
         all the members of the cluster"
    ))
}

/// The finished subtrees while a tree is built from its nodes in postfix order, each with its depth.
struct Postfix<T>(Vec<(T, usize)>);

impl<T> Postfix<T> {
    /// Adds the node that `build` makes of the last `arity` subtrees.
    fn push(&mut self, arity: usize, build: impl FnOnce(Vec<T>) -> T) -> Result<()> {
        let first = self.0.len().checked_sub(arity);
        let first = first.ok_or_else(|| malformed("a node lacks some of its inputs"))?;
        let depth = 1 + self.0[first..].iter().map(|(_, depth)| *depth).max().unwrap_or(0);
        if depth > MAX_DEPTH {
            let message = format!("The plan is too complex: it has more than {MAX_DEPTH} levels");
            return Err(Code::TooDeep.error(message));
        }
        let node = build(self.0.drain(first..).map(|(input, _)| input).collect());
        self.0.push((node, depth));
        Ok(())
    }

    fn finish(mut self) -> Result<T> {
        let root = self.0.pop().filter(|_| self.0.is_empty());
        root.map(|(root, _)| root).ok_or_else(|| malformed("its nodes do not form one tree"))
    }
}

/// The nodes of a tree, each after its inputs.
fn postfix<T>(root: &T, inputs: impl Fn(&T) -> &[T]) -> impl Iterator<Item = &T> {
    let (mut pending, mut reversed) = (vec![root], Vec::new());
    while let Some(node) = pending.pop() {
        reversed.push(node);
        pending.extend(inputs(node));
    }
    reversed.into_iter().rev()
}

macros::as_is!(bool, u32, u64, i64, String, Bytes);
macros::narrow!(u8 => u32, u16 => u32, usize => u64);

impl<T: Wire> Wire for Option<T> {
    type Proto = Option<T::Proto>;

    fn to_proto(&self) -> Self::Proto {
        self.as_ref().map(T::to_proto)
    }

    fn from_proto(proto: Self::Proto) -> Result<Self> {
        proto.map(T::from_proto).transpose()
    }
}

impl<T: Wire> Wire for Vec<T> {
    type Proto = Vec<T::Proto>;

    fn to_proto(&self) -> Self::Proto {
        self.iter().map(T::to_proto).collect()
    }

    fn from_proto(proto: Self::Proto) -> Result<Self> {
        proto.into_iter().map(T::from_proto).collect()
    }
}

impl<T: Wire + Ord> Wire for BTreeSet<T> {
    type Proto = Vec<T::Proto>;

    fn to_proto(&self) -> Self::Proto {
        self.iter().map(T::to_proto).collect()
    }

    fn from_proto(proto: Self::Proto) -> Result<Self> {
        proto.into_iter().map(T::from_proto).collect()
    }
}

impl<T: Wire> Wire for Arc<T> {
    type Proto = T::Proto;

    fn to_proto(&self) -> Self::Proto {
        T::to_proto(self)
    }

    fn from_proto(proto: Self::Proto) -> Result<Self> {
        T::from_proto(proto).map(Self::new)
    }
}

impl<T: Wire> Wire for Box<T> {
    type Proto = T::Proto;

    fn to_proto(&self) -> Self::Proto {
        T::to_proto(self)
    }

    fn from_proto(proto: Self::Proto) -> Result<Self> {
        T::from_proto(proto).map(Self::new)
    }
}

/// A value of a map with keys of type `K`. It says how the map travels: as a protobuf map, or as a
/// list of messages that each hold a key and its value.
pub trait MapValue<K>: Sized {
    type Entry;
    type Map: FromIterator<Self::Entry> + IntoIterator<Item = Self::Entry>;

    fn to_entry(key: &K, value: &Self) -> Self::Entry;

    fn from_entry(entry: Self::Entry) -> Result<(K, Self)>;
}

impl<K: Ord, V: MapValue<K>> Wire for BTreeMap<K, V> {
    type Proto = V::Map;

    fn to_proto(&self) -> Self::Proto {
        self.iter().map(|(key, value)| V::to_entry(key, value)).collect()
    }

    fn from_proto(proto: Self::Proto) -> Result<Self> {
        let mut map = Self::new();
        for entry in proto {
            let (key, value) = V::from_entry(entry)?;
            if map.insert(key, value).is_some() {
                return Err(malformed("it lists a key twice"));
            }
        }
        Ok(map)
    }
}
