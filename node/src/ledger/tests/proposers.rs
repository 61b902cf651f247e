use super::*;
use crate::application::Member;
use crate::config::{Genesis, Protocol};
use crate::host::Trust;

/// Operators 0 to 3 validate, 4 and 5 propose, and 6 and 7 only have funds.
fn lbft(epoch_length: u64) -> Genesis {
    let mut genesis = genesis(4, 2, epoch_length);
    genesis.consensus.protocol = Protocol::Lbft;
    genesis.proposers = std::mem::take(&mut genesis.candidates);
    genesis
}

fn campaign(number: u8) -> Action {
    let identity = identity(number);
    Action::Campaign { identity }
}

impl Replica {
    /// Commits up to the term's end. Returns the next validators and proposers.
    fn finish_term(&mut self) -> [Vec<u8>; 2] {
        let validators = self.finish_epoch();
        let next = self
            .last
            .as_ref()
            .unwrap()
            .header()
            .next_committee()
            .unwrap();
        let number = |member: &Member| (0..).find(|&at| identity(at) == member.identity.0).unwrap();
        [validators, next.proposers().iter().map(number).collect()]
    }
}

#[test]
fn an_impeach_block_is_the_same_everywhere_and_holds_only_the_penalty() {
    let genesis = lbft(10);
    let [mut builder, voter] = [0, 1].map(|_| Replica::new(Ledger, &genesis));
    let (to, amount) = (account(7), 1);
    builder.send(6, Action::Transfer { to, amount });
    let block = builder.impeachment(1);
    assert_eq!(block, voter.impeachment(1));

    let transactions = crate::host::payload::split(block.payload()).unwrap();
    assert_eq!(
        Vec::from_iter(transactions.iter().map(|one| crate::host::accused(one))),
        [Some(identity(5))]
    );
    voter.assert_refuses(transactions[0].clone(), "not a ledger transaction");
    for payload in [Bytes::new(), voter.impeachment(0).payload().clone()] {
        let mut header = block.header().clone();
        header.payload_hash = crate::application::Hash::of(&payload);
        let other = quorate_consensus::Block::from_parts(header, payload).unwrap();
        let refusal = voter.host.execute(&other, Trust::Proposed).unwrap_err();
        assert!(
            refusal.to_string().contains("only its penalty"),
            "{refusal}"
        );
    }

    builder.commit(&[&block]);
    let fined = builder.staker(5);
    assert_eq!(
        (fined.stake, fined.reputation()),
        (STAKE - 100, Some((STAKE - 100) / 4))
    );
    assert_eq!(builder.balance(7), Some(BALANCE));
    builder.advance();
    assert_eq!(builder.balance(7), Some(BALANCE + 1));
}

#[test]
fn a_campaigner_takes_the_place_of_a_proposer_whose_reputation_is_gone() {
    let mut replica = Replica::new(Ledger, &lbft(12));
    replica.assert_refuses(replica.signed(6, campaign(4)), "only its owner");
    replica.assert_refuses(replica.signed(4, campaign(4)), "already campaigning");
    replica.send(6, register(Operator::number(6).registration(), BALANCE));
    replica.advance();
    replica.send(6, campaign(6));
    let [_, mut proposers] = replica.finish_term();
    proposers.sort_unstable();
    assert_eq!(proposers, [4, 5], "the ballot closed before the campaign");
    assert_eq!(replica.staker(4).reputation(), Some(STAKE * 3 / 4));

    let next = replica
        .last
        .as_ref()
        .unwrap()
        .header()
        .next_committee()
        .unwrap();
    let turn = next
        .proposers()
        .iter()
        .position(|member| member.identity.0 == identity(5));
    for _ in 0..11 {
        let block = replica.impeachment(turn.unwrap() as u32);
        replica.commit(&[&block]);
    }
    assert_eq!(replica.staker(5).reputation(), None);
    let [validators, mut proposers] = replica.finish_term();
    proposers.sort_unstable();
    assert_eq!((validators, proposers), (vec![0, 1, 2, 3], vec![4, 6]));
}

#[test]
fn validators_stand_in_for_proposers_that_have_left_or_failed() {
    let mut genesis = lbft(12);
    genesis.ledger.impeachment_fine = STAKE;
    let mut replica = Replica::new(Ledger, &genesis);
    replica.send(4, exit(4));
    replica.advance();
    for _ in 0..9 {
        let block = replica.impeachment(1);
        replica.commit(&[&block]);
    }
    assert_eq!(replica.staker(5).stake, genesis.ledger.min_stake);
    assert_eq!(replica.finish_term()[1], [0, 1]);
    assert_eq!(replica.staker(4).release_epoch, Some(8));

    replica.send(5, campaign(5));
    assert_eq!(replica.finish_term()[1], [1, 2]);
    assert_eq!(replica.finish_term()[1], [5, 2]);
}

#[test]
fn with_no_campaigner_every_validator_gets_a_term() {
    let mut genesis = lbft(3);
    genesis.proposers.pop();
    let mut replica = Replica::new(Ledger, &genesis);
    replica.send(4, exit(4));
    replica.send(1, exit(1));
    let terms = [(); 5].map(|()| replica.finish_term()[1].clone());
    assert_eq!(terms, [[0], [1], [2], [3], [0]]);
}

#[test]
fn only_those_who_had_a_turn_gain_from_a_short_term() {
    let mut genesis = super::genesis(4, 12, 3);
    genesis.consensus.protocol = Protocol::Lbft;
    genesis.proposers = std::mem::take(&mut genesis.candidates);
    let mut replica = Replica::new(Ledger, &genesis);
    let mut proposers = Vec::from_iter(4..16);
    for turns in [0..3, 3..6] {
        let before = Vec::from_iter((0..16).map(|number| replica.staker(number).reputation()));
        let [_, next] = replica.finish_term();
        for (turn, &number) in proposers.iter().enumerate() {
            let has_gained = replica.staker(number).reputation() > before[usize::from(number)];
            assert_eq!(has_gained, turns.contains(&turn), "turn {turn}");
        }
        proposers = next;
    }
}

#[test]
fn standing_in_does_not_restart_a_campaign_that_has_ended() {
    let mut genesis = lbft(10);
    genesis.proposers.clear();
    let mut replica = Replica::new(Ledger, &genesis);
    while (0..4).any(|number| replica.staker(number).reputation().is_some()) {
        let block = replica.impeachment(0);
        replica.commit(&[&block]);
    }
    replica.finish_term();
    assert_eq!(replica.finish_term()[1].len(), 4);
    assert!((0..4).all(|number| replica.staker(number).reputation().is_none()));
}

#[test]
fn leaving_after_the_seed_is_known_does_not_reshuffle_the_others() {
    let mut genesis = super::genesis(4, 12, 2);
    genesis.consensus.protocol = Protocol::Lbft;
    genesis.proposers = std::mem::take(&mut genesis.candidates);
    let [mut steady, mut shaken] = [0, 1].map(|_| Replica::new(Ledger, &genesis));
    shaken.send(7, exit(7));
    let mut expected = steady.finish_term()[1].clone();
    expected.retain(|&number| number != 7);
    assert_eq!(shaken.finish_term()[1][..11], expected);
}

#[test]
fn other_protocols_have_no_campaigns() {
    let replica = Replica::new(Ledger, &genesis(4, 1, 10));
    replica.assert_refuses(replica.signed(4, campaign(4)), "only an lbft chain");
}
