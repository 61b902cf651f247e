//! What goes into a core and what comes out. None of it is particular to CBFT.

use std::time::Duration;

use crate::{
    Anchor, Block, Certificate, CertifiedBlock, CommitProof, Committee, Draft, Evidence, Hash,
    Message, Outcome, PeerId, Record, SignatureCheck, VoteGroup,
};

/// Joins an answer to its request. A core never uses one twice, and ignores answers that it no
/// longer needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub(crate) u64);

/// Something that happened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Input {
    /// The core's deadline has come. An early tick does no harm.
    Tick,
    /// A message came over a connection that is authenticated as `from`.
    Message {
        /// The sender.
        from: PeerId,
        /// What it sent.
        message: Message,
    },
    /// The records of the last [`Action::Persist`] are synced to disk.
    Persisted,
    /// The answer to [`Action::Aggregate`].
    Aggregated {
        /// The request.
        id: RequestId,
        /// The verified, compressed sum of every vote not rejected, if those make a quorum.
        signature: Option<[u8; 96]>,
        /// The seats whose votes were left out.
        rejected: Vec<u32>,
    },
    /// The answer to [`Action::VerifyCertificate`] or [`Action::VerifySignature`].
    Verified {
        /// The request.
        id: RequestId,
        /// The verdict. An outage is not a verdict: see [`Input::Failed`].
        valid: bool,
    },
    /// The answer to [`Action::Build`].
    Built {
        /// The request.
        id: RequestId,
        /// The sealed draft.
        block: Block,
    },
    /// The answer to [`Action::Execute`].
    Executed {
        /// The request.
        id: RequestId,
        /// The result, which the core compares with the header; `None` if the payload is invalid.
        outcome: Option<Outcome>,
    },
    /// A request could not be carried out, and nothing was judged. The core asks again later.
    Failed {
        /// The request.
        id: RequestId,
    },
    /// Every [`Action::Commit`] up to this height is synced to disk, with its proof.
    Committed {
        /// The height of the last such block.
        height: u64,
    },
    /// The driver is about to commit blocks that it has downloaded. Until [`Input::Resume`] the core
    /// does not sign, execute or commit. Pause only with a verified proof in hand, so that a peer
    /// that merely claims a height cannot silence the node.
    Pause,
    /// Go on from this block, the last in the store once every earlier commit has been written.
    /// The core keeps its signing record, and has uncommitted blocks executed again.
    Resume(Box<Anchor>),
}

impl Input {
    /// The request that this answers.
    pub(crate) fn request(&self) -> Option<RequestId> {
        match *self {
            Self::Aggregated { id, .. }
            | Self::Verified { id, .. }
            | Self::Built { id, .. }
            | Self::Executed { id, .. }
            | Self::Failed { id } => Some(id),
            _ => None,
        }
    }
}

/// Who gets a message. A node never sends to itself.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Audience {
    /// One peer.
    Peer(PeerId),
    /// The members of this committee.
    Members(Committee),
    /// The connected peers that are not members of this committee.
    Outsiders(Committee),
    /// Every connected peer.
    Everyone,
}

impl Audience {
    /// Whether the message is for `peer`.
    pub fn includes(&self, peer: &PeerId) -> bool {
        match self {
            Self::Peer(only) => only == peer,
            Self::Members(committee) => committee.seat_of(peer).is_some(),
            Self::Outsiders(committee) => committee.seat_of(peer).is_none(),
            Self::Everyone => true,
        }
    }
}

