//! The spelling of string and bit literals.

/// The value of a string, given what stood between its quotes.
pub(super) fn unescape(raw: String, quote: char) -> String {
    if !raw.contains(['\\', quote]) {
        return raw;
    }
    let mut value = String::with_capacity(raw.len());
    let mut characters = raw.chars();
    while let Some(character) = characters.next() {
        if character == quote {
            value.extend(characters.next());
        } else if character == '\\' {
            match characters.next() {
                // These keep their backslash, for LIKE to see.
                Some(wildcard @ ('%' | '_')) => value.extend(['\\', wildcard]),
                Some(letter) if letter.is_ascii() => value.push(escaped(letter as u8).into()),
                other => value.extend(other),
            }
        } else {
            value.push(character);
        }
    }
    value
}

/// What a byte stands for after a backslash.
pub(crate) fn escaped(byte: u8) -> u8 {
    match byte {
        b'0' => 0,
        b'b' => 8,
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'Z' => 26,
        other => other,
    }
}

/// The bits as whole bytes in hexadecimal, or `None` if one is neither 0 nor 1.
pub(super) fn bits_to_hex(bits: &str) -> Option<String> {
    let byte = |bits: &[u8]| {
        bits.iter().try_fold(0, |byte: u8, bit| match bit {
            b'0' | b'1' => Some(byte << 1 | (bit - b'0')),
            _ => None,
        })
    };
    bits.as_bytes().rchunks(8).rev().map(byte).collect::<Option<Vec<_>>>().map(hex::encode)
}
