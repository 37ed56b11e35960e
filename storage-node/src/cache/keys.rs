//! The keys of a run of rows, end to end in one buffer.

/// Holds only the keys' suffixes.
#[derive(Default)]
pub struct Keys {
    bytes: Vec<u8>,
    ends: Vec<u32>,
}

impl Keys {
    pub fn push(&mut self, suffix: &[u8]) {
        self.bytes.extend_from_slice(suffix);
        self.ends.push(self.bytes.len() as u32);
    }

    pub fn rows(&self) -> usize {
        self.ends.len()
    }

    pub fn get(&self, row: usize) -> &[u8] {
        let start = row.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        &self.bytes[start as usize..self.ends[row] as usize]
    }

    /// Of ascending keys, the first from the row `from` on that is not below `suffix`. The search
    /// takes doubling strides, since the keys of a batch of lookups lie close together.
    pub fn seek(&self, from: usize, suffix: &[u8]) -> usize {
        let (mut low, mut high, mut stride) = (from, from, 1);
        while high < self.rows() && self.get(high) < suffix {
            (low, high, stride) = (high + 1, high + stride, stride * 2);
        }
        high = high.min(self.rows());
        while low < high {
            let middle = low.midpoint(high);
            if self.get(middle) < suffix {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }

    pub fn has_at(&self, row: usize, suffix: &[u8]) -> bool {
        row < self.rows() && self.get(row) == suffix
    }

    pub fn shrink_to_fit(&mut self) {
        self.bytes.shrink_to_fit();
        self.ends.shrink_to_fit();
    }

    pub fn memory(&self) -> usize {
        self.bytes.capacity() + self.ends.capacity() * size_of::<u32>()
    }
}
