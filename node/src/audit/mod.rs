//! Audits the chain in a home, trusting only its genesis file and the operator's checkpoint.
//!
//! It reads a batch of blocks at a time, and writes only to unnamed temporary files.

mod state;
mod succession;

use anyhow::{Context, Error, Result, anyhow};
use quorate_aggsvc::progress::{self, ProgressBar};
use quorate_aggsvc::{Client, ClientConfig};
use quorate_consensus::{Block, CertifiedBlock, CommitProof, Hash};
use tokio::runtime::Runtime;

use self::state::{Replay, StoredState};
use self::succession::Succession;
use crate::config::{Checkpoint, Genesis, Home};
use crate::store::{Damaged, Reader, Scrutiny, Store};

const BATCH_BLOCKS: usize = 1024;
const BATCH_BYTES: usize = 8 << 20;

pub(crate) struct Options {
    pub checkpoint: Option<Checkpoint>,
    pub execute: bool,
}

/// What an audit that found no fault has covered.
pub(crate) struct Report {
    pub genesis: Genesis,
    pub first_height: u64,
    pub height: u64,
    pub hash: Hash,
    pub certificates: u64,
    pub hand_overs: u64,
    /// The first block that was executed again, and how many transactions were.
    pub executed: Option<(u64, u64)>,
    /// What could not be checked, and why.
    pub unchecked: Vec<String>,
}

pub(crate) enum Failure {
    /// The home holds something that no correct node would have stored.
    Fault(Error),
    /// Nothing was decided.
    Trouble(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error.is::<Damaged>() {
            true => Self::Fault(error),
            false => Self::Trouble(error),
        }
    }
}

trait OrFault<T> {
    /// Blames the home for an error, unless the disk would not be read.
    fn or_fault(self) -> Result<T, Failure>;
}

impl<T, E: Into<Error>> OrFault<T> for Result<T, E> {
    fn or_fault(self) -> Result<T, Failure> {
        self.map_err(|error| {
            let error = error.into();
            match error.downcast_ref() {
                Some(redb::StorageError::Io(_)) => Failure::Trouble(error),
                _ => Failure::Fault(error),
            }
        })
    }
}

macro_rules! fault_unless {
    ($holds:expr, $($message:tt)*) => {
        if !$holds {
            return Err($crate::audit::Failure::Fault(anyhow::anyhow!($($message)*)));
        }
    };
}
use fault_unless;

/// What every step works with.
struct Audit {
    genesis: Genesis,
    store: Store,
    engine: Client,
    runtime: Runtime,
}

/// Call it outside tokio.
pub(crate) fn run(home: &Home, options: &Options) -> Result<Report, Failure> {
    let genesis = home.genesis()?;
    let _lock = home.lock_for_reading()?;
    let audit = Audit::open(home, genesis)?;
    let _inside = audit.runtime.enter();

    let head = audit.read(|chain| chain.head())?;
    let Some((first_height, last_height)) = audit.read(|chain| chain.heights())? else {
        fault_unless!(head.is_none(), "the store has lost all its blocks");
        return Err(anyhow!("the store holds no committed block yet").into());
    };
    let head = (head.context("the proof of the last block is missing")).or_fault()?;
    let height = head.height();
    fault_unless!(
        height == last_height,
        "the last block stored is {last_height}, and the last one proved is {height}"
    );

    let mut unchecked = Vec::new();
    let mut succession = Succession::new(&audit, options.checkpoint)?;
    if first_height > 1 {
        unchecked.push(format!(
            "blocks 1 to {}: the home does not hold them, as after a fast sync",
            first_height - 1
        ));
        let first_epoch = audit.block(first_height)?.block.header().epoch;
        succession.follow_proofs_to(first_epoch, &mut unchecked)?;
    }
    // The state is judged by the head's root, so a forged head must be named before the state is.
    let stored = StoredState::open(&audit, &head.subject.header);
    let mut replay = match &stored {
        Ok(stored) => stored.replay(first_height, options.execute, &mut unchecked)?,
        Err(_) => None,
    };
    audit.walk(first_height, &head, &mut succession, &mut replay)?;
    stored?.check()?;

    // An interrupted fast sync leaves proofs of later epochs, which the node would believe.
    if let Some(last) = audit.read(|chain| chain.last_proved_epoch())? {
        succession.follow_proofs_to(last.saturating_add(1), &mut unchecked)?;
    }
    unchecked.extend(succession.unreached_checkpoint());
    Ok(Report {
        genesis: audit.genesis.clone(),
        first_height,
        height,
        hash: head.subject.header.hash(),
        certificates: succession.certificates,
        hand_overs: succession.hand_overs,
        executed: replay.map(|replay| (replay.from, replay.transactions)),
        unchecked,
    })
}

impl Audit {
    fn open(home: &Home, genesis: Genesis) -> Result<Self> {
        let path = home.store_path();
        anyhow::ensure!(
            path.exists(),
            "{} is missing: no node has run in this home",
            path.display()
        );
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()?;
        // In process, because a sidecar is one of the things that an auditor may doubt.
        let engine = Client::new(ClientConfig::default())?;
        runtime.block_on(genesis.verify_keys(&engine))?;
        let _spinner = progress::bar("checking the store's pages", None);
        let (config, founders) = (genesis.consensus_config(), genesis.committee()?);
        Ok(Self {
            store: Store::inspect(&path, Scrutiny::EveryPage, &config, founders)?,
            genesis,
            engine,
            runtime,
        })
    }

    fn read<T>(&self, read: impl FnOnce(&Reader<'_>) -> Result<T>) -> Result<T, Failure> {
        self.store.read(read).or_fault()
    }

    /// The store checks the payload against the header, and the header against the certificate.
    fn block(&self, height: u64) -> Result<CertifiedBlock, Failure> {
        let block = self.read(|chain| chain.block(height).context(format!("block {height}")))?;
        (block.with_context(|| format!("block {height} is missing"))).or_fault()
    }

    /// Follows the links from the first block held to the head.
    fn walk(
        &self,
        first_height: u64,
        head: &CommitProof,
        succession: &mut Succession,
        replay: &mut Option<Replay>,
    ) -> Result<(), Failure> {
        let bar = progress::bar("auditing", Some(head.height() - first_height + 1));
        let mut parent = (first_height <= 1).then(|| self.genesis.hash());
        let (mut batch, mut bytes) = (Vec::new(), 0);
        for height in first_height..=head.height() {
            let certified = self.block(height)?;
            let header = certified.block.header();
            fault_unless!(
                header.height == height && parent.is_none_or(|parent| header.parent == parent),
                "block {height} does not extend the block before it"
            );
            parent = Some(certified.block.hash());
            succession.add_block(&certified)?;
            let (is_head, ends_epoch) =
                (height == head.height(), header.next_committee().is_some());
            if is_head {
                succession.add_proof(head, header)?;
            }
            if ends_epoch {
                succession.end_epoch(header)?;
            }
            bytes += certified.block.payload().len();
            batch.push(certified.block);
            if is_head || ends_epoch || batch.len() == BATCH_BLOCKS || bytes >= BATCH_BYTES {
                succession.verify()?;
                finish_batch(std::mem::take(&mut batch), replay, &bar)?;
                bytes = 0;
            }
        }
        Ok(())
    }
}

fn finish_batch(
    blocks: Vec<Block>,
    replay: &mut Option<Replay>,
    bar: &ProgressBar,
) -> Result<(), Failure> {
    if let Some(replay) = replay {
        replay.execute(&blocks)?;
    }
    bar.inc(blocks.len() as u64);
    Ok(())
}
