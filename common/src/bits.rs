//! Bit tricks: bitmaps made in loops that the compiler can vectorize, and floats that sort as integers.

use arrow_buffer::BooleanBuffer;

const WORD_BITS: usize = 64;

/// A word that sorts as `double` does, with -0 taken for 0.
#[inline]
pub(crate) fn ordered_bits(double: f64) -> u64 {
    const SIGN: u64 = 1 << 63;
    let bits = (double + 0.0).to_bits();
    if bits & SIGN == 0 { bits | SIGN } else { !bits }
}

/// Marks the values that pass `test`.
#[inline]
pub fn mark_each<T: Copy>(values: &[T], test: impl Fn(T) -> bool) -> BooleanBuffer {
    let (whole, rest) = values.as_chunks::<WORD_BITS>();
    let mut words = Vec::with_capacity(whole.len() + 1);
    words.extend(whole.iter().map(|values| word_of(values.iter().map(|&value| test(value)))));
    words.push(word_of(rest.iter().map(|&value| test(value))));
    BooleanBuffer::new(words.into(), 0, values.len())
}

/// Marks the positions at which two slices of one length pass `test`.
#[inline]
pub fn mark_pairs<T: Copy>(left: &[T], right: &[T], test: impl Fn(T, T) -> bool) -> BooleanBuffer {
    let (whole, rest) = left.as_chunks::<WORD_BITS>();
    let (right_whole, right_rest) = right.as_chunks::<WORD_BITS>();
    let mut words = Vec::with_capacity(whole.len() + 1);
    let chunks = whole.iter().zip(right_whole);
    words.extend(chunks.map(|(a, b)| word_of(a.iter().zip(b).map(|(&a, &b)| test(a, b)))));
    words.push(word_of(rest.iter().zip(right_rest).map(|(&a, &b)| test(a, b))));
    BooleanBuffer::new(words.into(), 0, left.len())
}

/// Packs up to 64 bits. Each first gets a byte, and then a product gathers those of eight bytes.
#[inline]
fn word_of(bits: impl Iterator<Item = bool>) -> u64 {
    let mut bytes = [0; WORD_BITS];
    bytes.iter_mut().zip(bits).for_each(|(byte, bit)| *byte = u8::from(bit));
    let gather =
        |eight: [u8; 8]| u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    bytes.as_chunks().0.iter().rev().fold(0_u64, |word, &eight| word << 8 | gather(eight)).to_le()
}
