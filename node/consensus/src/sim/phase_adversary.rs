//! What faulty nodes do under LBFT and NCCU.

use super::adversary::{Adversary, Misbehaviour, any, remember};
use super::chain::{Chain, INVALID_PAYLOAD, PENALTY};
use super::forge::Forge;
use super::oracle::Oracle;
use super::rng::Rng;
use crate::heights::round::{NIL, height_of, number_of};
use crate::types::phases::Stage;
use crate::{Instruction, Message, Prepared, Progress, Vote};

impl Adversary {
    /// Tells each voter that it agrees, in both phases, which gives every side of a split its quorum.
    pub(super) fn echo(&mut self, chain: &Chain, message: &Message) -> Vec<Message> {
        let (vote, prepared) = match message {
            Message::Prepare(vote) => (Some(vote), &None),
            Message::Commit(commit) => (Some(&commit.vote), &commit.prepared),
            Message::Instruction(instruction) => (None, &instruction.prepared),
            Message::Progress(progress) => (None, &progress.prepared),
            _ => return Vec::new(),
        };
        remember(&mut self.prepared, prepared.as_ref());
        let vote = vote.filter(|_| self.votes_for_all());
        let agree =
            |vote: &Vote| Forge::new(chain, self.key, vote.epoch).phases(vote.round, vote.block);
        vote.into_iter().flat_map(agree).collect()
    }

    pub(super) fn rewrite_phases(
        &mut self,
        chain: &Chain,
        oracle: &mut Oracle,
        rng: &mut Rng,
        message: Message,
    ) -> [Vec<Message>; 2] {
        use Misbehaviour::*;
        let honest = vec![message.clone()];
        match (self.misbehaviour, message) {
            (StaleParent, Message::Proposal(own)) if number_of(own.block.header().round) > 0 => {
                let (epoch, round) = (own.block.header().epoch, own.block.header().round);
                let prepared = self.any_prepared(rng, round);
                [
                    honest,
                    vec![Message::Instruction(Box::new(Instruction {
                        epoch,
                        round,
                        prepared,
                    }))],
                ]
            }
            (DoublePropose | StaleParent, Message::Proposal(own)) => {
                let header = own.block.header();
                let forge = Forge::new(chain, self.key, header.epoch);
                let payload = rng.pick(&[
                    INVALID_PAYLOAD,
                    PENALTY,
                    b"rival",
                    b"rival",
                    b"rival",
                    b"rival",
                ]);
                let rival = forge.sibling(&own.block, oracle.blocks.get(&header.parent), payload);
                oracle.see_block(&rival);
                let rival = vec![forge.proposal(&rival, None, None)];
                match rng.chance(30) {
                    true => [[&honest[..], &rival].concat(), [rival, honest].concat()],
                    false => [honest, rival],
                }
            }
            (DoublePropose | StaleParent, Message::Instruction(own)) => [0, 1].map(|_| {
                let prepared = self.any_prepared(rng, own.round);
                vec![Message::Instruction(Box::new(Instruction {
                    prepared,
                    ..*own
                }))]
            }),
            (DoubleVote | StaleParent, Message::Prepare(vote)) => {
                let nil = Forge::new(chain, self.key, vote.epoch).phases(vote.round, NIL);
                [honest, nil.into()]
            }
            (StaleParent, Message::Validate(_) | Message::Commit(_)) => [vec![], vec![]],
            (LieInViewChanges | StaleParent, Message::Progress(own)) => [0, 1].map(|_| {
                vec![Message::Progress(Box::new(Progress {
                    round: own.round + rng.pick(&[0, 0, 1, 2, 1 << 20, 1 << 24, 1 << 50]),
                    stage: rng.pick(&[Stage::Entered, Stage::TimedOut]),
                    prepared: self.any_prepared(rng, own.round),
                    ..*own
                }))]
            }),
            _ => [honest.clone(), honest],
        }
    }

    fn any_prepared(&self, rng: &mut Rng, round: u64) -> Option<Prepared> {
        any(rng, &self.prepared)
            .filter(|prepared| height_of(prepared.votes.round) == height_of(round))
    }
}
