//! The entries of the signing record.

use crate::codec::{codec, enum_field};
use crate::heights::round::{NIL, height_of};
use crate::{Block, CommitVote, Hash, Prepared, Proposal, Qc, ViewChange, ViewChangeQc, Vote};

/// One entry of the signing record. A driver stores these in order. Their encoding is stable, and
/// their variants are not.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Record {
    /// A block that this node voted for.
    #[doc(hidden)]
    Block(Block),
    /// A verified QC.
    #[doc(hidden)]
    Qc(Qc),
    /// The verified certificate that admitted this node to a view.
    #[doc(hidden)]
    ViewChangeQc(ViewChangeQc),
    /// This node's proposal.
    #[doc(hidden)]
    Proposal(Proposal),
    /// This node's vote.
    #[doc(hidden)]
    Vote(Vote),
    /// This node's view change.
    #[doc(hidden)]
    ViewChange(Box<ViewChange>),
    /// This node's vote of the first phase.
    #[doc(hidden)]
    Prepare(Vote),
    /// This node's vote of the second phase.
    #[doc(hidden)]
    Commit(Box<CommitVote>),
    /// The certificate that this node locked on.
    #[doc(hidden)]
    Lock(Prepared),
}

/// What a [`Record`] says, for people to read.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RecordSummary {
    /// The name of the entry's type.
    pub kind: &'static str,
    /// The epoch that it belongs to.
    pub epoch: u64,
    /// Its round, as in [`Header::round`](crate::Header::round).
    pub round: Option<u64>,
    /// The view that was left, in a view change or its certificate.
    pub view: Option<u64>,
    /// The block's height, where the entry tells it.
    pub height: Option<u64>,
    /// The block. A vote for nil has none.
    pub block: Option<Hash>,
    /// Whether this node signed it.
    pub own: bool,
}

impl Record {
    /// The epoch that the entry belongs to.
    pub fn epoch(&self) -> u64 {
        self.summary().epoch
    }

    /// What the entry says.
    pub fn summary(&self) -> RecordSummary {
        let of_view = |kind, epoch, view, own| RecordSummary {
            kind,
            epoch,
            round: None,
            view,
            height: None,
            block: None,
            own,
        };
        let of_round = |kind, (epoch, round, block), height, own| RecordSummary {
            round: Some(round),
            height,
            block: Some(block).filter(|block| *block != NIL),
            ..of_view(kind, epoch, None, own)
        };
        let of_block = |kind, block: &Block, own| {
            let subject = (block.header().epoch, block.header().round, block.hash());
            of_round(kind, subject, Some(block.height()), own)
        };
        let of_phase = |kind, subject: (u64, u64, Hash), own| {
            of_round(kind, subject, Some(height_of(subject.1)), own)
        };
        let voted = |vote: &Vote| (vote.epoch, vote.round, vote.block);
        let certified = |qc: &Qc| (qc.epoch, qc.round, qc.block);
        match self {
            Self::Block(block) => of_block("block", block, false),
            Self::Proposal(proposal) => of_block("proposal", &proposal.block, true),
            Self::Qc(qc) => of_round("qc", certified(qc), None, false),
            Self::Vote(vote) => of_round("vote", voted(vote), None, true),
            Self::ViewChangeQc(end) => of_view("view_change_qc", end.epoch, Some(end.view), false),
            Self::ViewChange(own) => of_view("view_change", own.epoch, Some(own.view), true),
            Self::Prepare(vote) => of_phase("prepare", voted(vote), true),
            Self::Commit(commit) => of_phase("commit", voted(&commit.vote), true),
            Self::Lock(prepared) => of_phase("lock", certified(&prepared.votes), false),
        }
    }
}

enum_field!(Record, "type of record": 0 => Block, 1 => Qc, 2 => ViewChangeQc, 3 => Proposal,
    4 => Vote, 5 => ViewChange, 6 => Prepare, 7 => Commit, 8 => Lock);
codec!(Record);
