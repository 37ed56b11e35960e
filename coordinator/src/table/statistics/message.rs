//! An analysis as its protobuf message, which the catalog's JSON holds in base64.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use itertools::Itertools;
use serde::{Deserialize, Deserializer, Serializer, de};
use unnestdb_common::Result;
use unnestdb_common::ids::FieldId;
use unnestdb_common::types::Value;
use unnestdb_common::wire::{self, Wire, pb};

use super::{Analysis, FieldStatistics, Histogram};

pub fn serialize<S: Serializer>(analysis: &Analysis, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&BASE64_STANDARD.encode(wire::encode(analysis)))
}

pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Arc<Analysis>, D::Error> {
    let bytes = BASE64_STANDARD.decode(String::deserialize(from)?).map_err(de::Error::custom)?;
    wire::decode(&bytes[..]).map_err(de::Error::custom)
}

impl Wire for Analysis {
    type Proto = pb::Analysis;

    fn to_proto(&self) -> pb::Analysis {
        let combinations = self.combinations.iter().map(|(fields, &distinct)| {
            pb::analysis::Combination { fields: fields.to_proto(), distinct }
        });
        pb::Analysis {
            rows: self.rows,
            fields: self
                .fields
                .iter()
                .map(|(id, field)| (id.to_proto(), field.to_proto()))
                .collect(),
            combinations: combinations.collect(),
        }
    }

    fn from_proto(proto: pb::Analysis) -> Result<Self> {
        let fields = (proto.fields.into_iter())
            .map(|(id, field)| Ok((FieldId::from_proto(id)?, Wire::from_proto(field)?)));
        let combinations = (proto.combinations.into_iter())
            .map(|each| Vec::from_proto(each.fields).map(|fields| (fields, each.distinct)));
        Ok(Self {
            rows: proto.rows,
            fields: fields.collect::<Result<_>>()?,
            combinations: combinations.try_collect()?,
        })
    }
}

impl Wire for FieldStatistics {
    type Proto = pb::FieldStatistics;

    fn to_proto(&self) -> pb::FieldStatistics {
        let Self { distinct, nulls, length, .. } = *self;
        let (histogram, sample) = (self.histogram.to_field(), self.sample.to_proto());
        pb::FieldStatistics { distinct, nulls, length, histogram, sample }
    }

    fn from_proto(proto: pb::FieldStatistics) -> Result<Self> {
        let pb::FieldStatistics { distinct, nulls, length, histogram, sample } = proto;
        let (histogram, sample) =
            (Histogram::from_field(histogram, "histogram")?, Vec::from_proto(sample)?);
        Ok(Self { distinct, nulls, length, histogram, sample, ..Self::default() })
    }
}

impl Wire for Histogram {
    type Proto = pb::Histogram;

    fn to_proto(&self) -> pb::Histogram {
        let frequent = (self.frequent.iter()).map(|(value, share)| pb::histogram::Frequent {
            value: value.to_field(),
            share: *share,
        });
        pb::Histogram {
            frequent: frequent.collect(),
            bounds: self.bounds.to_proto(),
            rest: self.rest,
        }
    }

    fn from_proto(proto: pb::Histogram) -> Result<Self> {
        let frequent = (proto.frequent.into_iter())
            .map(|each| Value::from_field(each.value, "value").map(|value| (value, each.share)));
        let bounds = Vec::from_proto(proto.bounds)?;
        Ok(Self { frequent: frequent.try_collect()?, bounds, rest: proto.rest })
    }
}
