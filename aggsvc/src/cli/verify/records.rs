//! Streams JSON objects out of a file: one a line, pretty-printed, or in an array.

use std::{
    fs::File,
    io::{self, BufRead, Read},
    path::Path,
};

use anyhow::{Context, anyhow};
use serde::de::DeserializeOwned;

use crate::{limits::MAX_REQUEST_BYTES, progress::ProgressBar, text::Utf8Reader};

/// Hex doubles the size of the largest request.
const MAX_RECORD_BYTES: usize = 2 * MAX_REQUEST_BYTES;

pub(super) struct Record<T> {
    /// Where it starts.
    pub(super) line: u64,
    pub(super) bytes: usize,
    pub(super) value: T,
}

pub(super) struct Records {
    name: String,
    input: Input,
    in_array: bool,
}

impl Records {
    /// `-` is standard input. `progress` counts the bytes read from a file.
    pub(super) fn open(path: &Path, progress: &ProgressBar) -> anyhow::Result<Self> {
        let name = display_name(path);
        let source: Box<dyn Read + Send> = match is_stdin(path) {
            true => Box::new(io::stdin()),
            false => Box::new(progress.wrap_read(File::open(path).with_context(|| name.clone())?)),
        };
        let text = Utf8Reader::new(source).with_context(|| name.clone())?;
        Ok(Self {
            name,
            input: Input {
                text,
                next_line: 1,
                line: 1,
                record_bytes: 0,
            },
            in_array: false,
        })
    }

    /// An error at `line` of this file.
    pub(super) fn error(&self, line: u64, problem: impl std::fmt::Display) -> anyhow::Error {
        anyhow!("{}: line {line}: {problem}", self.name)
    }

    pub(super) fn next<T: DeserializeOwned>(&mut self) -> anyhow::Result<Option<Record<T>>> {
        if !self
            .find_object()
            .map_err(|problem| self.error(self.input.next_line, problem))?
        {
            return Ok(None);
        }
        let line = self.input.next_line;
        self.input.record_bytes = 0;
        match serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_reader(
            &mut self.input,
        )) {
            Ok(value) => Ok(Some(Record {
                line,
                bytes: self.input.record_bytes,
                value,
            })),
            Err(error) => Err(self.explain(line, &error)),
        }
    }

    /// Skips to the next `{`, or to the end.
    fn find_object(&mut self) -> io::Result<bool> {
        const MARK: [u8; 3] = [0xEF, 0xBB, 0xBF];
        loop {
            match self.input.text.fill_buf()?.first() {
                Some(b'{') => return Ok(true),
                None if self.in_array => {
                    return Err(io::Error::other(
                        "the array is not closed; is the file cut short?",
                    ));
                }
                None => return Ok(false),
                Some(b'[') if !self.in_array => self.in_array = true,
                Some(b']') if self.in_array => self.in_array = false,
                // Joining files leaves their byte-order marks between the items.
                Some(byte)
                    if byte.is_ascii_whitespace() || *byte == b',' || MARK.contains(byte) => {}
                Some(byte) => {
                    return Err(io::Error::other(format!(
                        "expected a JSON object, found '{}'",
                        byte.escape_ascii()
                    )));
                }
            }
            self.input.record_bytes = 0;
            self.input.read_exact(&mut [0])?;
        }
    }

    fn explain(
        &self,
        start: u64,
        error: &serde_path_to_error::Error<serde_json::Error>,
    ) -> anyhow::Error {
        let cause = error.inner();
        let text = cause.to_string();
        // serde_json counts lines from the start of the record.
        let position = format!(" at line {} column {}", cause.line(), cause.column());
        let mut problem = text.strip_suffix(&position).unwrap_or(&text).to_owned();
        if problem == "invalid unicode code point" {
            problem += "; save the file as UTF-8";
        } else if problem == "invalid escape" {
            // In Shift JIS, the second byte of a character can be a backslash.
            problem += "; double the backslash, or save the file as UTF-8";
        }
        let field = error.path().to_string();
        if field != "." && field != "?" {
            problem = format!("{}: {problem}", field.escape_debug());
        }
        // The parser reads on a little after an error, and at the end stands past the last line.
        let line = match cause.line() as u64 {
            0 => self.input.line,
            line => self.input.line.min(start + line - 1),
        };
        if line != start {
            problem += &format!(" (in the object that starts on line {start})");
        }
        self.error(line, problem)
    }
}

pub(super) fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

/// `None` for a pipe.
pub(super) fn file_size(path: &Path) -> Option<u64> {
    let found = path.metadata().ok()?;
    (found.is_file() && !is_stdin(path)).then_some(found.len())
}

pub(super) fn display_name(path: &Path) -> String {
    if is_stdin(path) {
        "standard input".into()
    } else {
        path.display().to_string()
    }
}

/// Hands out a byte at a time, as serde_json reads, so that the line is known when it stops.
struct Input {
    text: Utf8Reader<Box<dyn Read + Send>>,
    next_line: u64,
    /// Of the last byte that was not a line ending.
    line: u64,
    record_bytes: usize,
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (Some(slot), Some(&byte)) = (buffer.first_mut(), self.text.fill_buf()?.first()) else {
            return Ok(0);
        };
        self.text.consume(1);
        *slot = byte;
        match byte {
            b'\n' => self.next_line += 1,
            _ => self.line = self.next_line,
        }
        self.record_bytes += 1;
        if self.record_bytes > MAX_RECORD_BYTES {
            return Err(io::Error::other(format!(
                "an object is past the limit of {} MiB",
                MAX_RECORD_BYTES >> 20
            )));
        }
        Ok(1)
    }
}
