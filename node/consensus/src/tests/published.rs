//! The runs in which LBFT, NCCU and the early CBFT fork. Each is played on real cores twice: under
//! the published rules, and under ours.

use std::time::Duration;

use super::seeds::{CLOCK, nccu};
use super::stage::{A, ALL, B, C, D, Setup, Stage};
use crate::heights::round::{NIL, first_round};
use crate::sim::Violation;
use crate::sim::forge::Forge;
use crate::{Hash, Instruction, Message, Protocol};

/// The trace gives the block that must end up at height 1 under our rules, if that is fixed.
fn forks_only_as_published(
    protocol: Protocol,
    faulty: &'static [usize],
    trace: fn(&mut Stage) -> Option<Hash>,
) {
    for published in [true, false] {
        let mut stage = Stage::with_puppets(
            faulty,
            Setup {
                protocol,
                published,
                ..Setup::default()
            },
        );
        let first = trace(&mut stage);
        assert_eq!(
            stage.oracle.violations.contains(&Violation::Fork(1)),
            published
        );
        if !published {
            stage.assert_safe_and_live();
            assert!(first.is_none_or(|block| stage.oracle.committed[0] == block));
        }
    }
}

fn round(number: u64) -> u64 {
    first_round(1) + number
}

impl Stage {
    /// Delivers the votes of one kind and one round of height 1.
    pub(super) fn pass(&mut self, kind: &str, number: u64, from: &[usize], to: &[usize]) {
        self.deliver(|at| {
            let voted_in = match &at.message {
                Message::Prepare(vote) => vote.round,
                Message::Commit(commit) => commit.vote.round,
                _ => return false,
            };
            (at.message.kind(), voted_in) == (kind, round(number))
                && from.contains(&at.from)
                && to.contains(&at.to)
        });
    }

    /// Has a faulty validator vote in one phase: 0 or 1.
    pub(super) fn cast(
        &mut self,
        from: usize,
        to: &[usize],
        phase: usize,
        number: u64,
        block: Hash,
    ) {
        let votes = Forge::new(&self.chain, from, 0).phases(round(number), block);
        self.tell(from, to, votes[phase].clone());
    }

    /// Delivers all that these nodes send each other.
    pub(super) fn among(&mut self, nodes: &[usize]) {
        self.deliver(|at| {
            let is_first =
                !matches!(&at.message, Message::Proposal(later) if later.block.height() > 1);
            is_first && nodes.contains(&at.from) && nodes.contains(&at.to)
        });
    }

    pub(super) fn pause(&mut self, nodes: &[usize], seconds: u64) {
        nodes
            .iter()
            .for_each(|node| self.wait(*node, Duration::from_secs(seconds)));
    }

    /// What a node has prepared in one round of height 1.
    pub(super) fn prepared_by(&self, node: usize, number: u64) -> Option<Hash> {
        self.sent.iter().find_map(|(from, message)| match message {
            Message::Prepare(vote) if (*from, vote.round) == (node, round(number)) => {
                Some(vote.block)
            }
            _ => None,
        })
    }
}

#[test]
fn b1_one_timeout_and_a_faulty_validator_impeach_a_block_that_is_inserted() {
    forks_only_as_published(Protocol::Lbft, &[D], |stage| {
        let x = stage.proposed(round(0));
        stage.show(&x, &[B]);
        stage.expire(&[A]);
        if let Some(impeachment) = stage.prepared_by(A, 1) {
            (0..2).for_each(|phase| stage.cast(D, &[A], phase, 1, impeachment));
        }
        stage.pass("prepare", 0, &[A, B], &[B, C]);
        (0..2).for_each(|phase| stage.cast(D, &[B, C], phase, 0, x.hash()));
        stage.pass("commit", 0, &[C], &[B]);
        assert_eq!(stage.nodes[B].height(), 1);
        Some(x.hash())
    });
}

#[test]
fn b2_honest_validators_impeach_a_block_that_they_have_committed() {
    forks_only_as_published(Protocol::Lbft, &[], |stage| {
        let x = stage.proposed(round(0));
        stage.show(&x, &[B, C]);
        stage.pass("prepare", 0, &[A, B, C], &[B, C, D]);
        stage.pass("commit", 0, &[B, D], &[C]);
        assert_eq!(stage.nodes[C].height(), 1);

        stage.in_flight.clear();
        stage.expire(&[A, B]);
        stage.among(&[A, B]);
        // Even a full quorum of timeouts must not undo it.
        stage.expire(&[D]);
        stage.deliver(|at| at.from != C && at.to != C && at.message.kind() == "progress");
        stage.pass("prepare", 1, &[A, B, D], &[A, B, D]);
        assert!(
            stage
                .prepared_by(A, 1)
                .is_some_and(|block| block != x.hash())
        );
        Some(x.hash())
    });
}

