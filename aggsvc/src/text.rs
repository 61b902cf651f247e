//! Text as people save it: UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, with any
//! line ending, and hex in either case with or without `0x`.

use std::{
    fs::File,
    io::{self, BufRead, Read},
    path::Path,
};

/// The most that [`read_to_string`] reads.
const MAX_FILE_BYTES: u64 = 256 << 20;

/// Reads a text file of up to 256 MiB, as [`decode`] does. An error names the file.
pub fn read_to_string(path: impl AsRef<Path>) -> io::Result<String> {
    let path = path.as_ref();
    let read = || {
        let mut bytes = Vec::new();
        File::open(path)?
            .take(MAX_FILE_BYTES + 1)
            .read_to_end(&mut bytes)?;
        if bytes.len() as u64 > MAX_FILE_BYTES {
            return Err(invalid(format!("larger than {} MiB", MAX_FILE_BYTES >> 20)));
        }
        decode(&bytes)
    };
    read().map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))
}

/// Decodes text, dropping its byte-order mark and ending every line with `\n` alone.
pub fn decode(bytes: &[u8]) -> io::Result<String> {
    let mut utf8 = Vec::with_capacity(bytes.len());
    Utf8Reader::new(bytes)?.read_to_end(&mut utf8)?;
    String::from_utf8(utf8).map_err(|error| {
        let good = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let line = 1 + good.iter().filter(|&&byte| byte == b'\n').count();
        invalid(format!("line {line} is not UTF-8; save the file as UTF-8"))
    })
}

/// Why a string is not hex. It never quotes more than one character, since hex may be secret.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HexError {
    /// A character other than a hex digit.
    #[error("{0:?} is not a hex digit")]
    NotADigit(char),
    /// Half a byte is missing.
    #[error("an odd number of hex digits ({0})")]
    OddLength(usize),
}

/// Decodes hex in either case, with or without `0x` and surrounding white space.
pub fn hex(text: &str) -> Result<Vec<u8>, HexError> {
    let text = text.trim();
    let digits = text
        .strip_prefix("0x")
        .or_else(|| text.strip_prefix("0X"))
        .unwrap_or(text);
    hex::decode(digits).map_err(|_| match digits.chars().find(|c| !c.is_ascii_hexdigit()) {
        Some(other) => HexError::NotADigit(other),
        None => HexError::OddLength(digits.len()),
    })
}

fn invalid(message: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message)
}

#[derive(Clone, Copy)]
struct Encoding {
    unit_bytes: usize,
    big_endian: bool,
}

impl Encoding {
    /// The encoding, and the length of its mark. Without a mark, the zero bytes of leading ASCII tell.
    fn detect(head: &[u8]) -> (Self, usize) {
        let (unit_bytes, big_endian, mark) = match head {
            [0xEF, 0xBB, 0xBF, ..] => (1, false, 3),
            [0xFF, 0xFE, 0, 0] => (4, false, 4),
            [0, 0, 0xFE, 0xFF] => (4, true, 4),
            [0xFF, 0xFE, ..] => (2, false, 2),
            [0xFE, 0xFF, ..] => (2, true, 2),
            [1..=0x7F, 0, 0, 0] => (4, false, 0),
            [0, 0, 0, 1..=0x7F] => (4, true, 0),
            [1..=0x7F, 0, _, 0] => (2, false, 0),
            [0, 1..=0x7F, 0, _] => (2, true, 0),
            _ => (1, false, 0),
        };
        (
            Self {
                unit_bytes,
                big_endian,
            },
            mark,
        )
    }
}

/// Streams text as UTF-8 with `\n` line endings. UTF-8 input passes through unvalidated.
pub(crate) struct Utf8Reader<R> {
    source: R,
    encoding: Encoding,
    /// Input not yet decoded: the first bytes, or part of a character.
    raw: Vec<u8>,
    decoded: Vec<u8>,
    consumed: usize,
    after_carriage_return: bool,
}

impl<R: Read> Utf8Reader<R> {
    pub(crate) fn new(mut source: R) -> io::Result<Self> {
        let mut raw = Vec::new();
        source.by_ref().take(4).read_to_end(&mut raw)?;
        let (encoding, mark) = Encoding::detect(&raw);
        raw.drain(..mark);
        Ok(Self {
            source,
            encoding,
            raw,
            decoded: Vec::new(),
            consumed: 0,
            after_carriage_return: false,
        })
    }

