//! A counting sort of rows by the ids of their keys.

/// Where each of so many keys' rows would start, and then where the last end.
pub fn starts(ids: &[u32], keys: usize) -> Vec<u32> {
    let mut starts = vec![0; keys + 1];
    ids.iter().for_each(|&id| starts[id as usize + 1] += 1);
    (1..starts.len()).for_each(|id| starts[id] += starts[id - 1]);
    starts
}

/// The rows' positions, key after key.
pub fn rows_by_key(ids: &[u32], starts: &[u32]) -> Vec<u32> {
    let (mut rows, mut free) = (vec![0; ids.len()], starts.to_vec());
    for (row, &id) in (0..).zip(ids) {
        let place = &mut free[id as usize];
        rows[*place as usize] = row;
        *place += 1;
    }
    rows
}
