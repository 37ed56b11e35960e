//! The rows that one span of keys held when it was loaded, and how they are loaded.

use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;

use bytes::Bytes;
use itertools::Itertools;
use unnestdb_common::Result;
use unnestdb_common::codec::suffix;
use unnestdb_common::codec::{RowDecoder, Span};
use unnestdb_common::ids::{FieldId, ShardId, Timestamp};
use unnestdb_common::task::ScanColumn;
use unnestdb_common::types::{DataType, Value};

use super::{Keys, Packed, Size};
use crate::engine::Engine;
use crate::mvcc::{LATEST, sweep};

/// Some rows, with a column for each of a scan's fields.
pub struct Block {
    pub rows: usize,
    /// A row's average size in RocksDB.
    pub row_bytes: usize,
    pub keys: Arc<Keys>,
    pub columns: Vec<Arc<Packed>>,
}

#[derive(Clone)]
pub struct Segment {
    pub span: Span,
    /// The latest commit among its rows and deletions. An older snapshot cannot use it.
    pub newest: Timestamp,
    pub keys: Arc<Keys>,
    row_bytes: usize,
    columns: Vec<(Field, Arc<Packed>)>,
}

/// All that decides what a column holds.
type Field = (FieldId, DataType, Value);

fn field_of(scanned: &ScanColumn) -> Field {
    (scanned.field, scanned.column.ty, scanned.missing.clone())
}

impl Segment {
    /// Reads the newest rows from the start of `span`, up to its end or to `limit`.
    pub fn load(
        engine: &Engine,
        shard: ShardId,
        span: &Span,
        fields: &[ScanColumn],
        limit: Size,
    ) -> Result<Self> {
        let fields = fields.iter().unique_by(|scanned| field_of(scanned)).cloned().collect_vec();
        let mut decoder = RowDecoder::new(&fields, limit.rows);
        let (mut keys, mut newest, mut end) = (Keys::default(), Timestamp(0), None);
        // Deleted keys count too, since they take as long to read.
        let (mut visited, mut bytes) = (0, 0);
        sweep(engine, shard, span, LATEST, |version| {
            if visited >= limit.rows || bytes > limit.bytes {
                end = Some(Bytes::copy_from_slice(version.key));
                return Ok(Break(()));
            }
            visited += 1;
            newest = newest.max(version.commit);
            if let Some(row) = version.value {
                bytes += version.key.len() + row.len();
                keys.push(suffix(version.key));
                decoder.push(row)?;
            }
            Ok(Continue(()))
        })?;
        keys.shrink_to_fit();
        let start = Bytes::copy_from_slice(&span.start);
        Ok(Self {
            span: Span { start, end: end.unwrap_or_else(|| span.end.clone()) },
            newest,
            row_bytes: bytes / keys.rows().max(1),
            keys: Arc::new(keys),
            columns: pack(&fields, decoder)?,
        })
    }

    /// This segment with all of `fields`, of which it reads the missing ones in one pass.
    ///
    /// A transaction may have committed since the load with a timestamp below `newest`, and a version
    /// that a later one replaced may have been collected. Whatever is read for such a key does no
    /// harm: the delta overrides it for every snapshot that is served.
    pub fn widened(&self, engine: &Engine, shard: ShardId, fields: &[ScanColumn]) -> Result<Self> {
        let missing = fields.iter().filter(|scanned| self.column(scanned).is_none());
        let missing = missing.unique_by(|scanned| field_of(scanned)).cloned().collect_vec();
        let rows = self.keys.rows();
        let mut decoder = RowDecoder::new(&missing, rows);
        if rows > 0 {
            sweep(engine, shard, &self.span, self.newest, |version| {
                let key = suffix(version.key);
                while decoder.rows() < rows && self.keys.get(decoder.rows()) < key {
                    decoder.push(&[])?;
                }
                if self.keys.has_at(decoder.rows(), key) {
                    decoder.push(version.value.unwrap_or_default())?;
                }
                Ok(if decoder.rows() < rows { Continue(()) } else { Break(()) })
            })?;
        }
        (decoder.rows()..rows).try_for_each(|_| decoder.push(&[]))?;
        let mut segment = self.clone();
        segment.columns.extend(pack(&missing, decoder)?);
        Ok(segment)
    }

    /// Gives `None` if one of `fields` is not loaded.
    pub fn block(&self, fields: &[ScanColumn]) -> Option<Block> {
        let columns = fields.iter().map(|scanned| self.column(scanned).cloned());
        Some(Block {
            columns: columns.collect::<Option<_>>()?,
            rows: self.keys.rows(),
            row_bytes: self.row_bytes,
            keys: self.keys.clone(),
        })
    }

    pub fn has(&self, fields: &[ScanColumn]) -> bool {
        fields.iter().all(|scanned| self.column(scanned).is_some())
    }

    fn column(&self, scanned: &ScanColumn) -> Option<&Arc<Packed>> {
        let found = self.columns.iter().find(|((id, ty, missing), _)| {
            (*id, *ty, missing) == (scanned.field, scanned.column.ty, &scanned.missing)
        });
        found.map(|(_, column)| column)
    }

    pub fn memory(&self) -> usize {
        let columns = self.columns.iter().map(|(_, column)| column.memory());
        size_of::<Self>()
            + self.span.start.len()
            + self.span.end.len()
            + self.keys.memory()
            + self.columns.capacity() * size_of::<(Field, Arc<Packed>)>()
            + columns.sum::<usize>()
    }
}

fn pack(fields: &[ScanColumn], decoder: RowDecoder) -> Result<Vec<(Field, Arc<Packed>)>> {
    // An array can give back its spare room only once the batch no longer shares it.
    let arrays = decoder.finish().arrays().to_vec();
    let columns = fields.iter().zip(arrays).map(|(scanned, array)| {
        Ok((field_of(scanned), Arc::new(Packed::new(array, scanned.column.ty)?)))
    });
    columns.collect()
}
