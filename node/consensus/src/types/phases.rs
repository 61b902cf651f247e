//! The messages of the protocols that decide one height at a time.

use crate::codec::{DecodeError, Field, struct_field};
use crate::{Prepared, Vote};

/// A vote of the second phase.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CommitVote {
    pub(crate) vote: Vote,
    /// Under NCCU, the prevotes that allowed it.
    pub(crate) prepared: Option<Prepared>,
}

/// A round's leader names the highest prepared block that it knows. It signs nothing: the
/// certificate speaks for itself, and a leader that tells each peer another gains nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Instruction {
    pub(crate) epoch: u64,
    pub(crate) round: u64,
    pub(crate) prepared: Option<Prepared>,
}

/// How far a validator has come in a round.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stage {
    #[default]
    Entered,
    Prepared,
    Committed,
    TimedOut,
}

/// A node's round, which holds its height, and what it has there. Only liveness rests on this, so
/// it is not signed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Progress {
    pub(crate) epoch: u64,
    pub(crate) round: u64,
    pub(crate) stage: Stage,
    /// Whether the round's proposal or instruction has come.
    pub(crate) has_proposal: bool,
    pub(crate) prepared: Option<Prepared>,
}

impl Field for Stage {
    fn put(&self, out: &mut Vec<u8>) {
        out.push(*self as u8);
    }
    fn take(input: &mut &[u8]) -> Result<Self, DecodeError> {
        let all = [
            Self::Entered,
            Self::Prepared,
            Self::Committed,
            Self::TimedOut,
        ];
        let stage = all.get(usize::from(u8::take(input)?));
        stage.copied().ok_or(DecodeError::Invalid("stage"))
    }
}

struct_field!(CommitVote: vote, prepared);
struct_field!(Instruction: epoch, round, prepared);
struct_field!(Progress: epoch, round, stage, has_proposal, prepared);
