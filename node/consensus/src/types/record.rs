//! The entries of the signing record.

use crate::codec::{codec, enum_field};
use crate::{Block, Proposal, Qc, ViewChange, ViewChangeQc, Vote};

/// One entry of the signing record. A driver stores these in order and need not look inside.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Record {
    /// A block that this node voted for.
    Block(Block),
    /// A verified QC.
    Qc(Qc),
    /// The verified certificate that admitted this node to a view.
    ViewChangeQc(ViewChangeQc),
    /// This node's proposal.
    Proposal(Proposal),
    /// This node's vote.
    Vote(Vote),
    /// This node's view change.
    ViewChange(Box<ViewChange>),
}

impl Record {
    /// The epoch that the entry belongs to.
    pub fn epoch(&self) -> u64 {
        match self {
            Self::Block(block) => block.header().epoch,
            Self::Qc(qc) => qc.epoch,
            Self::ViewChangeQc(qc) => qc.epoch,
            Self::Proposal(proposal) => proposal.block.header().epoch,
            Self::Vote(vote) => vote.epoch,
            Self::ViewChange(change) => change.epoch,
        }
    }
}

enum_field!(Record, "type of record": 0 => Block, 1 => Qc, 2 => ViewChangeQc, 3 => Proposal,
    4 => Vote, 5 => ViewChange);
codec!(Record);