/// Something for the driver to do. See the crate's documentation for what must keep its order.
///
/// An action that a later release adds is either safe to ignore, or turned on by a new setting.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Action {
    /// Send at once: whatever the message depends on is already on disk. It may be dropped if the
    /// peer is away or slow, since the core repeats what matters.
    Send {
        /// The receivers.
        to: Audience,
        /// What to send.
        message: Message,
    },
    /// Append to the signing record in one write, sync, and answer [`Input::Persisted`]. The core
    /// has one write under way at a time. If a write fails, stop the node.
    Persist(Vec<Record>),
    /// Sum the votes and verify the sum, leaving out bad votes. Answer [`Input::Aggregated`].
    Aggregate {
        /// The request.
        id: RequestId,
        /// The committee's epoch.
        epoch: u64,
        /// The voters' committee, whose quorum is N−f.
        committee: Committee,
        /// The votes.
        groups: Vec<VoteGroup>,
    },
    /// Verify a certificate. Answer [`Input::Verified`].
    VerifyCertificate {
        /// The request.
        id: RequestId,
        /// The committee's epoch.
        epoch: u64,
        /// The signers' committee, whose quorum is N−f.
        committee: Committee,
        /// The certificate.
        certificate: Certificate,
    },
    /// Verify one signature. Answer [`Input::Verified`].
    VerifySignature {
        /// The request.
        id: RequestId,
        /// The signature.
        check: SignatureCheck,
    },
    /// Choose a payload, execute it on the parent's state, seal the draft, and keep the new state
    /// under the block's hash. Answer [`Input::Built`]. For an [impeachment](crate::Header::impeachment)
    /// the payload is not a choice, and an [`Action::Execute`] of the same block may follow.
    Build {
        /// The request.
        id: RequestId,
        /// The block so far. Its parent has been built, executed or committed.
        draft: Draft,
    },
    /// Execute a block on its parent's state, and keep the new state under the block's hash.
    /// Answer [`Input::Executed`].
    Execute {
        /// The request.
        id: RequestId,
        /// The block. Its parent has been built, executed or committed.
        block: Block,
    },
    /// Drop the state kept for these blocks, if any, and release their transactions.
    Discard(Vec<Hash>),
    /// Store these blocks, the proof and the application's state. Answer [`Input::Committed`] once
    /// they are durable; one answer may stand for several commits. A new epoch starts only then.
    Commit {
        /// The next blocks of the chain, oldest first, of one epoch, all built or executed.
        blocks: Vec<CertifiedBlock>,
        /// The proof for the last of them.
        proof: Box<CommitProof>,
    },
    /// A peer says that it has committed blocks that the core cannot fetch by itself. Download
    /// them with their proof, then see [`Input::Pause`]. This repeats while it stays true.
    Behind {
        /// The peer.
        peer: PeerId,
        /// The height that it claims. Nothing backs the claim yet.
        height: u64,
    },
    /// A validator signed twice. Both signatures are verified.
    Evidence(Evidence),
    /// A peer sent something that no correct node sends.
    Blame {
        /// The peer.
        peer: PeerId,
        /// What it did, in words.
        fault: &'static str,
    },
    /// Execution here disagrees with a block that a quorum certified: the application is not
    /// deterministic, or its state is damaged. The node cannot follow the chain, so stop it.
    Diverged {
        /// The block's height.
        height: u64,
        /// The block's hash.
        block: Hash,
    },
}

/// Where a node stands.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// The current epoch.
    pub epoch: u64,
    /// The current view of that epoch or, under LBFT and NCCU, the round of the current height.
    pub view: u64,
    /// Who proposes now: a position in [`Committee::proposers`].
    pub proposer: u32,
    /// This node's seat, or `None` if it only observes this epoch.
    pub seat: Option<u32>,
    /// Whether this node has sent its view change for this view.
    pub timed_out: bool,
    /// Whether the core is paused for a download.
    pub paused: bool,
    /// The height of the highest block held.
    pub proposed_height: u64,
    /// The height of the highest-ranking certified block held.
    pub certified_height: u64,
    /// The height of that block's parent or, under LBFT and NCCU, of the block locked on.
    pub locked_height: u64,
    /// The height of the last block given to [`Action::Commit`].
    pub committed_height: u64,
    /// How long this view may go with no new QC.
    pub timeout: Duration,
    /// The views or rounds that this node has given up on since it started.
    pub timeouts: u64,
    /// The BLS checks requested since it started: aggregations, certificates and VRF proofs.
    pub pairing_checks: u64,
}
