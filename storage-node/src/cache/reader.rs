//! One scan's way through what is cached of one shard, and the choice of what to load for it.

use std::sync::Arc;

use unnestdb_common::Result;
use unnestdb_common::codec::Span;
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::ShardScan;
use unnestdb_common::task::ScanColumn;

use super::segment::Segment;
use super::space::{Place, Space};
use super::store::{Permit, SpaceId, Tick};
use super::{Block, Cache, Delta};
use crate::engine::Engine;
use crate::mvcc::Direction;

/// So many spans in one shard are a join's lookups, which are likely to come again.
const MANY_SPANS: usize = 128;
/// Starting a read in RocksDB costs about as much as so many rows.
const SEEK_ROWS: usize = 16;
/// Narrow reads have paid for a segment once they have cost this share of its rows.
const PAID_SHARE: usize = 8;

pub enum Found {
    /// The snapshot's rows in `span` are those of `block`, under the changes that it sees in `delta`.
    Cached { span: Span, block: Block, delta: Arc<Delta> },
    /// These keys must be read from RocksDB.
    Uncached(Span),
}

/// What a scan may load.
#[derive(Clone, Copy, PartialEq)]
enum Reach {
    /// Only what is no larger than a head, and only while there is spare room. One that comes after
    /// many others goes on as `Lookups`.
    Narrow,
    /// Segments, while there is spare room.
    Lookups,
    /// Segments, for which it may evict others.
    Wide,
    /// Nothing, since something that it loaded could not be kept.
    Refused,
}

pub struct Reader<'a> {
    cache: &'a Cache,
    engine: &'a Engine,
    shard: ShardId,
    /// The span of the keyspace.
    whole: Span,
    snapshot: Timestamp,
    tick: Tick,
    reach: Reach,
    permit: Option<Permit>,
    uncached_rows: usize,
    /// The scan's current span, from where it was last served or entered. A range that proves to be
    /// wide is loaded from there, so that all of it is cached the next time.
    entered: Option<Span>,
}

impl Cache {
    /// A reader for an admitted scan, unless that leaves `whole`, the span of its keyspace.
    pub fn reader<'a>(
        &'a self,
        engine: &'a Engine,
        scan: &ShardScan,
        whole: &Span,
        snapshot: Timestamp,
        tick: Tick,
    ) -> Option<Reader<'a>> {
        let (first, last) = (scan.spans.first()?, scan.spans.last()?);
        let reach = match scan.spans.len() {
            MANY_SPANS.. => Reach::Lookups,
            _ if first == whole => Reach::Wide,
            _ => Reach::Narrow,
        };
        (whole.start <= first.start && last.end <= whole.end).then(|| Reader {
            cache: self,
            engine,
            shard: scan.shard,
            whole: whole.clone(),
            snapshot,
            tick,
            reach,
            permit: None,
            uncached_rows: 0,
            entered: None,
        })
    }
}

