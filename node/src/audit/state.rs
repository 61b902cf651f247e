//! The application's side of an audit: the stored state, and executing the blocks again.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use quorate_aggsvc::progress;
use quorate_consensus::{Block, Header};
use redb::Database;

use super::{Audit, Failure, OrFault, fault_unless};
use crate::application::{Application, BlockInfo, Refusal, State};
use crate::config::Settings;
use crate::host::{Host, HostError, Trust, payload};
use crate::ledger::{self, Ledger};

const SCRATCH_CACHE_BYTES: usize = 64 << 20;

/// An application that this program lacks. Its state can be checked, but not its blocks' effects.
struct Foreign(String);

impl Application for Foreign {
    fn name(&self) -> &str {
        &self.0
    }

    fn apply(&self, _: &BlockInfo, _: &[u8], _: &mut State) -> Result<(), Refusal> {
        Err(Refusal::new("this program lacks the application"))
    }
}

fn open_host(audit: &Audit, db: Arc<Database>, last: Option<&Header>) -> Result<Arc<Host>> {
    let application: Arc<dyn Application> = match audit.genesis.application.as_str() {
        ledger::NAME => Arc::new(Ledger),
        other => Arc::new(Foreign(other.into())),
    };
    let settings = Settings {
        retain_states: 1,
        ..Settings::default()
    };
    let engine = audit.engine.clone();
    Host::open(application, &audit.genesis, &settings, db, engine, last)
}

fn judged<T>(outcome: Result<T, HostError>, subject: impl Fn() -> String) -> Result<T, Failure> {
    outcome.map_err(|error| match error {
        HostError::Invalid(cause) => Failure::Fault(anyhow!("{}: {cause}", subject())),
        other => Failure::Trouble(anyhow!("{}: {other}", subject())),
    })
}

/// A state in a temporary file. It starts as that of genesis.
struct Scratch {
    host: Arc<Host>,
    db: Arc<Database>,
}

impl Scratch {
    fn new(audit: &Audit) -> Result<Self> {
        let file = tempfile::tempfile()
            .context("cannot make a temporary file; TMPDIR chooses its folder")?;
        let mut builder = Database::builder();
        let db = Arc::new(
            builder
                .set_cache_size(SCRATCH_CACHE_BYTES)
                .create_file(file)?,
        );
        let host = open_host(audit, db.clone(), None)?;
        Ok(Self { host, db })
    }

    fn write(
        &self,
        write: impl FnOnce(&redb::WriteTransaction) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        const FAILED: &str = "cannot write a temporary file; TMPDIR chooses its folder";
        let txn = self.db.begin_write().context(FAILED)?;
        write(&txn)?;
        Ok(txn.commit().context(FAILED)?)
    }
}

/// The state that the home holds.
pub(super) struct StoredState<'a> {
    audit: &'a Audit,
    host: Arc<Host>,
    head: &'a Header,
}

impl<'a> StoredState<'a> {
    pub fn open(audit: &'a Audit, head: &'a Header) -> Result<Self, Failure> {
        let host = open_host(audit, audit.store.db().clone(), Some(head)).or_fault()?;
        Ok(Self { audit, host, head })
    }

    /// Checks that the entries are exactly those under the head's state root.
    pub fn check(&self) -> Result<(), Failure> {
        let proved = self.copy(self.head)?;
        fault_unless!(
            self.host.has_values_of(&proved.host).or_fault()?,
            "the stored values are not those under the state root of block {}",
            self.head.height
        );
        Ok(())
    }

    /// Prepares to execute from genesis, or else from the oldest state that the home holds.
    pub fn replay(
        &self,
        first_height: u64,
        is_wanted: bool,
        unchecked: &mut Vec<String>,
    ) -> Result<Option<Replay>, Failure> {
        let application = &self.audit.genesis.application;
        if application != ledger::NAME {
            unchecked.push(format!(
                "execution: this program does not have the application {application:?}"
            ));
            return Ok(None);
        }
        if !is_wanted {
            unchecked.push("execution: it was left out on request".into());
            return Ok(None);
        }
        let (scratch, base) = match first_height {
            ..=1 => (Scratch::new(self.audit)?, 0),
            _ => {
                let oldest = self.host.oldest_state().or_fault()?;
                let base = oldest.clamp(first_height, self.head.height);
                unchecked.push(format!(
                    "execution up to block {base}: the home holds no earlier state, so that \
                     block's is taken from its certified root"
                ));
                (self.copy(self.audit.block(base)?.block.header())?, base)
            }
        };
        Ok((base < self.head.height).then_some(Replay {
            scratch,
            from: base + 1,
            transactions: 0,
        }))
    }

    /// Copies the state after `block` as a fast sync would, so that every entry is proved.
    fn copy(&self, block: &Header) -> Result<Scratch, Failure> {
        let subject = || format!("the stored state of block {}", block.height);
        let _spinner = progress::bar(format!("checking {}", subject()), None);
        let scratch = Scratch::new(self.audit)?;
        let mut import = scratch.host.import(block.height, block.state_root)?;
        while let Some(cursor) = import.cursor() {
            let chunk = (self.host.export_chunk(block.height, &cursor))
                .and_then(|chunk| chunk.context("part of it is missing"))
                .with_context(subject);
            judged(import.add(&chunk.or_fault()?), subject)?;
        }
        scratch.write(|txn| Ok(import.finish(txn)?))?;
        scratch.host.restored(block)?;
        Ok(scratch)
    }
}

/// Executes the chain again, with every transaction's signatures checked.
pub(super) struct Replay {
    scratch: Scratch,
    pub from: u64,
    pub transactions: u64,
}

impl Replay {
    pub fn execute(&mut self, blocks: &[Block]) -> Result<(), Failure> {
        let blocks = &blocks[blocks.partition_point(|block| block.height() < self.from)..];
        let Some(last) = blocks.last() else {
            return Ok(());
        };
        let host = &self.scratch.host;
        self.scratch.write(|txn| {
            for block in blocks {
                let subject = || format!("executing block {}", block.height());
                let outcome = judged(host.execute(block, Trust::Proposed), subject)?;
                fault_unless!(
                    outcome.matches(block.header()),
                    "{} gives another state or committee than its header states",
                    subject()
                );
                host.commit(txn, block)?;
                self.transactions +=
                    payload::split(block.payload()).map_or(0, |all| all.len()) as u64;
            }
            Ok(())
        })?;
        Ok(host.committed(last)?)
    }
}
