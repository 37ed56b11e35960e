//! A backup's envelope: a first line with the format's version, and then frames.
//!
//! A frame is its kind (1 byte), the length of its content (4, little-endian), the length's
//! complement (4), the content, and the SHA-256 of all that the file has before it apart from
//! earlier checksums. So no frame can be changed, moved or left out unnoticed.

use bytes::{Buf, Bytes, BytesMut};
use sha2::{Digest, Sha256};
use unnestdb_common::{Code, Error, Result};

use crate::statement::Upload;

const TITLE: &[u8] = b"UnnestDB backup, format ";
/// What this program writes. It reads the earlier formats too.
const FORMAT: u8 = 2;
const HEAD_BYTES: usize = 9;
const CHECKSUM_BYTES: usize = 32;

#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub enum Kind {
    Manifest = b'M',
    /// One batch, as `rows` writes it.
    Rows = b'R',
    EndOfTable = b'T',
    End = b'E',
}

pub struct FrameWriter<F> {
    send: F,
    digest: Sha256,
}

impl<F: FnMut(&[u8]) -> Result<()>> FrameWriter<F> {
    pub fn new(mut send: F) -> Result<Self> {
        let line = [TITLE, &[b'0' + FORMAT, b'\n']].concat();
        send(&line)?;
        Ok(Self { send, digest: Sha256::new_with_prefix(line) })
    }

    pub fn write(&mut self, kind: Kind, content: &[u8]) -> Result<()> {
        let length = u32::try_from(content.len()).map_err(Error::internal)?;
        let mut frame =
            [&[kind as u8][..], &length.to_le_bytes(), &(!length).to_le_bytes(), content].concat();
        self.digest.update(&frame);
        frame.extend(self.digest.clone().finalize());
        (self.send)(&frame)
    }
}

pub struct FrameReader<'a> {
    input: &'a mut dyn Upload,
    buffer: BytesMut,
    digest: Sha256,
    /// The bytes that have been taken.
    offset: usize,
    pub format: u8,
}

impl<'a> FrameReader<'a> {
    pub fn new(input: &'a mut dyn Upload) -> Result<Self> {
        let mut reader = Self {
            input,
            buffer: BytesMut::new(),
            digest: Sha256::new(),
            offset: 0,
            format: FORMAT,
        };
        if !reader.fill(TITLE.len())? || reader.take_summed(TITLE.len())? != TITLE {
            return Err(Code::WrongArguments.error("The file is not a backup of UnnestDB"));
        }
        reader.format = match reader.take_summed(2)?[..] {
            [digit @ b'1'..=b'9', b'\n'] if digit - b'0' <= FORMAT => digit - b'0',
            _ => {
                return Err(Code::WrongArguments.error(format!(
                    "The backup has a newer format than {FORMAT}, the last that this release reads"
                )));
            }
        };
        Ok(reader)
    }

    /// Nothing may follow the frame [`Kind::End`].
    pub fn read(&mut self) -> Result<(Kind, Bytes)> {
        let (offset, mut head) = (self.offset, self.take_summed(HEAD_BYTES)?);
        let (tag, length) = (head.get_u8(), head.get_u32_le());
        // A wrong length would fill the memory before the checksum showed it.
        if head.get_u32_le() != !length {
            return Err(damaged(format!("the frame at byte {offset} has a wrong length")));
        }
        let content = self.take_summed(length as usize)?;
        if self.take(CHECKSUM_BYTES)? != self.digest.clone().finalize()[..] {
            return Err(damaged(format!("the frame at byte {offset} has a wrong checksum")));
        }
        let kinds = [Kind::Manifest, Kind::Rows, Kind::EndOfTable, Kind::End];
        let kind = kinds.into_iter().find(|kind| *kind as u8 == tag);
        if kind == Some(Kind::End) && self.fill(1)? {
            return Err(damaged("something follows its end"));
        }
        Ok((kind.ok_or_else(|| damaged("a frame is of no known kind"))?, content))
    }

    pub fn expect(&mut self, expected: Kind) -> Result<Bytes> {
        let (kind, content) = self.read()?;
        if kind == expected { Ok(content) } else { Err(damaged("its frames are out of order")) }
    }

    fn take_summed(&mut self, length: usize) -> Result<Bytes> {
        self.take(length).inspect(|bytes| self.digest.update(bytes))
    }

    fn take(&mut self, length: usize) -> Result<Bytes> {
        if !self.fill(length)? {
            return Err(damaged(format!(
                "it ends early, at byte {}",
                self.offset + self.buffer.len()
            )));
        }
        self.offset += length;
        Ok(self.buffer.split_to(length).freeze())
    }

    /// Tells whether the input has that many more bytes.
    fn fill(&mut self, length: usize) -> Result<bool> {
        while self.buffer.len() < length {
            let Some(chunk) = self.input.next_chunk()? else { return Ok(false) };
            self.buffer.extend_from_slice(&chunk);
        }
        Ok(true)
    }
}

pub fn damaged(cause: impl std::fmt::Display) -> Error {
    Code::WrongArguments.error(format!("The backup is damaged: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::statement::backup::{Contents, verify};

    struct Whole(Option<Bytes>);

    impl Upload for Whole {
        fn next_chunk(&mut self) -> Result<Option<Bytes>> {
            Ok(self.0.take())
        }
    }

    #[test]
    fn any_changed_missing_or_added_byte_is_noticed() {
        let mut file = Vec::new();
        let mut frames = FrameWriter::new(|bytes: &[u8]| {
            file.extend_from_slice(bytes);
            Ok(())
        })
        .unwrap();
        frames.write(Kind::Rows, b"rows").unwrap();
        frames.write(Kind::End, br#"{"tables":1,"rows":2}"#).unwrap();
        let check = |bytes: Vec<u8>| verify(&mut Whole(Some(bytes.into())));
        assert_eq!(check(file.clone()), Ok(Contents { tables: 1, rows: 2 }));
        assert!(check([&file[..], b"\n"].concat()).is_err());
        let newer = [TITLE, b"3", &file[TITLE.len() + 1..]].concat();
        assert!(check(newer).unwrap_err().message.contains("newer format"));
        for position in 0..file.len() {
            let mut changed = file.clone();
            changed[position] ^= 0x80;
            assert!(check(changed).is_err() && check(file[..position].to_vec()).is_err());
        }
    }
}
