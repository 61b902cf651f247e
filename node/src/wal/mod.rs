//! The signing record: an append-only file that is synced before a signed message leaves.
//!
//! ```text
//! file  = magic(8) version(4) salt(8) sealed(8) crc(4) frame*
//! frame = length(4) body_crc(4) header_crc(4) body
//! body  = (length(4) record)*
//! ```
//!
//! A frame is one write and one sync, so a crash can tear only the last. A frame's header checksum
//! covers the file's random salt and the frame's offset, so nothing inside a transaction can pass
//! for a frame. The first `sealed` bytes were synced before the file got its name: they cannot be
//! torn, only damaged.

mod inspect;
#[cfg(test)]
mod tests;

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use bytes::{Buf, Bytes};

pub(crate) use self::inspect::Inspection;

const MAGIC: &[u8; 8] = b"QUORWAL\n";
const VERSION: u32 = 1;
const FILE_HEADER: usize = 32;
const FRAME_HEADER: usize = 12;
/// The file is worth rewriting once it has grown by this much, and has doubled.
const REWRITE_AFTER: u64 = if cfg!(test) { 4 << 10 } else { 4 << 20 };

pub(crate) struct Wal {
    path: PathBuf,
    file: File,
    salt: u64,
    sealed: u64,
    len: u64,
}

impl Wal {
    /// Opens or creates the file, drops a torn last frame, and returns the records in order.
    pub fn open(path: &Path) -> Result<(Self, Vec<Bytes>)> {
        let name = path.display();
        let data = match fs::read(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                return Ok((Self::create(path, &[])?, Vec::new()));
            }
            read => read.with_context(|| format!("cannot read the signing record {name}"))?,
        };
        let found = data.len();
        let mut records = Vec::new();
        let contents = parse(&data, &mut records).with_context(|| unusable(path))?;
        if contents.len < found {
            let bytes = found - contents.len;
            tracing::warn!(bytes, "dropped a torn last record from {name}");
        }
        let len = contents.len as u64;
        let reopen = || {
            let file = OpenOptions::new().append(true).open(path)?;
            file.set_len(len)?;
            // A killed process can leave a whole frame unsynced, and its messages will be resent.
            file.sync_all()?;
            sync_parent(path)?;
            io::Result::Ok(file)
        };
        let file = reopen().with_context(|| format!("cannot write the signing record {name}"))?;
        let wal = Self {
            path: path.into(),
            file,
            salt: contents.salt,
            sealed: contents.sealed,
            len,
        };
        Ok((wal, records))
    }

    /// Stores all of `records` or none, with one write and one sync.
    pub fn append(&mut self, records: &[Bytes]) -> Result<()> {
        let frame = frame(self.salt, self.len, records)?;
        self.file
            .write_all(&frame)
            .and_then(|()| self.file.sync_data())
            .with_context(|| format!("cannot write the signing record {}", self.path.display()))?;
        self.len += frame.len() as u64;
        Ok(())
    }

    pub fn wants_rewrite(&self) -> bool {
        self.len - self.sealed > REWRITE_AFTER.max(self.sealed)
    }

    /// Atomically replaces the contents with `records`.
    pub fn rewrite(&mut self, records: &[Bytes]) -> Result<()> {
        *self = Self::create(&self.path, records)?;
        Ok(())
    }

    fn create(path: &Path, records: &[Bytes]) -> Result<Self> {
        let salt = rand::random();
        let frame = frame(salt, FILE_HEADER as u64, records)?;
        let len = (FILE_HEADER + frame.len()) as u64;
        let mut header = [
            &MAGIC[..],
            &VERSION.to_be_bytes(),
            &u64::to_be_bytes(salt),
            &len.to_be_bytes(),
        ]
        .concat();
        header.extend(crc32fast::hash(&header).to_be_bytes());

        let write = || {
            let draft = path.with_extension("new");
            let mut file = File::create(&draft)?;
            file.write_all(&header)?;
            file.write_all(&frame)?;
            file.sync_all()?;
            fs::rename(&draft, path)?;
            sync_parent(path)?;
            io::Result::Ok(file)
        };
        let file = write()
            .with_context(|| format!("cannot write the signing record {}", path.display()))?;
        Ok(Self {
            path: path.into(),
            file,
            salt,
            sealed: len,
            len,
        })
    }
}

