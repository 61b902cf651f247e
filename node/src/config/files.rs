//! Reading and writing the small files of a home, with errors that name the file and the field.

use std::fs::{DirBuilder, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use quorate_aggsvc::settings::with_suggestion;
use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

/// The largest file read. A genesis of 500,000 accounts fits.
const MAX_FILE_BYTES: usize = 64 << 20;

/// Who may read a new file.
#[derive(Clone, Copy)]
pub(crate) enum Readers {
    Owner,
    Everyone,
}

/// Reads a text file in any encoding that its first bytes announce. It may hold a secret.
pub(crate) fn read_text(path: &Path) -> Result<Zeroizing<String>> {
    Ok(quorate_aggsvc::text::read_to_string(path, MAX_FILE_BYTES)?)
}

/// Reads a password without the blank lines around it. Spaces on its own line are part of it.
pub(crate) fn read_password(path: &Path) -> Result<Zeroizing<String>> {
    let text = read_text(path)?;
    let is_ink = |letter: char| !letter.is_whitespace();
    let (Some(first), Some(last)) = (text.find(is_ink), text.rfind(is_ink)) else {
        return Ok(text);
    };
    let start = text[..first].rfind('\n').unwrap_or(0);
    let end = text[last..].find('\n').map_or(text.len(), |at| last + at);
    Ok(Zeroizing::new(text[start..end].into()))
}

pub(crate) fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    parse_json(&read_text(path)?).with_context(|| path.display().to_string())
}

pub(crate) fn parse_json<T: DeserializeOwned>(text: &str) -> Result<T> {
    let mut parser = serde_json::Deserializer::from_str(text);
    let value = serde_path_to_error::deserialize(&mut parser)
        .map_err(|cause| explain(&cause.path().to_string(), cause.inner()))?;
    parser.end().map_err(|cause| explain(".", &cause))?;
    Ok(value)
}

fn explain(field: &str, cause: &serde_json::Error) -> anyhow::Error {
    let (line, problem) = (cause.line(), cause.to_string());
    let position = format!(" at line {line} column {}", cause.column());
    let problem = problem.strip_suffix(&position).unwrap_or(&problem);
    let problem = match cause.is_data() {
        true => with_suggestion(problem),
        false => format!("not valid JSON: {problem}"),
    };
    match field {
        "." | "?" => anyhow!("line {line}: {problem}"),
        _ => anyhow!("line {line}: {}: {problem}", field.escape_debug()),
    }
}

pub(crate) fn to_json(value: &impl Serialize) -> Result<String> {
    Ok(serde_json::to_string_pretty(value)? + "\n")
}

/// Writes a file that must not exist yet. It appears whole or not at all.
pub(crate) fn write_new(path: &Path, text: &str, readers: Readers) -> Result<()> {
    let (file_mode, folder_mode) = match readers {
        Readers::Owner => (0o600, 0o700),
        Readers::Everyone => (0o644, 0o755),
    };
    let folder = match path.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    };
    let write = || -> Result<()> {
        DirBuilder::new()
            .recursive(true)
            .mode(folder_mode)
            .create(folder)?;
        let mut file = tempfile::Builder::new()
            .permissions(PermissionsExt::from_mode(file_mode))
            .tempfile_in(folder)?;
        file.write_all(text.as_bytes())?;
        file.as_file().sync_all()?;
        match file.persist_noclobber(path) {
            Ok(_) => Ok(File::open(folder)?.sync_all()?),
            Err(failure) if failure.error.kind() == ErrorKind::AlreadyExists => {
                bail!("it exists, and is never overwritten")
            }
            Err(failure) => Err(failure.error.into()),
        }
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// Parses hex in either case, with or without `0x`.
pub(crate) fn parse_hex(text: &str) -> Result<Vec<u8>> {
    Ok(quorate_aggsvc::text::hex(text)?)
}

pub(crate) fn parse_hex_array<const N: usize>(text: &str) -> Result<[u8; N]> {
    let bytes = Zeroizing::new(parse_hex(text)?);
    bytes[..]
        .try_into()
        .map_err(|_| anyhow!("expected {N} bytes of hex, found {}", bytes.len()))
}

pub(crate) fn to_hex(bytes: impl AsRef<[u8]>) -> String {
    format!("0x{}", hex::encode(bytes))
}

/// For `#[serde(with)]` on a byte array or vector.
pub(crate) mod as_hex {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(bytes: impl AsRef<[u8]>, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&super::to_hex(bytes))
    }

    pub fn deserialize<'de, D, T>(from: D) -> Result<T, D::Error>
    where
        D: Deserializer<'de>,
        T: TryFrom<Vec<u8>>,
    {
        let bytes = super::parse_hex(&String::deserialize(from)?).map_err(Error::custom)?;
        let found = bytes.len();
        // Only arrays can fail here, and an array's size is its length.
        T::try_from(bytes).map_err(|_| {
            let expected = size_of::<T>();
            Error::custom(format!("expected {expected} bytes of hex, found {found}"))
        })
    }
}