    /// Moves every whole character from `raw` to `decoded`.
    fn transcode(&mut self) -> io::Result<()> {
        let Encoding {
            unit_bytes,
            big_endian,
        } = self.encoding;
        if unit_bytes == 1 {
            self.decoded.append(&mut self.raw);
            return Ok(());
        }
        let shift_in = |unit: u32, byte: &u8| unit << 8 | u32::from(*byte);
        let mut units = self
            .raw
            .chunks_exact(unit_bytes)
            .map(|bytes| match big_endian {
                true => bytes.iter().fold(0, shift_in),
                false => bytes.iter().rev().fold(0, shift_in),
            });
        let mut used = 0;
        while let Some(unit) = units.next() {
            let (character, length) = if unit_bytes == 2 && (0xD800..0xDC00).contains(&unit) {
                let Some(low) = units.next() else { break };
                (
                    char::decode_utf16([unit as u16, low as u16])
                        .next()
                        .and_then(Result::ok),
                    4,
                )
            } else {
                (char::from_u32(unit), unit_bytes)
            };
            let character = character.ok_or_else(|| self.broken())?;
            self.decoded
                .extend(character.encode_utf8(&mut [0; 4]).bytes());
            used += length;
        }
        self.raw.drain(..used);
        Ok(())
    }

    fn unify_line_endings(&mut self) {
        self.decoded.retain_mut(|byte| {
            let ends_pair = self.after_carriage_return && *byte == b'\n';
            self.after_carriage_return = *byte == b'\r';
            if self.after_carriage_return {
                *byte = b'\n';
            }
            !ends_pair
        });
    }

    fn broken(&self) -> io::Error {
        invalid(format!(
            "broken UTF-{} text; save the file as UTF-8",
            8 * self.encoding.unit_bytes
        ))
    }
}

impl<R: Read> BufRead for Utf8Reader<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.decoded.len() {
            self.decoded.clear();
            self.consumed = 0;
            let mut chunk = [0; 16 << 10];
            let length = match self.source.read(&mut chunk) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                other => other?,
            };
            self.raw.extend(&chunk[..length]);
            self.transcode()?;
            self.unify_line_endings();
            if length == 0 {
                if !self.raw.is_empty() {
                    return Err(self.broken());
                }
                break;
            }
        }
        Ok(&self.decoded[self.consumed..])
    }

    fn consume(&mut self, amount: usize) {
        self.consumed += amount;
    }
}

impl<R: Read> Read for Utf8Reader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_and_line_ending_gives_the_same_text() {
        // Long enough, and of odd length, so that characters and line endings straddle reads.
        let expected = "{}é🔑\n".repeat(9000);
        for mark in ["", "\u{FEFF}"] {
            for ending in ["\n", "\r\n", "\r"] {
                let text = format!("{mark}{}", expected.replace('\n', ending));
                let forms: [Vec<u8>; 5] = [
                    text.bytes().collect(),
                    text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                    text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                    text.chars()
                        .flat_map(|c| u32::from(c).to_le_bytes())
                        .collect(),
                    text.chars()
                        .flat_map(|c| u32::from(c).to_be_bytes())
                        .collect(),
                ];
                for (index, form) in forms.iter().enumerate() {
                    assert!(
                        decode(form).unwrap() == expected,
                        "{index} {mark:?} {ending:?}"
                    );
                }
            }
        }
        assert_eq!(decode(b"").unwrap(), "");
        assert_eq!(decode(b"a").unwrap(), "a");
    }

    #[test]
    fn broken_text_is_refused() {
        let error = |bytes: &[u8]| decode(bytes).unwrap_err().to_string();
        assert!(error(b"a\nb\xE9\n").contains("line 2 is not UTF-8"));
        assert!(error(b"\xFF\xFEa\0b").contains("UTF-16"));
        assert!(error(b"\xFF\xFE\x00\xD8a\0").contains("UTF-16"));
    }

    #[test]
    fn hex_is_read_in_every_spelling() {
        for text in ["0xab0f", "0XAB0F", "Ab0f", " ab0f\n"] {
            assert_eq!(hex(text), Ok(vec![0xAB, 0x0F]));
        }
        assert_eq!(hex("0x"), Ok(vec![]));
        assert_eq!(hex("0xabc"), Err(HexError::OddLength(3)));
        assert_eq!(hex("0xaé"), Err(HexError::NotADigit('é')));
    }
}
