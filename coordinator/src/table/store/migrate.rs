//! Reads the statistics of a catalog in format 1, which postcard encoded by position.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Deserialize;
use unnestdb_common::ids::{FieldId, TableId};
use unnestdb_common::types::Value;

use super::records::Record;
use crate::table::{Analysis, FieldStatistics, Histogram};

#[derive(Deserialize)]
enum OldRecord {
    Analysis { table: TableId, analysis: String },
}

type OldAnalysis = (u64, BTreeMap<FieldId, OldField>, BTreeMap<Vec<FieldId>, u64>);
type OldField = (u64, u64, f64, OldHistogram, Vec<Value>);
type OldHistogram = (Vec<(Value, f64)>, Vec<Value>, f64);

/// `None` if `json` is no such record.
pub(super) fn analysis_of_format_1(json: &[u8]) -> Option<Record> {
    let OldRecord::Analysis { table, analysis } = serde_json::from_slice(json).ok()?;
    let (rows, fields, combinations): OldAnalysis =
        postcard::from_bytes(&hex::decode(analysis).ok()?).ok()?;
    let fields = fields.into_iter().map(|(id, (distinct, nulls, length, histogram, sample))| {
        let (frequent, bounds, rest) = histogram;
        let histogram = Histogram { frequent, bounds, rest };
        (id, FieldStatistics { distinct, nulls, length, histogram, sample, ..<_>::default() })
    });
    let analysis = Arc::new(Analysis { rows, fields: fields.collect(), combinations });
    Some(Record::Analysis { table, analysis })
}
