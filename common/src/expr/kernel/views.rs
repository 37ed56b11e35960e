//! Searches string arrays by their views, so as to read few of the strings themselves.
//!
//! A view holds a string's length, and then either all of it, up to 12 bytes, or its first four
//! bytes and where the rest is.

use std::ops::Range;

use arrow_array::builder::make_view;
use arrow_array::{Array, BinaryViewArray};
use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use memchr::memmem::Finder;

use crate::bits::mark_each;
use crate::types::INLINE_BYTES;

/// Marks, among the `live` rows, those whose `key` is `sought`. A key is its string, less any
/// number of trailing spaces.
pub fn equal_to(
    array: &BinaryViewArray,
    live: &BooleanBuffer,
    sought: &[u8],
    key: impl Fn(&[u8]) -> &[u8],
) -> BooleanBuffer {
    let views = array.views();
    let is_inline = sought.len() <= INLINE_BYTES;
    let mut equal = BooleanBufferBuilder::new(views.len());
    if is_inline {
        let whole = make_view(sought, 0, 0);
        equal.append_buffer(&mark_each(views, |view| view == whole));
    } else {
        equal.append_n(views.len(), false);
    }
    // Any other string that can be equal starts as `sought` does with a space after it.
    let (mut start, mut mask) = ([0; 4], [0; 4]);
    for (at, &byte) in sought.iter().chain(b" ").take(4).enumerate() {
        (start[at], mask[at]) = (byte, u8::MAX);
    }
    let (start, mask) = (u32::from_le_bytes(start), u32::from_le_bytes(mask));
    let shortest = u32::try_from(sought.len() + usize::from(is_inline)).unwrap_or(u32::MAX);
    let possible =
        mark_each(views, |view| (view as u32 >= shortest) & ((view >> 32) as u32 & mask == start));
    let mut known = None;
    for row in (&possible & live).set_indices() {
        if known == Some(views[row]) || key(array.value(row)) == sought {
            known = Some(views[row]);
            equal.set_bit(row, true);
        }
    }
    equal.finish()
}

/// Marks the rows that contain `finder`'s needle, which is not empty, and perhaps some others.
///
/// Strings that lie end to end in a buffer are searched as one.
pub fn may_contain(array: &BinaryViewArray, finder: &Finder) -> BooleanBuffer {
    let views = array.views();
    let is_inline = |row: usize| views[row] as u32 as usize <= INLINE_BYTES;
    let place = |row: usize| -> (usize, Range<usize>) {
        let (view, start) = (views[row], (views[row] >> 96) as usize);
        ((view >> 64) as u32 as usize, start..start + view as u32 as usize)
    };
    let mut marks = BooleanBufferBuilder::new(array.len());
    marks.append_buffer(&mark_each(views, |view| view as u32 as usize <= INLINE_BYTES));
    let mut row = 0;
    while row < views.len() {
        if is_inline(row) {
            row += 1;
            continue;
        }
        let (buffer, mut run) = place(row);
        let mut end = row + 1;
        while end < views.len() {
            if !is_inline(end) {
                let (next_buffer, next) = place(end);
                if (next_buffer, next.start) != (buffer, run.end) {
                    break;
                }
                run.end = next.end;
            }
            end += 1;
        }
        while let Some(found) = finder.find(&array.data_buffers()[buffer][run.clone()]) {
            while is_inline(row) || place(row).1.end <= run.start + found {
                row += 1;
            }
            marks.set_bit(row, true);
            run.start = place(row).1.end;
        }
        row = end;
    }
    marks.finish()
}
