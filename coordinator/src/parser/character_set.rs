//! The character sets in which a client may send and read text. Within the server, all text is UTF-8.
//!
//! In each of them, a byte below 0x80 is always that ASCII character. So a driver that escapes a
//! string by the character set and the parser agree on where the string ends. In gbk, big5 or sjis a
//! character's second byte can be a backslash, and such sets are refused.

use std::borrow::Cow;

use encoding_rs::{EncoderResult, Encoding};
use unnestdb_common::{Code, Error, Result};

use super::binary_strings::{with_binary_strings, with_introduced_strings};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CharacterSet {
    pub name: &'static str,
    /// MySQL's numbers for its collations, the default first. UTF-8 has more.
    collations: &'static [u8],
    bytes: Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Bytes {
    Utf8,
    Ascii,
    /// One for each character.
    CodePage(&'static Encoding),
}

const fn code_page(
    name: &'static str,
    collations: &'static [u8],
    encoding: &'static Encoding,
) -> CharacterSet {
    CharacterSet { name, collations, bytes: Bytes::CodePage(encoding) }
}

static CONVERTED: [CharacterSet; 10] = [
    CharacterSet { name: "ascii", collations: &[11, 65], bytes: Bytes::Ascii },
    code_page("latin1", &[8, 5, 15, 31, 47, 48, 49, 94], encoding_rs::WINDOWS_1252),
    code_page("latin2", &[9, 2, 21, 27, 77], encoding_rs::ISO_8859_2),
    code_page("latin7", &[41, 20, 42, 79], encoding_rs::ISO_8859_13),
    code_page("cp1250", &[26, 34, 44, 66, 99], encoding_rs::WINDOWS_1250),
    code_page("cp1251", &[51, 14, 23, 50, 52], encoding_rs::WINDOWS_1251),
    code_page("cp1256", &[57, 67], encoding_rs::WINDOWS_1256),
    code_page("cp1257", &[59, 29, 58], encoding_rs::WINDOWS_1257),
    code_page("koi8r", &[7, 74], encoding_rs::KOI8_R),
    code_page("macroman", &[39, 53], encoding_rs::MACINTOSH),
];

impl CharacterSet {
    pub const UTF8: Self = Self { name: "utf8mb4", collations: &[46], bytes: Bytes::Utf8 };

    /// `None` for UTF-8, and for a name that is not implemented.
    pub fn converted(name: &str) -> Option<Self> {
        CONVERTED.iter().copied().find(|set| set.name == name)
    }

    /// That of the collation with which a client logs in.
    pub fn of_collation(id: u16) -> Result<Self> {
        // 0 asks for the server's, and `binary` (63) for no conversion. MariaDB's are from 576 on.
        let is_utf8 = matches!(
            id,
            0 | 33 | 45 | 46 | 63 | 76 | 83 | 192..=215 | 223..=247 | 255..=323 | 576..=578 | 608..=610 | 2048..=2559
        );
        let has_it = |set: &&Self| set.collations.iter().any(|own| u16::from(*own) == id);
        is_utf8.then_some(Self::UTF8).or(CONVERTED.iter().find(has_it).copied()).ok_or_else(|| {
            Code::UnknownCharacterSet.error(format!(
                "The client's character set (collation {id}) is not supported; connect with utf8mb4"
            ))
        })
    }

    pub fn is_utf8(self) -> bool {
        matches!(self.bytes, Bytes::Utf8)
    }

    /// The number by which the protocol names it.
    pub fn id(self) -> u8 {
        self.collations[0]
    }

    pub(super) fn encoding(self) -> Option<&'static Encoding> {
        if let Bytes::CodePage(encoding) = self.bytes { Some(encoding) } else { None }
    }

    /// Error 1300.
    pub fn decode(self, bytes: &[u8]) -> Result<Cow<'_, str>> {
        let text = match self.bytes {
            Bytes::CodePage(encoding) => {
                let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
                let is_undefined = |byte: &[u8]| encoding.decode_without_bom_handling(byte).1;
                return text.ok_or_else(|| {
                    self.invalid(bytes, bytes.chunks(1).position(is_undefined).unwrap_or(0))
                });
            }
            Bytes::Ascii if !bytes.is_ascii() => Err(Encoding::ascii_valid_up_to(bytes)),
            _ => str::from_utf8(bytes).map_err(|error| error.valid_up_to()),
        };
        text.map(Cow::from).map_err(|offset| self.invalid(bytes, offset))
    }

    /// As [`Self::decode`], but the strings that are not in this character set keep their bytes.
    pub fn decode_statement(self, sql: &[u8]) -> Result<Cow<'_, str>> {
        let rewritten = match self.bytes {
            Bytes::Utf8 => with_binary_strings(sql),
            _ => with_introduced_strings(sql),
        };
        match rewritten {
            Cow::Borrowed(sql) => self.decode(sql),
            Cow::Owned(sql) => Ok(self.decode(&sql)?.into_owned().into()),
        }
    }

    /// As in MySQL, a character that it lacks becomes `?`.
    pub fn encode(self, text: &str) -> Cow<'_, [u8]> {
        if self.is_utf8() || text.is_ascii() {
            return text.as_bytes().into();
        }
        let Some(mut encoder) = self.encoding().map(Encoding::new_encoder) else {
            return text.chars().map(|it| if it.is_ascii() { it as u8 } else { b'?' }).collect();
        };
        // No character takes more bytes here than in UTF-8.
        let (mut bytes, mut rest) = (Vec::with_capacity(text.len()), text);
        loop {
            let (result, read) =
                encoder.encode_from_utf8_to_vec_without_replacement(rest, &mut bytes, false);
            let EncoderResult::Unmappable(_) = result else { return bytes.into() };
            bytes.push(b'?');
            rest = &rest[read..];
        }
    }

    fn invalid(self, bytes: &[u8], offset: usize) -> Error {
        let culprit = hex::encode_upper(&bytes[offset..bytes.len().min(offset + 4)]);
        Code::InvalidCharacterString.error(format!(
            "Invalid {} character string: '{culprit}' at byte {offset}; send text in the \
             connection's character set",
            self.name
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A binary column gets a string's bytes back by encoding it.
    #[test]
    fn every_byte_of_a_code_page_survives_decoding() {
        for set in CONVERTED.iter().filter(|set| set.encoding().is_some()) {
            let bytes = Vec::from_iter((0..=u8::MAX).filter(|byte| set.decode(&[*byte]).is_ok()));
            let text = set.decode(&bytes).unwrap();
            assert_eq!(text.as_bytes()[..128], Vec::from_iter(0..128), "{}", set.name);
            assert_eq!(set.encode(&text), bytes, "{}", set.name);
            assert_eq!(*set.encode("a😀b😀"), *b"a?b?");
        }
    }
}
