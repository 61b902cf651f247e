//! Reading a signing record without mending it.

use std::path::Path;

use anyhow::{Context, Error, Result};
use quorate_consensus::{Codec, Record};

use super::{parse, unusable};

pub(crate) struct Inspection {
    /// The entries up to any damage.
    pub records: Vec<Record>,
    /// What a crash, or a write under way, has left after the last whole frame.
    pub torn_bytes: usize,
    /// Why a node would refuse the file.
    pub damage: Option<Error>,
}

impl Inspection {
    pub fn of(path: &Path) -> Result<Self> {
        let data = std::fs::read(path)
            .with_context(|| format!("cannot read the signing record {}", path.display()))?;
        let (mut encoded, mut records) = (Vec::new(), Vec::new());
        let parsed = parse(&data, &mut encoded);
        let decoded = encoded.iter().try_for_each(|entry| {
            let record = Record::decode(entry).with_context(|| format!("entry {}", records.len()));
            record.map(|record| records.push(record))
        });
        let whole = decoded.and(parsed).with_context(|| unusable(path));
        Ok(Self {
            records,
            torn_bytes: whole.as_ref().map_or(0, |whole| data.len() - whole.len),
            damage: whole.err(),
        })
    }
}