impl Reader<'_> {
    /// Where to read the first keys of a walk through `span`.
    pub fn find(
        &mut self,
        span: &Span,
        direction: Direction,
        fields: &[ScanColumn],
    ) -> Result<Found> {
        if self.entered.as_ref().is_none_or(|entered| entered.end != span.end) {
            self.entered = Some(span.clone());
        }
        loop {
            let (place, load) = self.look(span, direction, fields);
            if load.is_none() {
                return Ok(self.serve(place, span, fields));
            }
            let permit = self.permit.take();
            let Some(permit) =
                permit.or_else(|| self.cache.store.lock().permit(self.id(), self.tick))
            else {
                self.reach = Reach::Refused;
                continue;
            };
            let loaded = self.load(&permit, span, direction, fields)?;
            self.permit = Some(permit);
            if let Some(place) = loaded {
                return Ok(self.serve(place, span, fields));
            }
        }
    }

    /// How many more rows the scan should read from RocksDB before it asks again.
    pub fn uncached_allowance(&self) -> usize {
        match self.reach {
            Reach::Narrow => self.cache.limits.head.rows.saturating_sub(self.uncached_rows).max(1),
            _ => usize::MAX,
        }
    }

    /// Counts rows that the scan had to read from RocksDB. Enough of them show that it is wide.
    pub fn count_uncached(&mut self, rows: usize) {
        self.uncached_rows += rows;
        if self.reach != Reach::Narrow {
            return;
        }
        if self.uncached_rows >= self.cache.limits.head.rows {
            self.reach = Reach::Wide;
        } else {
            self.cache.store.lock().change(self.id(), |it| it.narrow_rows += SEEK_ROWS + rows);
        }
    }

    /// Whether it is narrow, and its like have paid for a load.
    fn is_frequent(&self, space: &Space) -> bool {
        self.reach == Reach::Narrow
            && space.narrow_rows >= self.cache.limits.segment.rows / PAID_SHARE
    }

    /// What lies at the start of the walk, and the span to load for it, if one should be.
    fn look(
        &self,
        span: &Span,
        direction: Direction,
        fields: &[ScanColumn],
    ) -> (Place, Option<Span>) {
        let (limits, store) = (&self.cache.limits, self.cache.store.lock());
        let place = match store.space(self.id()) {
            Some(space) => space.locate(span, direction, &self.whole),
            None => Place::Gap(self.whole.clone()),
        };
        let is_frequent = store.space(self.id()).is_some_and(|space| self.is_frequent(space));
        let (loads_any, loads_small) = match self.reach {
            Reach::Narrow if !is_frequent => (false, store.spare() >= 2 * limits.head.bytes),
            Reach::Narrow | Reach::Lookups => {
                (store.spare() >= limits.segment.bytes, store.spare() >= 2 * limits.head.bytes)
            }
            Reach::Wide => (true, true),
            Reach::Refused => (false, false),
        };
        let load = match &place {
            Place::Segment(segment, _) => {
                let loads = loads_any || loads_small && segment.keys.rows() <= limits.head.rows;
                let lacks = segment.newest <= self.snapshot && !segment.has(fields);
                (loads && lacks).then(|| segment.span.clone())
            }
            // A segment is loaded forward, so a backward walk could not tell where to begin it.
            Place::Gap(gap) if loads_any && direction == Direction::Forward => {
                // From wherever each began, narrow reads would cut a small gap into shreds. So they
                // try its start, and load from their own keys only if that segment ends short.
                let entered = if is_frequent { gap } else { self.entered.as_ref().unwrap_or(span) };
                let entered = &entered.start;
                Some(Span { start: entered.max(&gap.start).clone(), end: gap.end.clone() })
            }
            // The head may well be all that there is.
            Place::Gap(gap) => {
                let is_untried = *gap == self.whole && self.permit.is_none();
                (loads_small && is_untried).then(|| gap.clone())
            }
        };
        (place, load)
    }

    /// Loads one segment or its missing fields, unless another scan has by now. Gives what lies at
    /// the start of the walk, or `None` if the new segment ends short of that.
    fn load(
        &mut self,
        permit: &Permit,
        span: &Span,
        direction: Direction,
        fields: &[ScanColumn],
    ) -> Result<Option<Place>> {
        let _one_at_a_time = permit.gate.lock();
        let Cache { limits, store } = self.cache;
        let look = self.look(span, direction, fields);
        // Before the load, so that the next narrow reads do not queue up for it.
        let redeem = |space: &mut Space| self.is_frequent(space).then(|| space.narrow_rows = 0);
        let was_frequent = store.lock().change(self.id(), redeem).flatten().is_some();
        let (is_kept, place) = match look {
            (place, None) => return Ok(Some(place)),
            (Place::Segment(segment, delta), Some(_)) => {
                let wider = Arc::new(segment.widened(self.engine, self.shard, fields)?);
                let is_kept = store.lock().keep_widened(permit, &segment, wider.clone());
                (is_kept, Some(Place::Segment(wider, delta)))
            }
            (Place::Gap(_), Some(gap)) => {
                let limit =
                    if gap.start == self.whole.start { limits.head } else { limits.segment };
                store.lock().begin_load(permit, gap.clone());
                let segment = Segment::load(self.engine, self.shard, &gap, fields, limit)
                    .inspect_err(|_| drop(store.lock().end_load(permit)))?;
                let segment = Arc::new(segment);
                let is_kept = store.lock().keep_loaded(permit, segment.clone());
                let is_reached = direction.begins_in(span, &segment.span);
                if let Some(entered) = self.entered.as_mut().filter(|_| !is_reached) {
                    entered.start = (&segment.span.end).max(&entered.start).clone();
                }
                // This scan was admitted before the load, which so has read all that it can see.
                (is_kept, is_reached.then(|| Place::Segment(segment, Arc::default())))
            }
        };
        if !is_kept {
            self.reach = Reach::Refused;
        } else if was_frequent {
            self.reach = Reach::Lookups;
        }
        Ok(place)
    }

    fn serve(&mut self, place: Place, span: &Span, fields: &[ScanColumn]) -> Found {
        let (segment, delta) = match place {
            Place::Segment(segment, delta) => (segment, delta),
            Place::Gap(gap) => return Found::Uncached(gap),
        };
        self.entered = Some(span.clone());
        let span = segment.span.clone();
        let is_exact = segment.newest <= self.snapshot && delta.serves(self.snapshot);
        let Some(block) = segment.block(fields).filter(|_| is_exact) else {
            return Found::Uncached(span);
        };
        let merges = self.reach == Reach::Wide;
        self.cache
            .store
            .lock()
            .change(self.id(), |space| space.touch(&span.start, self.tick, merges));
        Found::Cached { span, block, delta }
    }

    fn id(&self) -> SpaceId {
        SpaceId::of_key(self.shard, &self.whole.start)
    }
}