#[test]
fn c1_a_faulty_proposer_unlocks_others_with_an_old_quorum() {
    forks_only_as_published(nccu(), &[C], |stage| {
        let x = stage.proposed(round(0));
        stage.show(&x, &[D]);
        stage.expire(&[B]);
        stage.cast(C, &[A], 0, 0, x.hash());
        stage.pass("prepare", 0, &[A, B, D], &[B, D]);
        stage.pass("prepare", 0, &[D], &[A]);
        stage.pause(&[B, D], 1);
        stage.cast(C, &[A, B, D], 1, 0, NIL);
        stage.pass("commit", 0, &[B, D], &[A, B, D]);

        stage.pause(&[B], 2);
        let y = stage.proposed(round(1));
        stage.show(&y, &[A, D]);
        assert_eq!(stage.prepared_by(A, 1), Some(x.hash()));
        stage.cast(C, &[A, B, D], 0, 1, y.hash());
        stage.pass("prepare", 1, &[B, D], &[A, B, D]);
        stage.pass("commit", 1, &[B, D], &[A, B, D]);
        assert_eq!(stage.oracle.committed, [y.hash()]);
        stage.cast(C, &[B, D], 1, 1, NIL);
        stage.pause(&[B, D], 2);

        let prepared = stage.sent.iter().find_map(|(_, message)| match message {
            Message::Commit(commit) => commit.prepared.clone(),
            _ => None,
        });
        let instruction = Instruction {
            epoch: 0,
            round: round(2),
            prepared,
        };
        stage.tell(C, &[B, D], Message::Instruction(Box::new(instruction)));
        stage.show(&x, &[B]);
        (0..2).for_each(|phase| stage.cast(C, &[B, D], phase, 2, x.hash()));
        stage.pass("prepare", 2, &[B, D], &[B, D]);
        stage.pass("commit", 2, &[B, D], &[B, D]);
        assert!(stage.prepared_by(B, 2).is_some());
        Some(y.hash())
    });
}

#[test]
fn c2_an_honest_proposer_unlocks_others_with_its_own_old_lock() {
    forks_only_as_published(nccu(), &[], |stage| {
        let x = stage.proposed(round(0));
        stage.show(&x, &[C, D]);
        stage.expire(&[B]);
        stage.pass("prepare", 0, &[A, D], ALL);
        stage.pass("prepare", 0, &[B], &[A, D]);
        stage.pause(&[A, B, D], 1);
        stage.pass("commit", 0, &[A, B, D], ALL);

        stage.pause(&[B], 2);
        let y = stage.proposed(round(1));
        stage.show(&y, ALL);
        stage.pass("prepare", 1, &[A, B, D], &[A, B, D]);
        stage.pass("prepare", 1, &[A, B], &[C]);
        stage.pause(&[C], 2);
        stage.pass("commit", 1, &[B, D], ALL);
        assert_eq!(stage.oracle.committed, [y.hash()]);
        stage.pass("commit", 1, &[C], &[B, D]);
        stage.pause(&[B, C, D], 2);

        stage.pause(&[C], 3);
        stage.show(&x, &[B]);
        stage.among(&[B, C, D]);
        assert_eq!(stage.nodes[B].height(), 1);
        Some(y.hash())
    });
}

#[test]
fn d1_a_block_makes_an_uncertified_parent_irreversible() {
    forks_only_as_published(CLOCK, &[], |stage| {
        let x1 = stage.proposed(0);
        stage.show(&x1, &[B, C]);
        stage.deliver_votes(&x1, &[A]);
        assert_eq!(stage.voters(&x1), [A, B, C]);

        stage.change_view(0, &[B, C, D]);
        let (y1, y2) = (stage.proposed(2), stage.proposed(3));
        assert_eq!((y1.height(), y2.header().parent), (1, y1.hash()));
        stage.show(&y1, &[C, D]);
        stage.show(&y2, &[C, D]);
        stage.deliver_votes(&y2, &[B]);
        None
    });
}
