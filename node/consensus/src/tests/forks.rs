//! Attacks that fork the chain when one rule is switched off, and fail when it is not.

use super::stage::{A, ALL, B, C, D, Setup, Stage};
use crate::cbft::rules::Rule;
use crate::sim::Violation;
use crate::{Block, ViewChangeQc};

fn forked(stage: &Stage) -> bool {
    stage
        .oracle
        .violations
        .iter()
        .any(|violation| matches!(violation, Violation::Fork(_)))
}

/// Runs the attack at both depths, with the rule and without. Each view has room for a commit.
fn assert_rule_stops(rule: Rule, faulty: &'static [usize], attack: impl Fn(&mut Stage, usize)) {
    for commit_depth in [2, 3] {
        let run = |weakened| {
            let setup = Setup {
                slots: 4,
                commit_depth,
                weakened,
                ..Setup::default()
            };
            let mut stage = Stage::with_puppets(faulty, setup);
            attack(&mut stage, commit_depth.into());
            stage
        };
        assert!(
            forked(&run(Some(rule))),
            "no fork without {rule:?} at depth {commit_depth}"
        );
        run(None).assert_safe_and_live();
    }
}

/// B hands the QC of each block to both voters, but that of the last only to the first voter.
fn pass_qcs(stage: &mut Stage, blocks: &[Block], voters: [usize; 2]) {
    for (index, block) in blocks.iter().enumerate() {
        let to = if index + 1 < blocks.len() {
            &voters[..]
        } else {
            &voters[..1]
        };
        stage.relay(B, to, stage.qc(block), None);
    }
}

/// A's blocks of view 0, which only A and C see.
fn first_branch(stage: &mut Stage, depth: usize) -> Vec<Block> {
    let blocks = Vec::from_iter((0..depth as u64).map(|round| stage.proposed(round)));
    blocks.iter().for_each(|block| stage.show(block, &[C]));
    blocks
}

/// B builds on genesis from `round`, for C and D to vote and D to commit.
fn second_branch(stage: &mut Stage, depth: usize, round: u64, view_end: &ViewChangeQc) {
    let blocks: [Block; 3] = stage.branch(B, round, None, b"fork");
    let highest_claim = view_end
        .highest_claim()
        .and_then(|round| stage.qc(&stage.proposed(round)));
    stage.relay(B, &[C, D], highest_claim, Some(view_end.clone()));
    blocks
        .iter()
        .for_each(|block| stage.offer(block, &[C, D], Some(view_end.clone())));
    pass_qcs(stage, &blocks[..depth], [D, C]);
}

fn end_view_0(stage: &mut Stage) -> ViewChangeQc {
    stage.expire(&[C, D]);
    stage.lowest_view_end(0, [C, D], B)
}

#[test]
fn rule_1_stops_a_vote_for_both_of_two_chains() {
    assert_rule_stops(Rule::OncePerRound, &[A], |stage, depth| {
        let branches: [(usize, [Block; 3]); 2] = [
            (B, stage.branch(A, 0, None, b"x")),
            (D, stage.branch(A, 0, None, b"y")),
        ];
        for index in 0..depth {
            branches
                .iter()
                .for_each(|(node, blocks)| stage.offer(&blocks[index], &[*node, C], None));
            for (node, blocks) in &branches {
                let to = [*node, C];
                stage.relay(
                    A,
                    &to[..1 + usize::from(index + 1 < depth)],
                    stage.qc(&blocks[index]),
                    None,
                );
            }
        }
    });
}

#[test]
fn rule_2_stops_a_vote_in_a_past_view() {
    assert_rule_stops(Rule::CurrentView, &[B], |stage, depth| {
        let view_end = end_view_0(stage);
        stage.relay(B, &[C], None, Some(view_end.clone()));
        let blocks = first_branch(stage, depth);
        pass_qcs(stage, &blocks, [A, C]);
        second_branch(stage, depth, 4, &view_end);
    });
}

#[test]
fn rule_3_stops_a_vote_after_the_view_change() {
    assert_rule_stops(Rule::NoVoteAfterViewChange, &[B], |stage, depth| {
        let view_end = end_view_0(stage);
        let blocks = first_branch(stage, depth);
        pass_qcs(stage, &blocks, [A, C]);
        second_branch(stage, depth, 4, &view_end);
    });
}

