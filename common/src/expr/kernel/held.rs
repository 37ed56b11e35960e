//! Counts the strings that expressions make for one batch.

use std::cell::{Cell, RefCell};

use super::MAX_STRING_BYTES;
use crate::budget::Charge;
use crate::{Code, Context, Result};

/// The most that the strings made for one batch, by an expression or by a projection, may take at a time.
const MAX_HELD_BYTES: usize = 512 << 20;
/// The budget is asked again each time the strings have grown by this much.
const STEP_BYTES: usize = 128 << 10;

#[derive(Default)]
pub struct HeldStrings {
    bytes: Cell<usize>,
    /// The most that has been asked for, and its charge.
    granted: Cell<usize>,
    charge: RefCell<Option<Charge>>,
}

impl HeldStrings {
    pub fn bytes(&self) -> usize {
        self.bytes.get()
    }

    /// Takes note that at most `bytes` are left.
    pub fn shrink_to(&self, bytes: usize) {
        self.bytes.set(self.bytes().min(bytes));
    }

    /// Counts a string that is about to be made or copied.
    #[inline]
    pub fn add(&self, bytes: usize, context: &Context) -> Result<()> {
        self.make_room(bytes, context)?;
        self.bytes.set(self.bytes() + bytes);
        Ok(())
    }

    /// Waits until the process's budget has room for `more` bytes, but does not count them yet.
    #[inline]
    pub fn make_room(&self, more: usize, context: &Context) -> Result<()> {
        let bytes = self.bytes() + more;
        if bytes <= self.granted.get() + STEP_BYTES {
            return Ok(());
        }
        self.charge_for(bytes, context, Charge::require)
    }

    /// Counts strings that exist already, and so must not wait.
    pub fn record(&self, bytes: usize, context: &Context) -> Result<()> {
        self.bytes.set(self.bytes() + bytes);
        if self.bytes() <= STEP_BYTES {
            return Ok(());
        }
        self.charge_for(self.bytes(), context, |charge, bytes, _| {
            charge.set(bytes);
            Ok(())
        })
    }

    #[cold]
    fn charge_for(
        &self,
        bytes: usize,
        context: &Context,
        take: fn(&mut Charge, usize, &str) -> Result<()>,
    ) -> Result<()> {
        if bytes > MAX_HELD_BYTES {
            return Err(Code::OutOfResources.error(format!(
                "Out of memory: the strings for one batch of rows need over {} MiB",
                MAX_HELD_BYTES >> 20
            )));
        }
        // One string at a time has two more copies, as it is built and again on its way out.
        let with_copies = bytes + 2 * bytes.min(MAX_STRING_BYTES);
        let mut charge = self.charge.borrow_mut();
        take(
            charge.get_or_insert_with(|| context.charge()),
            with_copies,
            "an expression's strings",
        )?;
        self.granted.set(bytes);
        Ok(())
    }
}
