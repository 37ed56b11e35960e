//! Reads a user's file as UTF-8, whatever it was saved in.

use std::io::Read;

use anyhow::{Context, Result, bail};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

const CHUNK_BYTES: u64 = 256 << 10;

/// What to tell someone whose file should have been UTF-8.
pub const NOT_UTF8: &str = "is not UTF-8; name the file's code page with --encoding, such as \
                            --encoding windows-1252";

#[derive(clap::Args)]
#[group(skip)]
pub struct Options {
    /// The file's code page, such as windows-1252 or shift_jis [default: UTF-8 or UTF-16].
    #[arg(long, value_name = "NAME", value_parser = named)]
    encoding: Option<&'static Encoding>,
}

fn named(label: &str) -> Result<&'static Encoding> {
    let spelled = label.replace("utf8mb4", "utf-8").replace("cp932", "shift_jis");
    Encoding::for_label_no_replacement(spelled.as_bytes())
        .context("expected a name such as utf-8, utf-16le, windows-1252, shift_jis or gbk")
}

/// A file that is UTF-8 already passes unchecked, since a binary value may be in it.
pub struct Decoded<R> {
    input: R,
    named: Option<&'static Encoding>,
    decoder: Option<Decoder>,
    has_begun: bool,
    pub has_ended: bool,
    line: usize,
}

impl<R: Read> Decoded<R> {
    pub fn new(input: R, options: &Options) -> Self {
        let named = options.encoding;
        Self { input, named, decoder: None, has_begun: false, has_ended: false, line: 1 }
    }

    pub fn whole(mut self) -> Result<Vec<u8>> {
        let mut text = Vec::new();
        while !self.has_ended {
            text.extend(self.next_chunk()?);
        }
        Ok(text)
    }

    pub fn next_chunk(&mut self) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(CHUNK_BYTES as usize);
        (&mut self.input)
            .take(CHUNK_BYTES)
            .read_to_end(&mut bytes)
            .context("cannot read the file")?;
        self.has_ended = (bytes.len() as u64) < CHUNK_BYTES;
        if !std::mem::replace(&mut self.has_begun, true) {
            let (encoding, mark) = self.recognize(&bytes)?;
            bytes.drain(..mark);
            self.decoder = (encoding != UTF_8).then(|| encoding.new_decoder_without_bom_handling());
        }
        let Some(decoder) = &mut self.decoder else { return Ok(bytes) };
        let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
        let mut text = String::with_capacity(room.unwrap_or_default());
        let (result, _) =
            decoder.decode_to_string_without_replacement(&bytes, &mut text, self.has_ended);
        self.line += text.matches('\n').count();
        if result != DecoderResult::InputEmpty {
            bail!(
                "line {}: the text is not {}; check --encoding",
                self.line,
                decoder.encoding().name()
            );
        }
        Ok(text.into_bytes())
    }

    /// The encoding, and the length of the byte-order mark, which counts before a named one.
    fn recognize(&self, start: &[u8]) -> Result<(&'static Encoding, usize)> {
        let unmarked = match start {
            [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
                bail!("the file looks like UTF-32; save it as UTF-8")
            }
            [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] | [0x1f, 0x8b, ..] => {
                bail!("the file is a workbook or an archive; save or unpack it as text")
            }
            [0, _, ..] => UTF_16BE,
            [_, 0, ..] => UTF_16LE,
            _ => UTF_8,
        };
        Ok(Encoding::for_bom(start).unwrap_or((self.named.unwrap_or(unmarked), 0)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8], label: Option<&str>) -> Result<String, String> {
        let options = Options { encoding: label.map(|label| named(label).unwrap()) };
        let text = Decoded::new(bytes, &options).whole().map_err(|error| error.to_string())?;
        Ok(String::from_utf8(text).unwrap())
    }

    #[test]
    fn utf16_is_recognized_and_a_character_may_span_two_chunks() {
        let text = "a".repeat(CHUNK_BYTES as usize / 2 - 2) + "😀😀é";
        for mark in ["", "\u{feff}"] {
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                let bytes: Vec<_> =
                    format!("{mark}{text}").encode_utf16().flat_map(order).collect();
                assert!(read(&bytes, None).unwrap() == text);
            }
        }
    }

    #[test]
    fn a_code_page_must_be_named_and_must_fit() {
        assert_eq!(read(b"caf\xe9 \x80", Some("latin1")).unwrap(), "café €");
        assert_eq!(read("\u{feff}é".as_bytes(), Some("latin1")).unwrap(), "é");
        let error = read(b"a\nb\n\x82", Some("cp932")).unwrap_err();
        assert_eq!(error, "line 3: the text is not Shift_JIS; check --encoding");
    }
}