#[test]
fn rule_4_stops_a_vote_without_the_parents_qc() {
    assert_rule_stops(Rule::ParentCertified, &[B], |stage, depth| {
        let blocks = first_branch(stage, depth);
        blocks
            .iter()
            .for_each(|block| stage.relay(B, &[A], stage.qc(block), None));
        let view_end = end_view_0(stage);
        second_branch(stage, depth, 4, &view_end);
    });
}

/// A commits in view 0, and B then tries to go round that from `round`.
fn ignore_a_commit(stage: &mut Stage, depth: usize, round: u64) {
    let blocks = first_branch(stage, depth);
    pass_qcs(stage, &blocks, [A, C]);
    assert_eq!(stage.nodes[A].height(), 1);
    let view_end = end_view_0(stage);
    second_branch(stage, depth, round, &view_end);
}

#[test]
fn rule_5_stops_an_old_parent_in_a_later_slot() {
    assert_rule_stops(Rule::ParentInPrecedingRound, &[B], |stage, depth| {
        ignore_a_commit(stage, depth, 5)
    });
}

#[test]
fn rule_6_stops_a_parent_below_the_highest_claim() {
    assert_rule_stops(Rule::FirstSlotJustified, &[B], |stage, depth| {
        ignore_a_commit(stage, depth, 4)
    });
}

#[test]
fn rule_6_takes_no_certificate_but_that_of_the_preceding_view() {
    let mut stage = Stage::with_puppets(&[C], Setup::default());
    stage.change_view(0, &[A, B, D]);
    let of_view_0 = stage.lowest_view_end(0, [A, D], C);
    stage.certify(2);
    stage.certify(3);
    let [first, second] = [b"1", b"2"].map(|payload| stage.branch::<1>(C, 4, None, payload));
    stage.offer(&first[0], &[A, B, D], Some(of_view_0));
    stage.offer(&second[0], &[A, B, D], None);
    assert!(stage.voters(&first[0]).is_empty() && stage.voters(&second[0]).is_empty());
    stage.assert_safe_and_live();
}

/// Trace A1, with no faulty node. Each view certifies one block, whose QC reaches only the proposer
/// two views on, just before its view change. So two branches grow in turn.
fn alternate(slots: u64, views: u64, weakened: Option<Rule>) -> (Stage, Vec<Block>) {
    let mut stage = Stage::new(Setup {
        slots,
        weakened,
        ..Setup::default()
    });
    let mut blocks: Vec<Block> = Vec::new();
    for view in 0..views {
        if view > 0 {
            let grandparent = (view as usize)
                .checked_sub(2)
                .map(|view| blocks[view].clone());
            grandparent
                .iter()
                .for_each(|block| stage.deliver_votes(block, &[view as usize % 4]));
            stage.change_view(view - 1, ALL);
            let expected = grandparent.map_or(stage.chain.config.genesis, |block| block.hash());
            assert_eq!(stage.proposed(view * slots).header().parent, expected);
        }
        let block = stage.proposed(view * slots);
        stage.show(&block, ALL);
        assert_eq!(stage.voters(&block), ALL);
        blocks.push(block);
    }
    (stage, blocks)
}

#[test]
fn rule_8_commits_neither_of_two_alternating_branches() {
    for slots in [1, 2] {
        let run = |weakened| {
            let (mut stage, blocks) = alternate(slots, 6, weakened);
            stage.deliver_votes(&blocks[4], &[A]);
            stage.deliver_votes(&blocks[5], &[B]);
            stage
        };
        assert!(forked(&run(Some(Rule::ConsecutiveLink))));
        let mut stage = run(None);
        assert_eq!(stage.oracle.committed, []);
        stage.assert_safe_and_live();
    }
}

#[test]
fn locks_split_two_against_two_do_not_stall() {
    for slots in [1, 2] {
        let (mut stage, blocks) = alternate(slots, 4, None);
        stage.deliver_votes(&blocks[3], &[A, B]);
        stage.deliver_votes(&blocks[2], &[C, D]);
        stage.in_flight.clear();
        stage.assert_safe_and_live();
    }
}
