//! Reads an input's first rows ahead, to learn its real size.

use super::buffer::working_bytes;
use super::{BoxedOperator, Operator};
use crate::quota::Reservation;
use crate::{Batch, Context, Result};

pub struct ReadAhead<'a> {
    batches: std::vec::IntoIter<Batch>,
    /// `None` if `batches` are all that it has.
    rest: Option<BoxedOperator<'a>>,
    reservation: Reservation,
}

impl<'a> ReadAhead<'a> {
    /// Reads until the input ends, or has given more than `max_rows` or than a join could hold.
    pub fn new(mut input: BoxedOperator<'a>, max_rows: usize, context: &Context) -> Result<Self> {
        let (mut batches, mut reservation) = (Vec::new(), context.reservation());
        let mut rows = 0;
        while let Some(batch) = input.next()? {
            context.check_cancelled()?;
            rows += batch.rows();
            let fits = reservation.fits(reservation.bytes() + size(&batch))?;
            batches.push(batch);
            if rows > max_rows || !fits {
                return Ok(Self { batches: batches.into_iter(), rest: Some(input), reservation });
            }
        }
        Ok(Self { batches: batches.into_iter(), rest: None, reservation })
    }

    /// All of the input's rows, if it has ended.
    pub fn whole(&self) -> Option<&[Batch]> {
        self.rest.is_none().then_some(self.batches.as_slice())
    }

    /// Gives the input's rows from the first.
    pub fn replay(self) -> BoxedOperator<'a> {
        Box::new(Replay(self))
    }
}

fn size(batch: &Batch) -> usize {
    working_bytes(batch.bytes(), batch.rows())
}

struct Replay<'a>(ReadAhead<'a>);

impl Operator for Replay<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        let ReadAhead { batches, rest, reservation } = &mut self.0;
        let Some(batch) = batches.next() else {
            return rest.as_mut().map_or(Ok(None), |rest| rest.next());
        };
        reservation.set(reservation.bytes() - size(&batch));
        Ok(Some(batch))
    }
}
