//! What nodes send each other.
//!
//! No message names its sender: it counts as from the peer whose authenticated connection brought
//! it. Only certificates are ever relayed.

use crate::codec::{Listed, codec, enum_field, struct_field};
use crate::{
    Block, CertifiedBlock, CommitProof, CommitVote, Hash, Instruction, Progress, Qc, ViewChangeQc,
};

/// The most blocks in one answer to a [`Fetch`].
pub(crate) const MAX_FETCHED_BLOCKS: usize = 64;

/// A message between nodes. A driver passes it on, and its variants are not a stable interface.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Message {
    /// A block from its proposer.
    #[doc(hidden)]
    Proposal(Proposal),
    /// A vote for a block.
    #[doc(hidden)]
    Vote(Vote),
    /// The sender has left a view.
    #[doc(hidden)]
    ViewChange(Box<ViewChange>),
    /// Where the sender stands.
    #[doc(hidden)]
    Heartbeat(Box<Heartbeat>),
    /// A request for a block and its ancestors.
    #[doc(hidden)]
    Fetch(Fetch),
    /// The answer to a request. Under CBFT the block comes before its ancestors.
    #[doc(hidden)]
    Fetched(Vec<Fetched>),
    /// The proof that an epoch has ended.
    #[doc(hidden)]
    EpochProof(Box<CommitProof>),
    /// LBFT's PREPARE, or NCCU's prevote.
    #[doc(hidden)]
    Prepare(Vote),
    /// LBFT's COMMIT, or NCCU's precommit.
    #[doc(hidden)]
    Commit(Box<CommitVote>),
    /// The certificate that decides a height: LBFT's VALIDATE.
    #[doc(hidden)]
    Validate(Box<Qc>),
    /// LBFT's relay, or NCCU's voting instruction.
    #[doc(hidden)]
    Instruction(Box<Instruction>),
    /// Where the sender stands within a height: LBFT's TIMEOUT, and the heartbeat of LBFT and NCCU.
    #[doc(hidden)]
    Progress(Box<Progress>),
}

impl Message {
    /// The name of the message's type, for logs and metrics.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Proposal(_) => "proposal",
            Self::Vote(_) => "vote",
            Self::ViewChange(_) => "view_change",
            Self::Heartbeat(_) => "heartbeat",
            Self::Fetch(_) => "fetch",
            Self::Fetched(_) => "fetched",
            Self::EpochProof(_) => "epoch_proof",
            Self::Prepare(_) => "prepare",
            Self::Commit(_) => "commit",
            Self::Validate(_) => "validate",
            Self::Instruction(_) => "instruction",
            Self::Progress(_) => "progress",
        }
    }

    /// Whether this is a vote, of any phase.
    pub fn is_vote(&self) -> bool {
        matches!(self, Self::Vote(_) | Self::Prepare(_) | Self::Commit(_))
    }

    /// Whether this only says where its sender stands. Every node sends these regularly.
    pub fn is_heartbeat(&self) -> bool {
        matches!(self, Self::Heartbeat(_) | Self::Progress(_))
    }

    /// Whether this asks for blocks. Answering is dear, so a driver should ration these.
    pub fn is_fetch(&self) -> bool {
        matches!(self, Self::Fetch(_))
    }

    /// `None` for fetches and their answers, which hold in any epoch.
    pub(crate) fn epoch(&self) -> Option<u64> {
        Some(match self {
            Self::Fetch(_) | Self::Fetched(_) => return None,
            Self::Proposal(proposal) => proposal.block.header().epoch,
            Self::Vote(vote) | Self::Prepare(vote) => vote.epoch,
            Self::ViewChange(change) => change.epoch,
            Self::Heartbeat(heartbeat) => heartbeat.epoch,
            Self::EpochProof(proof) => proof.subject.header.epoch,
            Self::Commit(commit) => commit.vote.epoch,
            Self::Validate(qc) => qc.epoch,
            Self::Instruction(instruction) => instruction.epoch,
            Self::Progress(progress) => progress.epoch,
        })
    }
}

