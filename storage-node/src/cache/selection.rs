//! The rows of a block that have passed the tests so far.

use std::ops::Range;

use arrow_buffer::BooleanBuffer;

/// Rows in ascending order, in the form that is fastest for how dense they are.
pub enum Selection {
    Run(Range<usize>),
    /// A 0 or a 1 for each row from `start` on. Loops over bytes vectorize, and those over bits do not.
    Marked {
        start: usize,
        marks: Vec<u8>,
        count: usize,
    },
    Listed(Vec<u32>),
}

impl Default for Selection {
    fn default() -> Self {
        Self::Run(0..0)
    }
}

impl Selection {
    pub fn count(&self) -> usize {
        match self {
            Self::Run(rows) => rows.len(),
            Self::Marked { count, .. } => *count,
            Self::Listed(rows) => rows.len(),
        }
    }

    /// Keeps the rows whose entry in `values` passes. As long as one row in `density` is selected,
    /// it tests the others too, which saves looking the rows up.
    #[inline]
    pub fn keep<T: Copy>(&mut self, values: &[T], density: usize, passes: impl Fn(T) -> bool) {
        match self {
            Self::Run(rows) => {
                let marks: Vec<_> =
                    values[rows.clone()].iter().map(|&value| u8::from(passes(value))).collect();
                let count = count_marks(&marks);
                if count < marks.len() {
                    *self = Self::Marked { start: rows.start, marks, count };
                }
            }
            Self::Marked { start, marks, count } if *count * density >= marks.len() => {
                for (mark, &value) in marks.iter_mut().zip(&values[*start..]) {
                    *mark &= u8::from(passes(value));
                }
                *count = count_marks(marks);
            }
            _ => self.keep_rows(|row| passes(values[row])),
        }
    }

    /// Keeps the rows that pass, without a branch that depends on them.
    #[inline]
    pub fn keep_rows(&mut self, passes: impl Fn(usize) -> bool) {
        let rows = self.list();
        let mut kept = 0;
        for position in 0..rows.len() {
            let row = rows[position];
            rows[kept] = row;
            kept += usize::from(passes(row as usize));
        }
        rows.truncate(kept);
    }

    /// Keeps the rows whose bit is set. There is a bit for each selected row.
    pub fn keep_set(&mut self, bits: &BooleanBuffer) {
        let count = bits.count_set_bits();
        if count == bits.len() {
            return;
        }
        let mut kept = Vec::with_capacity(count);
        if let Self::Run(rows) = self {
            kept.extend(bits.set_indices().map(|position| (rows.start + position) as u32));
        } else {
            let rows = self.list();
            kept.extend(bits.set_indices().map(|position| rows[position]));
        }
        *self = Self::Listed(kept);
    }

    /// Adds rows that come after these.
    pub fn append(&mut self, mut later: Self) {
        if self.count() == 0 {
            *self = later;
        } else if later.count() > 0 {
            self.list().append(later.list());
        }
    }

    /// Converts the entries of `values` for the selected rows.
    #[inline]
    pub fn gather<T: Copy, U>(&mut self, values: &[T], convert: impl Fn(T) -> U) -> Vec<U> {
        match self {
            Self::Run(rows) => values[rows.clone()].iter().map(|&value| convert(value)).collect(),
            _ => gather_listed(values, self.list(), convert),
        }
    }

    /// Changes to the listed form.
    pub fn list(&mut self) -> &mut Vec<u32> {
        match self {
            Self::Listed(rows) => return rows,
            Self::Run(rows) => *self = Self::Listed((rows.start as u32..rows.end as u32).collect()),
            Self::Marked { start, marks, count } => {
                *self = Self::Listed(list_marks(*start as u32, marks, *count));
            }
        }
        self.list()
    }
}

/// Where nearly all rows are listed, most stretches of them have no gap and are converted as slices.
#[inline]
fn gather_listed<T: Copy, U>(values: &[T], rows: &[u32], convert: impl Fn(T) -> U) -> Vec<U> {
    const STRETCH: usize = 32;
    let of_row = |&row: &u32| convert(values[row as usize]);
    let span = rows.last().zip(rows.first()).map_or(0, |(last, first)| (last - first) as usize);
    if span > rows.len() + rows.len() / STRETCH {
        return rows.iter().map(of_row).collect();
    }
    let mut gathered = Vec::with_capacity(rows.len());
    let (stretches, rest) = rows.as_chunks::<STRETCH>();
    for stretch in stretches {
        let first = stretch[0] as usize;
        if stretch[STRETCH - 1] as usize == first + STRETCH - 1 {
            gathered.extend(values[first..first + STRETCH].iter().map(|&value| convert(value)));
        } else {
            gathered.extend(stretch.iter().map(of_row));
        }
    }
    gathered.extend(rest.iter().map(of_row));
    gathered
}

fn count_marks(marks: &[u8]) -> usize {
    // The sum of so few fits a byte.
    marks.chunks(128).map(|chunk| usize::from(chunk.iter().sum::<u8>())).sum()
}

fn list_marks(start: u32, marks: &[u8], count: usize) -> Vec<u32> {
    /// Multiplying by this moves the low bit of each of a word's bytes into its top byte.
    const GATHER_BITS: u64 = 0x0102_0408_1020_4080;
    let mut rows = Vec::with_capacity(count);
    let (chunks, rest) = marks.as_chunks::<64>();
    let mut first = start;
    for chunk in chunks {
        let mut bits = chunk.as_chunks().0.iter().rev().fold(0, |bits: u64, word| {
            bits << 8 | u64::from_le_bytes(*word).wrapping_mul(GATHER_BITS) >> 56
        });
        rows.extend((0..bits.count_ones()).map(|_| {
            let row = first + bits.trailing_zeros();
            bits &= bits - 1;
            row
        }));
        first += 64;
    }
    rows.extend((first..).zip(rest).filter(|(_, mark)| **mark == 1).map(|(row, _)| row));
    rows
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::with_cases(64) })]

        #[test]
        fn every_form_keeps_the_same_rows(values in vec(any::<u8>(), 9..400), low: u8, high: u8) {
            let mut selection = Selection::Run(9..values.len());
            selection.keep(&values, 2, |value| value >= low);
            selection.keep(&values, 2, |value| value <= high);
            let expected = (9..values.len() as u32)
                .filter(|&row| (low..=high).contains(&values[row as usize]));
            let expected: Vec<_> = expected.collect();
            prop_assert_eq!(selection.count(), expected.len());
            prop_assert_eq!(&*selection.list(), &expected);
        }

        #[test]
        fn a_list_with_few_gaps_gathers_its_own_rows(gaps in vec(0..500_u32, 0..20)) {
            let rows: Vec<u32> = (0..500).filter(|row| !gaps.contains(row)).collect();
            let values: Vec<u32> = (0..500).collect();
            prop_assert_eq!(Selection::Listed(rows.clone()).gather(&values, |value| value), rows);
        }
    }
}
