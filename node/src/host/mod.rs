//! Runs an [`Application`] for the node: its mempool, its speculative and committed state, and its
//! snapshots. Methods block unless they are `async`.

mod branches;
mod execute;
mod impeach;
mod mempool;
pub(crate) mod payload;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod tree;

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use bytes::Bytes;
use quorate_aggsvc::Client;
use quorate_consensus::{Block, Codec, Hash, Header, Member};
use redb::{Database, WriteTransaction};
use tokio::sync::{broadcast, watch};

use self::branches::{Branches, Head};
pub(crate) use self::execute::Trust;
pub(crate) use self::impeach::accused;
pub use self::mempool::Rejection;
use self::mempool::{Intake, Pool};
pub(crate) use self::tree::Import;
pub use self::tree::{InvalidProof, StateProof};
use self::tree::{Root, Stored, View};
use crate::application::{Application, Bls, Chain, Refusal, State, Unavailable, application_key};
use crate::config::{Genesis, Settings};
use crate::lock;

/// How long a request for a chunk keeps its state from being pruned.
const SNAPSHOT_LEASE: Duration = Duration::from_secs(30);
/// Leases hold back at most this many times the states that the settings keep.
const LEASE_STRETCH: u64 = 64;
/// Empty blocks prune only at every such height.
const IDLE_PRUNING_PERIOD: u64 = 64;

#[derive(Debug, thiserror::Error)]
pub(crate) enum HostError {
    /// No correct node would have sent this.
    #[error("{0}")]
    Invalid(String),
    #[error("the block's parent is neither executed nor the last one committed")]
    UnknownParent,
    /// Nothing was judged: try again.
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
    /// The node cannot go on.
    #[error("{0:#}")]
    Storage(#[from] anyhow::Error),
}

impl From<Refusal> for HostError {
    fn from(refusal: Refusal) -> Self {
        Self::Invalid(refusal.to_string())
    }
}

/// A key's value at one committed height.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answer {
    /// The height.
    pub height: u64,
    /// The state root in that block's header.
    pub state_root: Hash,
    /// The value, if the key has one.
    pub value: Option<Bytes>,
    /// Shows the value, or its absence, under the state root.
    pub proof: StateProof,
}

pub(crate) struct Host {
    app: Arc<dyn Application>,
    chain: Chain,
    db: Arc<Database>,
    bls: Bls,
    /// Taken before `branches` where both are held.
    pool: Mutex<Pool>,
    branches: Mutex<Branches>,
    intake: Intake,
    gossip: broadcast::Sender<Bytes>,
    standby: watch::Sender<Vec<Member>>,
    retain_states: u64,
    /// The oldest height being downloaded, and when it was last asked for.
    lease: Mutex<Option<(u64, Instant)>>,
}

impl Host {
    /// Opens the state, which must be that of `last`, the last stored block. Call it inside tokio.
    pub fn open(
        app: Arc<dyn Application>,
        genesis: &Genesis,
        settings: &Settings,
        db: Arc<Database>,
        bls: Client,
        last: Option<&Header>,
    ) -> Result<Arc<Self>> {
        ensure!(
            genesis.application == app.name(),
            "genesis asks for the application {:?}, but this program runs {:?}",
            genesis.application,
            app.name()
        );
        let chain = Chain::from(genesis.clone());
        let txn = db.begin_write()?;
        tree::prepare(&txn)?;
        Import::clear(&txn)?;
        txn.commit()?;
        write_genesis_if_new(&*app, &chain, &db)?;

        let branches = Branches {
            head: read_head(&db, &chain, last.map(|last| (last, last.hash())))?,
            blocks: Default::default(),
        };
        let (intake, arrivals) = Intake::new();
        let host = Arc::new(Self {
            app,
            chain,
            db,
            bls: Bls::new(bls, tokio::runtime::Handle::current()),
            pool: Mutex::new(Pool::new(settings)),
            branches: Mutex::new(branches),
            intake,
            gossip: broadcast::Sender::new(64),
            standby: watch::Sender::default(),
            retain_states: settings.retain_states,
            lease: Mutex::default(),
        });
        host.refresh_standby()?;
        mempool::spawn_admission(&host, arrivals)?;
        Ok(host)
    }

    /// The nodes that the next election may seat.
    pub fn standby(&self) -> watch::Receiver<Vec<Member>> {
        self.standby.subscribe()
    }

    /// Forgets blocks that will never commit. Their transactions wait for another block.
    pub fn discard(&self, blocks: &[Hash]) {
        for block in blocks {
            let executed = lock(&self.branches).blocks.remove(block);
            if let Some(executed) = executed {
                self.readmit(&executed.transactions);
            }
        }
    }

    /// Writes an executed block's state. Call it for each block in order, then [`Self::committed`].
    pub fn commit(&self, txn: &WriteTransaction, block: &Block) -> Result<()> {
        let height = block.height();
        let executed = lock(&self.branches).blocks.get(&block.hash()).cloned();
        let executed = executed.with_context(|| format!("block {height} was not executed"))?;
        ensure!(
            executed.outcome.matches(block.header()),
            "executing block {height} gives another result than its header states"
        );
        if let Some(delta) = &executed.delta {
            delta.write(txn)?;
            // Two for one, to work off what a lease has held back.
            tree::prune(txn, self.pruning_horizon(height), 2)
        } else if height.is_multiple_of(IDLE_PRUNING_PERIOD) {
            tree::prune(txn, self.pruning_horizon(height), 8)
        } else {
            Ok(())
        }
    }

