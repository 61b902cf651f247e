//! Text as people save it: UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, with any
//! line ending, and hex in either case with or without `0x`.

use std::{
    fs::File,
    io::{self, BufRead, Read},
    path::Path,
};

use zeroize::{Zeroize, Zeroizing};

/// How much input is decoded at a time.
const CHUNK_BYTES: usize = 16 << 10;
/// The first bytes of a file, or the part of a character that a chunk has cut off.
const CARRIED_BYTES: usize = 4;

/// Reads a file of up to `max_bytes` of text, dropping its byte-order mark and ending every line
/// with `\n` alone. An error names the file.
///
/// The file may hold a secret: every buffer that its bytes pass through is wiped.
pub fn read_to_string(path: &Path, max_bytes: usize) -> io::Result<Zeroizing<String>> {
    (File::open(path).and_then(|file| decode(file, max_bytes))).map_err(|error| {
        io::Error::new(
            error.kind(),
            format!("cannot read {}: {error}", path.display()),
        )
    })
}

fn decode(source: impl Read, max_bytes: usize) -> io::Result<Zeroizing<String>> {
    let mut reader = Utf8Reader::new(source)?;
    let mut utf8 = Zeroizing::new(Vec::new());
    while let chunk @ [_, ..] = reader.fill_buf()? {
        let (taken, needed) = (chunk.len(), utf8.len() + chunk.len());
        if needed > max_bytes {
            return Err(invalid(format!(
                "it is larger than {} MiB",
                max_bytes >> 20
            )));
        }
        // A vector that grew by itself would free its old block unwiped.
        if needed > utf8.capacity() {
            let mut larger = Vec::with_capacity(needed.max(2 * utf8.len()).min(max_bytes));
            larger.extend_from_slice(&utf8);
            utf8 = Zeroizing::new(larger);
        }
        utf8.extend_from_slice(chunk);
        reader.consume(taken);
    }
    match String::from_utf8(std::mem::take(&mut utf8)) {
        Ok(text) => Ok(Zeroizing::new(text)),
        Err(error) => {
            let good = &error.as_bytes()[..error.utf8_error().valid_up_to()];
            let line = 1 + good.iter().filter(|&&byte| byte == b'\n').count();
            error.into_bytes().zeroize();
            Err(invalid(format!(
                "line {line} is not UTF-8; save the file as UTF-8"
            )))
        }
    }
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
    // Sized at once, so that the caller holds the only copy.
    let mut bytes = Zeroizing::new(vec![0; digits.len() / 2]);
    match hex::decode_to_slice(digits, &mut bytes) {
        Ok(()) => Ok(std::mem::take(&mut bytes)),
        Err(_) => Err(match digits.chars().find(|c| !c.is_ascii_hexdigit()) {
            Some(other) => HexError::NotADigit(other),
            None => HexError::OddLength(digits.len()),
        }),
    }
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
///
/// Its two buffers never move, and are wiped when it is dropped.
pub(crate) struct Utf8Reader<R> {
    source: R,
    encoding: Encoding,
    /// Input not yet decoded: the first bytes, or part of a character.
    raw: Zeroizing<Vec<u8>>,
    decoded: Zeroizing<Vec<u8>>,
    consumed: usize,
    after_carriage_return: bool,
}

impl<R: Read> Utf8Reader<R> {
    pub(crate) fn new(mut source: R) -> io::Result<Self> {
        let mut raw = Zeroizing::new(Vec::with_capacity(CARRIED_BYTES + CHUNK_BYTES));
        while raw.len() < CARRIED_BYTES {
            let wanted = CARRIED_BYTES - raw.len();
            if read_more(&mut source, &mut raw, wanted)? == 0 {
                break;
            }
        }
        let (encoding, mark) = Encoding::detect(&raw);
        raw.drain(..mark);
        Ok(Self {
            source,
            encoding,
            // Two bytes of UTF-16 make at most three of UTF-8.
            decoded: Zeroizing::new(Vec::with_capacity(raw.capacity() / 2 * 3)),
            raw,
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

/// Appends one read of up to `most` bytes, with no buffer in between.
fn read_more(source: &mut impl Read, raw: &mut Vec<u8>, most: usize) -> io::Result<usize> {
    let held = raw.len();
    raw.resize(held + most, 0);
    let outcome = loop {
        match source.read(&mut raw[held..]) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            outcome => break outcome,
        }
    };
    raw.truncate(held + outcome.as_ref().unwrap_or(&0));
    outcome
}

impl<R: Read> BufRead for Utf8Reader<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.decoded.len() {
            self.decoded.clear();
            self.consumed = 0;
            let length = read_more(&mut self.source, &mut self.raw, CHUNK_BYTES)?;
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

    fn decode(bytes: &[u8]) -> io::Result<String> {
        super::decode(bytes, 1 << 20).map(|text| text.to_string())
    }

    #[test]
    fn the_buffers_never_move_and_so_leave_no_copy_behind() {
        // The first grows the most in UTF-8, and the second straddles reads.
        for letters in ["語", "語🔑"] {
            let text = letters.repeat(CHUNK_BYTES);
            let marked = format!("\u{FEFF}{text}");
            let utf16: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
            for form in [&utf16, text.as_bytes()] {
                let mut reader = Utf8Reader::new(form).unwrap();
                let sizes = |it: &Utf8Reader<_>| (it.raw.capacity(), it.decoded.capacity());
                let before = sizes(&reader);
                let copied = io::copy(&mut reader, &mut io::sink()).unwrap();
                assert_eq!((copied, sizes(&reader)), (text.len() as u64, before));
            }
        }
    }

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
        assert!(error(&vec![b'a'; 2 << 20]).contains("larger than 1 MiB"));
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
