//! Stores a [`Value`] with a double as its bits, so that it comes back exactly.

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use unnestdb_common::Result;
use unnestdb_common::types::Value;

#[derive(Serialize, Deserialize)]
enum Stored {
    DoubleBits(u64),
    Value(Value),
}

pub fn serialize<S: Serializer>(value: &Value, serializer: S) -> Result<S::Ok, S::Error> {
    match value {
        Value::Double(double) => Stored::DoubleBits(double.to_bits()).serialize(serializer),
        other => Stored::Value(other.clone()).serialize(serializer),
    }
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Value, D::Error> {
    Ok(match Stored::deserialize(deserializer)? {
        Stored::DoubleBits(bits) => Value::Double(f64::from_bits(bits)),
        Stored::Value(value) => value,
    })
}