/// A block, signed with its proposer's identity key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Proposal {
    pub(crate) block: Block,
    pub(crate) signature: [u8; 64],
    /// The parent's QC: in a view's first slot, or under NCCU in round 0.
    pub(crate) parent_qc: Option<Box<Qc>>,
    /// In a view's first slot, unless the parent is in the round before.
    pub(crate) view_change_qc: Option<Box<ViewChangeQc>>,
}

impl Proposal {
    /// About the memory that its certificates take.
    pub(crate) fn extra_size(&self) -> usize {
        let claims = self.view_change_qc.iter().flat_map(|qc| &qc.claims);
        claims.map(|claim| 64 + claim.signers.0.len()).sum()
    }
}

/// A validator's vote for a block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Vote {
    pub(crate) epoch: u64,
    pub(crate) round: u64,
    pub(crate) block: Hash,
    /// Uncompressed: it parses fifty times as fast.
    pub(crate) signature: [u8; 192],
}

/// A validator's word that it will not vote in a view again.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ViewChange {
    pub(crate) epoch: u64,
    pub(crate) view: u64,
    /// Its round is the signed claim, so that a sender cannot claim more than it carries.
    pub(crate) highest_qc: Option<Qc>,
    pub(crate) signature: [u8; 192],
    /// What admitted the sender to the view, unless `highest_qc` did.
    pub(crate) admission: Option<ViewChangeQc>,
}

impl ViewChange {
    pub(crate) fn claim(&self) -> Option<u64> {
        self.highest_qc.as_ref().map(|qc| qc.round)
    }
}

/// A node's view, its three heights, and the certificates that bring a peer level with it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Heartbeat {
    pub(crate) epoch: u64,
    pub(crate) view: u64,
    pub(crate) proposed_height: u64,
    pub(crate) certified_height: u64,
    pub(crate) committed_height: u64,
    /// The first round of `view` whose proposal the sender lacks.
    pub(crate) awaited_round: u64,
    /// The sender's clock, in microseconds since 1970.
    pub(crate) clock_micros: u64,
    pub(crate) highest_qc: Option<Qc>,
    pub(crate) view_change_qc: Option<ViewChangeQc>,
}

/// A request for a block by hash.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fetch {
    pub(crate) round: u64,
    pub(crate) block: Hash,
    /// Under CBFT, ancestors above this height are wanted too. Under LBFT and NCCU, the committed
    /// blocks above it are wanted instead, if there are any.
    pub(crate) above_height: u64,
}

/// A block that was asked for, with its QC if the sender has that.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fetched {
    pub(crate) block: Block,
    pub(crate) qc: Option<Qc>,
}

impl From<&CertifiedBlock> for Fetched {
    fn from(certified: &CertifiedBlock) -> Self {
        Self {
            block: certified.block.clone(),
            qc: Some(certified.qc.clone()),
        }
    }
}

impl Listed for Fetched {
    const LIST: &'static str = "list of fetched blocks";
    const LIMIT: usize = MAX_FETCHED_BLOCKS;
}

struct_field!(Proposal: block, signature, parent_qc, view_change_qc);
struct_field!(Vote: epoch, round, block, signature);
struct_field!(ViewChange: epoch, view, highest_qc, signature, admission);
struct_field!(Heartbeat: epoch, view, proposed_height, certified_height, committed_height,
    awaited_round, clock_micros, highest_qc, view_change_qc);
struct_field!(Fetch: round, block, above_height);
struct_field!(Fetched: block, qc);
enum_field!(Message, "type of message": 0 => Proposal, 1 => Vote, 2 => ViewChange, 3 => Heartbeat,
    4 => Fetch, 5 => Fetched, 6 => EpochProof, 7 => Prepare, 8 => Commit, 9 => Validate,
    10 => Instruction, 11 => Progress);
codec!(Message);