    /// Takes note that every block up to `last` is on disk.
    pub fn committed(&self, last: &Block) -> Result<()> {
        let head = read_head(&self.db, &self.chain, Some((last.header(), last.hash())))?;
        // One lock over both steps: whoever sees a nonce as used finds its waiter already told.
        let mut pool = lock(&self.pool);
        let (committed, abandoned) = lock(&self.branches).advance(head);
        for executed in &committed {
            pool.settle(&executed.transactions, executed.height);
        }
        drop(pool);
        for executed in abandoned {
            self.readmit(&executed.transactions);
        }
        if (committed.iter()).any(|executed| executed.outcome.next_committee.is_some()) {
            self.refresh_standby()?;
        }
        Ok(())
    }

    /// Reads `key` at `height`, or else at the last committed one. `None` if that state is not held.
    pub fn query(&self, key: &[u8], height: Option<u64>) -> Result<Option<Answer>> {
        let head = self.head();
        let height = height.unwrap_or(head.height);
        let Some(root) = head.root_at(height)? else {
            return Ok(None);
        };
        let (value, proof) = head.stored.prove(root, application_key(key))?;
        Ok(Some(Answer {
            height,
            state_root: root.hash,
            value,
            proof,
        }))
    }

    /// Runs `read` on the last committed state.
    pub fn read<T>(&self, read: impl FnOnce(&mut State) -> T) -> Result<T> {
        self.head().read(read)
    }

    /// One chunk of the state at `height`, or `None` if there is no such chunk here.
    pub fn export_chunk(&self, height: u64, cursor: &[u8]) -> Result<Option<Bytes>> {
        let head = self.head();
        let Some(root) = head.root_at(height)? else {
            return Ok(None);
        };
        let mut lease = lock(&self.lease);
        if lease.is_none_or(|(held, since)| height <= held || since.elapsed() > SNAPSHOT_LEASE) {
            *lease = Some((height, Instant::now()));
        }
        drop(lease);
        head.stored.export(root, cursor)
    }

    /// Starts downloading the state at `height`. Hold no write transaction while using it.
    pub fn import(&self, height: u64, state_root: Hash) -> Result<Import> {
        Import::start(self.db.clone(), height, state_root)
    }

    /// Takes note that an [`Import`] of the state after `block` is on disk.
    pub fn restored(&self, block: &Header) -> Result<()> {
        let head = read_head(&self.db, &self.chain, Some((block, block.hash())))?;
        *lock(&self.branches) = Branches {
            head,
            blocks: Default::default(),
        };
        self.refresh_standby()
    }

    fn head(&self) -> Head {
        lock(&self.branches).head.clone()
    }

    fn refresh_standby(&self) -> Result<()> {
        let members = self.read(|state| self.app.standby(state))?;
        self.standby.send_replace(members);
        Ok(())
    }

    /// The lowest height whose state is to stay.
    fn pruning_horizon(&self, height: u64) -> u64 {
        let keeping = |states: u64| (height + 1).saturating_sub(states);
        let usual = keeping(self.retain_states);
        match *lock(&self.lease) {
            Some((held, since)) if since.elapsed() <= SNAPSHOT_LEASE => {
                let furthest = keeping(self.retain_states.saturating_mul(LEASE_STRETCH));
                held.clamp(furthest, usual)
            }
            _ => usual,
        }
    }
}

impl Head {
    fn root_at(&self, height: u64) -> Result<Option<Root>> {
        match height <= self.height {
            true => self.stored.root_at(height),
            false => Ok(None),
        }
    }

    fn read<T>(&self, read: impl FnOnce(&mut State) -> T) -> Result<T> {
        let mut state = State::new(&*self.stored);
        let result = read(&mut state);
        state.finish().map(|_| result)
    }
}

fn write_genesis_if_new(app: &dyn Application, chain: &Chain, db: &Database) -> Result<()> {
    let view = View {
        stored: Arc::new(Stored::open(db)?),
        deltas: Vec::new(),
        root: Root::default(),
    };
    if view.stored.root_at(u64::MAX)?.is_some() {
        return Ok(());
    }
    let mut state = State::new(&view);
    state.set_encoded_committee(&chain.genesis.committee()?.encode())?;
    app.genesis(chain, &mut state)
        .map_err(|cause| anyhow!("the application refuses this genesis: {cause}"))?;
    let delta = view.extend(0, state.finish()?)?;
    let txn = db.begin_write()?;
    delta.context("the first state is empty")?.write(&txn)?;
    Ok(txn.commit()?)
}

fn read_head(db: &Database, chain: &Chain, last: Option<(&Header, Hash)>) -> Result<Head> {
    let stored = Arc::new(Stored::open(db)?);
    let root = stored.latest_root()?;
    let (height, hash, seed, state_root) = match last {
        Some((header, hash)) => (header.height, hash, header.seed, header.state_root),
        None => (0, chain.hash, chain.hash, root.hash),
    };
    ensure!(
        root.version <= height && root.hash == state_root,
        "the stored state is not that of block {height}, the last one stored"
    );
    Ok(Head {
        height,
        hash,
        seed,
        root,
        stored,
    })
}
