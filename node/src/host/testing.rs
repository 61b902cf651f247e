//! A host without a consensus around it, for tests.

use std::sync::Arc;

use bytes::Bytes;
use quorate_aggsvc::Client;
use quorate_consensus::{Block, BlockKind, Codec, Hash, Header, Outcome};
use quorate_kernels::SecretKey;
use redb::Database;
use redb::backends::InMemoryBackend;
use tokio::runtime::Runtime;

use super::payload::Payload;
use super::{Host, HostError, Rejection, Trust};
use crate::application::Application;
use crate::config::testnet::TestnetArgs;
use crate::config::{Funding, Genesis, Settings};
use crate::keys::{Ed25519Key, Registration};

pub(crate) const CHAIN_ID: &str = "test";
pub(crate) const BALANCE: u64 = 1_000_000;
pub(crate) const STAKE: u64 = 10_000;

/// The keys of one node and its owner.
pub(crate) struct Operator {
    pub bls: SecretKey,
    pub identity: Ed25519Key,
    pub account: Ed25519Key,
}

impl Operator {
    pub fn number(number: u8) -> Self {
        let seed = |purpose| Hash::of(&[purpose, number]).0;
        Self {
            bls: SecretKey::from_seed(&seed(0)),
            identity: Ed25519Key::from_seed(&seed(1)),
            account: Ed25519Key::from_seed(&seed(2)),
        }
    }

    pub fn registration(&self) -> Registration {
        let owner = self.account.public_key();
        Registration::prove(CHAIN_ID, &self.bls, &self.identity, "localhost:1", owner).unwrap()
    }
}

/// Operators are numbered validators first. Two more are funded and not registered.
pub(crate) fn genesis(validators: u8, candidates: u8, epoch_length: u64) -> Genesis {
    let mut genesis = TestnetArgs::default().chain.genesis(CHAIN_ID);
    genesis.consensus.epoch_length = epoch_length;
    let member = |number| Operator::number(number).registration().with_stake(STAKE);
    let registered = validators + candidates;
    genesis.validators = (0..validators).map(member).collect();
    genesis.candidates = (validators..registered).map(member).collect();
    genesis.accounts = (0..registered + 2)
        .map(|number| Funding {
            account: Operator::number(number).account.public_key(),
            balance: BALANCE,
        })
        .collect();
    genesis
}

pub(crate) struct Replica {
    pub host: Arc<Host>,
    /// The last block committed.
    pub last: Option<Block>,
    pub runtime: Runtime,
}

impl Replica {
    pub fn new(app: impl Application, genesis: &Genesis) -> Self {
        Self::with_settings(app, genesis, Settings::default())
    }

    pub fn with_settings(app: impl Application, genesis: &Genesis, mut settings: Settings) -> Self {
        settings.threads = 1;
        Self::with_client(app, genesis, &settings, || {
            settings.aggsvc_client().unwrap()
        })
    }

    pub fn with_client(
        app: impl Application,
        genesis: &Genesis,
        settings: &Settings,
        client: impl FnOnce() -> Client,
    ) -> Self {
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime = runtime.worker_threads(1).enable_all().build().unwrap();
        let db = Database::builder().create_with_backend(InMemoryBackend::new());
        let host = runtime.block_on(async {
            let db = Arc::new(db.unwrap());
            Host::open(Arc::new(app), genesis, settings, db, client(), None).unwrap()
        });
        Self {
            host,
            last: None,
            runtime,
        }
    }

    pub fn genesis_hash(&self) -> Hash {
        self.host.chain.hash
    }

    pub fn submit(&self, transaction: impl Into<Bytes>) -> Result<(), Rejection> {
        let verdicts = self.host.submit(vec![transaction.into()]);
        self.runtime.block_on(verdicts).remove(0)
    }

    /// The reason why `transaction` is not admitted.
    #[track_caller]
    pub fn refusal(&self, transaction: impl Into<Bytes>) -> String {
        self.submit(transaction).unwrap_err().to_string()
    }

    /// A header on `parent`, or on genesis, before its payload is known.
    fn draft(&self, parent: Option<&Block>) -> Header {
        // Version 1, then every number zero and every option absent.
        let mut zeros = (1..256).map(|length| [vec![1], vec![0; length]].concat());
        let mut header = zeros.find_map(|bytes| Header::decode(&bytes).ok()).unwrap();
        header.height = parent.map_or(0, Block::height) + 1;
        header.parent = parent.map_or(self.host.chain.hash, Block::hash);
        header.seed = Hash::of(&header.height.to_be_bytes());
        header
    }

    /// Builds a block from the mempool.
    pub fn build(&self, parent: Option<&Block>) -> Block {
        self.build_from(self.draft(parent))
    }

    /// Builds the next block as the impeachment of the proposer with this turn.
    pub fn impeachment(&self, proposer: u32) -> Block {
        let mut header = self.draft(self.last.as_ref());
        (header.impeachment, header.proposer) = (true, proposer);
        self.build_from(header)
    }

    fn build_from(&self, header: Header) -> Block {
        let seal = |payload, outcome| seal(header.clone(), payload, outcome);
        self.host.build_with(&header, seal).unwrap()
    }

    /// Executes a block of these transactions, as some other proposer might have made it.
    pub fn receive(&self, parent: Option<&Block>, list: &[Bytes]) -> Result<Block, HostError> {
        let mut payload = Payload::new(usize::MAX);
        list.iter().for_each(|bytes| payload.push(bytes));
        let (header, payload) = (self.draft(parent), payload.finish());
        let unknown = Outcome {
            state_root: Hash::default(),
            next_committee: None,
        };
        let guess = seal(header.clone(), payload.clone(), unknown);
        let outcome = self.host.execute(&guess, Trust::Proposed)?;
        let block = seal(header, payload, outcome);
        self.host.execute(&block, Trust::Proposed)?;
        Ok(block)
    }

    /// Commits executed blocks in one transaction.
    pub fn commit(&mut self, blocks: &[&Block]) {
        let txn = self.host.db.begin_write().unwrap();
        for &block in blocks {
            self.host.commit(&txn, block).unwrap();
            self.last = Some(block.clone());
        }
        txn.commit().unwrap();
        self.host.committed(self.last.as_ref().unwrap()).unwrap();
    }

    /// Builds and commits the next block.
    pub fn advance(&mut self) -> Block {
        let block = self.build(self.last.as_ref());
        self.commit(&[&block]);
        block
    }

    /// The committed value of `key`, once its proof has been checked against the last header.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Option<Bytes> {
        let answer = self.host.query(key.as_ref(), None).unwrap().unwrap();
        let stated = self.last.as_ref().map(|last| last.header().state_root);
        let (root, value) = (stated.unwrap_or(answer.state_root), answer.value);
        (answer.proof.verify(root, key.as_ref(), value.as_deref())).unwrap();
        assert_eq!(self.host.read(|state| state.get(key)).unwrap(), value);
        value
    }
}

fn seal(mut header: Header, payload: Bytes, outcome: Outcome) -> Block {
    header.payload_hash = Hash::of(&payload);
    header.state_root = outcome.state_root;
    header.kind = (outcome.next_committee).map_or(BlockKind::Ordinary, BlockKind::Last);
    Block::from_parts(header, payload).unwrap()
}
