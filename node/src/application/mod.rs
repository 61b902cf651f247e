//! The state machine that a chain replicates.
//!
//! An [`Application`] says what a transaction means, as a change to a key-value [`State`]. The node
//! does the rest for every application alike: it keeps the mempool, builds blocks, executes them
//! over uncommitted parents, drops abandoned branches, commits each block together with its state,
//! stops replays, proves queries, prunes old states and serves snapshots.

mod bls;
mod state;

pub use bytes::Bytes;
pub use quorate_consensus::{Committee, Evidence, Hash, Member, PeerId};
pub use quorate_kernels::{Possession, Proof, SchnorrProof, SignatureSet, Verdict};

pub use self::bls::{Bls, Unavailable};
pub use self::state::{MAX_VALUE_BYTES, State};
pub(crate) use self::state::{Source, Writes, application_key};
use crate::config::Genesis;

/// The largest transaction.
pub const MAX_TRANSACTION_BYTES: usize = 65 << 10;

/// The rules of a chain.
///
/// Every method must give the same result on every node, so none may read a clock, a file or a
/// random number, or keep anything outside the [`State`]. None may panic on any transaction.
pub trait Application: Send + Sync + 'static {
    /// The name under which genesis asks for this application.
    fn name(&self) -> &str;

    /// Writes the state at height 0.
    fn genesis(&self, _chain: &Chain, _state: &mut State) -> Result<(), Refusal> {
        Ok(())
    }

    /// Reads a transaction's place in its sender's sequence. By default, transactions have no
    /// order, and the same bytes commit only once.
    fn ticket(&self, transaction: &[u8]) -> Result<Ticket, Refusal> {
        Ok(Ticket::new(Hash::of(transaction).0, 0))
    }

    /// Judges what needs no state, such as signatures, with one verdict for each transaction.
    /// A node asks about a transaction once, whether it first sees it alone or in a block.
    fn verify(
        &self,
        _chain: &Chain,
        transactions: &[Bytes],
        _bls: &Bls,
    ) -> Result<Vec<Result<(), Refusal>>, Unavailable> {
        Ok(vec![Ok(()); transactions.len()])
    }

    /// Carries out a transaction. A refusal undoes its writes and keeps it out of blocks.
    ///
    /// This is tried before [`Self::verify`], so that junk costs no signature check. It must bear
    /// any bytes that have a ticket, but its writes count only if `verify` then accepts them.
    fn apply(
        &self,
        block: &BlockInfo,
        transaction: &[u8],
        state: &mut State,
    ) -> Result<(), Refusal>;

    /// Names the next committee, after the transactions of an epoch's last block. Seat only keys
    /// whose proof of possession has been checked. Only under LBFT may it have
    /// [proposers](Committee::with_proposers). By default the committee stays.
    fn end_epoch(
        &self,
        _block: &BlockInfo,
        committee: Committee,
        _state: &mut State,
    ) -> Result<Committee, Refusal> {
        Ok(committee)
    }

    /// Carries out the penalty of an LBFT proposer that the validators have impeached. It is its
    /// block's only transaction. A refusal undoes the writes, and the block stands.
    fn impeach(
        &self,
        _block: &BlockInfo,
        _proposer: &Member,
        _state: &mut State,
    ) -> Result<(), Refusal> {
        Ok(())
    }

    /// The nodes that the next election may seat. Asked at each epoch's start, so that peers are
    /// connected to them before they are needed.
    fn standby(&self, _state: &State) -> Vec<Member> {
        Vec::new()
    }

    /// Turns proof of a double signature into a transaction, which the node then submits.
    fn report(&self, _evidence: &Evidence, _offender: &Member) -> Option<Bytes> {
        None
    }
}

/// The chain that an application runs on.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Chain {
    /// Its genesis.
    pub genesis: Genesis,
    /// The genesis hash. Have transactions sign it, so that no other chain accepts them.
    pub hash: Hash,
}

impl From<Genesis> for Chain {
    fn from(genesis: Genesis) -> Self {
        let hash = genesis.hash();
        Self { genesis, hash }
    }
}

/// The block being executed.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct BlockInfo<'a> {
    /// Its chain.
    pub chain: &'a Chain,
    /// Its height, from 1.
    pub height: u64,
    /// Its epoch, from 0.
    pub epoch: u64,
    /// The VRF output of its view, which the proposer can withhold but not choose.
    pub seed: Hash,
}

impl<'a> BlockInfo<'a> {
    pub(crate) fn new(chain: &'a Chain, height: u64, seed: Hash) -> Self {
        Self {
            chain,
            height,
            epoch: height.saturating_sub(1) / chain.genesis.consensus.epoch_length,
            seed,
        }
    }

    pub(crate) fn ends_epoch(&self) -> bool {
        (self.height).is_multiple_of(self.chain.genesis.consensus.epoch_length)
    }
}

/// A transaction's place in its sender's sequence. The node commits each sender's nonces in order
/// from 0, and each at most once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ticket {
    /// Whose sequence it is.
    pub sender: [u8; 32],
    /// The place.
    pub nonce: u64,
    /// Whether it goes first, and enters even a full mempool.
    pub urgent: bool,
}

impl Ticket {
    /// An ordinary ticket.
    pub fn new(sender: [u8; 32], nonce: u64) -> Self {
        Self {
            sender,
            nonce,
            urgent: false,
        }
    }

    /// The same, but urgent. Use it only for transactions of which few can be valid at a time.
    pub fn urgent(mut self) -> Self {
        self.urgent = true;
        self
    }
}

/// Why a transaction is invalid, in words for its sender.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Refusal(String);

impl Refusal {
    /// A refusal for this reason.
    pub fn new(reason: impl ToString) -> Self {
        Self(reason.to_string())
    }
}

/// Returns a [`Refusal`] unless the condition holds.
macro_rules! require {
    ($condition:expr, $($reason:tt)+) => {
        if !$condition {
            return Err($crate::application::Refusal::new(format_args!($($reason)+)).into());
        }
    };
}
pub(crate) use require;
