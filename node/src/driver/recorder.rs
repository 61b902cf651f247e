//! The thread that writes the signing record.

use std::sync::mpsc::Receiver;
use std::time::Instant;

use anyhow::Result;
use bytes::Bytes;
use quorate_consensus::{Codec, Record};

use super::Event;
use crate::node::Shared;
use crate::wal::Wal;

pub(super) enum Write {
    Append(Vec<Record>),
    /// Every record that still matters, the new ones included.
    Replace(Vec<Record>),
}

pub(super) fn run(node: &Shared, mut wal: Wal, writes: Receiver<Write>) -> Result<()> {
    let encode = |records: Vec<Record>| {
        records
            .iter()
            .map(|record| record.encode().into())
            .collect::<Vec<Bytes>>()
    };
    for write in writes {
        let started = Instant::now();
        match write {
            Write::Append(records) => wal.append(&encode(records))?,
            Write::Replace(records) => wal.rewrite(&encode(records))?,
        }
        node.metrics
            .record_sync
            .observe(started.elapsed().as_secs_f64());
        node.tell(Event::Persisted {
            wants_rewrite: wal.wants_rewrite(),
        });
    }
    Ok(())
}