/// Makes a file's name durable.
pub(crate) fn sync_parent(path: &Path) -> io::Result<()> {
    let parent = path.parent().filter(|dir| !dir.as_os_str().is_empty());
    File::open(parent.unwrap_or(Path::new(".")))?.sync_all()
}

fn header_crc(salt: u64, offset: u64, length_and_body_crc: &[u8]) -> u32 {
    let mut crc = crc32fast::Hasher::new();
    crc.update(&salt.to_be_bytes());
    crc.update(&offset.to_be_bytes());
    crc.update(length_and_body_crc);
    crc.finalize()
}

fn frame(salt: u64, offset: u64, records: &[Bytes]) -> Result<Vec<u8>> {
    let size: usize = records.iter().map(|record| 4 + record.len()).sum();
    let length = u32::try_from(size).context("a signing record is past 4 GiB")?;
    let mut frame = Vec::with_capacity(FRAME_HEADER + size);
    frame.resize(FRAME_HEADER, 0);
    for record in records {
        frame.extend((record.len() as u32).to_be_bytes());
        frame.extend_from_slice(record);
    }
    let (header, body) = frame.split_at_mut(FRAME_HEADER);
    header[..4].copy_from_slice(&length.to_be_bytes());
    header[4..8].copy_from_slice(&crc32fast::hash(body).to_be_bytes());
    let crc = header_crc(salt, offset, &header[..8]);
    header[8..].copy_from_slice(&crc.to_be_bytes());
    Ok(frame)
}

/// The body of the frame at `offset`, if a whole and intact one is there.
fn body_at(data: &[u8], salt: u64, offset: usize) -> Option<&[u8]> {
    let (header, rest) = data.get(offset..)?.split_at_checked(FRAME_HEADER)?;
    let mut fields = header;
    let (length, body_crc, crc) = (fields.get_u32(), fields.get_u32(), fields.get_u32());
    let body = rest.get(..length as usize)?;
    (crc == header_crc(salt, offset as u64, &header[..8]) && body_crc == crc32fast::hash(body))
        .then_some(body)
}

struct Contents {
    salt: u64,
    sealed: u64,
    /// Where the last intact frame ends.
    len: usize,
}

fn unusable(path: &Path) -> String {
    let name = path.display();
    format!("the signing record {name} is unusable, and without it this key could sign twice")
}

/// Fills `records` as far as they are intact, even if it then fails.
fn parse(data: &[u8], records: &mut Vec<Bytes>) -> Result<Contents> {
    ensure!(
        data.len() >= FILE_HEADER && data.starts_with(MAGIC),
        "its header is damaged"
    );
    let mut header = &data[MAGIC.len()..FILE_HEADER];
    let (version, salt, sealed) = (header.get_u32(), header.get_u64(), header.get_u64());
    // A later format may keep its checksum elsewhere.
    ensure!(
        version == VERSION,
        "it has format {version}, and this release reads format {VERSION}: \
         a later release wrote it, or it is damaged"
    );
    ensure!(
        header.get_u32() == crc32fast::hash(&data[..FILE_HEADER - 4]),
        "its header is damaged"
    );

    let mut len = FILE_HEADER;
    while let Some(mut body) = body_at(data, salt, len) {
        let end = len + FRAME_HEADER + body.len();
        while !body.is_empty() {
            let length = body.try_get_u32().ok();
            let Some((record, rest)) =
                length.and_then(|length| body.split_at_checked(length as usize))
            else {
                bail!("it is damaged at byte {len}");
            };
            records.push(Bytes::copy_from_slice(record));
            body = rest;
        }
        len = end;
    }
    let followed = (len + 1..data.len()).any(|offset| body_at(data, salt, offset).is_some());
    ensure!(
        len as u64 >= sealed && !followed,
        "it is damaged at byte {len}"
    );
    Ok(Contents { salt, sealed, len })
}
