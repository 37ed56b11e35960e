//! Unsigned numbers in the fewest bytes that hold the greatest, and the tests that run on them.

use std::ops::RangeInclusive;

use super::Selection;

/// A test that vectorizes is so cheap that it may run on this many rows for each that is selected.
const VECTOR_DENSITY: usize = 16;
const SCALAR_DENSITY: usize = 2;
/// A list of up to this length is compared in full, which vectorizes, rather than searched.
const SHORT_LIST: usize = 8;

pub enum Offsets {
    U8(Vec<u8>),
    U16(Vec<u16>),
    U32(Vec<u32>),
    U64(Vec<u64>),
}

/// Compiles `$body` for each width.
macro_rules! each_width {
    ($offsets:expr, $values:ident => $body:expr) => {
        match $offsets {
            Offsets::U8($values) => $body,
            Offsets::U16($values) => $body,
            Offsets::U32($values) => $body,
            Offsets::U64($values) => $body,
        }
    };
}

trait Offset: Copy + Ord + Default + Into<u64> + TryFrom<u64> {
    /// For a number that fits.
    fn narrow(number: u64) -> Self {
        Self::try_from(number).unwrap_or_default()
    }

    fn widen(self) -> u64 {
        self.into()
    }
}

impl<T: Copy + Ord + Default + Into<u64> + TryFrom<u64>> Offset for T {}

impl Offsets {
    pub fn new(numbers: impl Iterator<Item = u64>, greatest: u64) -> Self {
        match greatest {
            0..=0xff => Self::U8(numbers.map(|number| number as u8).collect()),
            0x100..=0xffff => Self::U16(numbers.map(|number| number as u16).collect()),
            0x1_0000..=0xffff_ffff => Self::U32(numbers.map(|number| number as u32).collect()),
            _ => Self::U64(numbers.collect()),
        }
    }

    pub fn gather<T>(&self, rows: &mut Selection, convert: impl Fn(u64) -> T) -> Vec<T> {
        each_width!(self, values => rows.gather(values, |value| convert(value.widen())))
    }

    /// Neither end of `range` may be above the greatest offset.
    pub fn keep_between(&self, rows: &mut Selection, range: &RangeInclusive<u64>) {
        each_width!(self, values => keep_between(values, rows, range));
    }

    /// `list` is ascending, and not above the greatest offset.
    pub fn keep_among(&self, rows: &mut Selection, list: &[u64]) {
        match list.len() {
            1..=SHORT_LIST => each_width!(self, values => keep_among_few(values, rows, list)),
            _ => self.keep_if(rows, |offset| list.binary_search(&offset).is_ok()),
        }
    }

    pub fn keep_if(&self, rows: &mut Selection, passes: impl Fn(u64) -> bool) {
        each_width!(self, values => rows.keep(values, SCALAR_DENSITY, |value| passes(value.widen())));
    }

    pub fn memory(&self) -> usize {
        each_width!(self, values => size_of_val(values.as_slice()))
    }
}

fn keep_between<T: Offset>(values: &[T], rows: &mut Selection, range: &RangeInclusive<u64>) {
    let (low, high) = (T::narrow(*range.start()), T::narrow(*range.end()));
    rows.keep(values, VECTOR_DENSITY, move |value| (low <= value) & (value <= high));
}

fn keep_among_few<T: Offset>(values: &[T], rows: &mut Selection, list: &[u64]) {
    let list: [T; SHORT_LIST] = std::array::from_fn(|item| T::narrow(list[item % list.len()]));
    rows.keep(values, SCALAR_DENSITY, move |value| {
        list.iter().fold(false, |found, &item| found | (item == value))
    });
}
