use quorate_consensus::{Codec, Evidence, Offence, Scheme};
use quorate_kernels::SIGNATURE_DST;

use super::*;
use crate::application::{Application, Member};
use crate::ledger::punishments;

const OFFENCES: [Offence; 3] = [
    Offence::DoubleProposal,
    Offence::DoubleVote,
    Offence::DoubleViewChange,
];

fn member(number: u8) -> Member {
    Operator::number(number).registration().member()
}

/// Two conflicting messages from `seat`, signed by the operators `signers`.
fn evidence(
    replica: &Replica,
    offence: Offence,
    epoch: u64,
    seat: u32,
    signers: [u8; 2],
) -> Evidence {
    let (tag, values, signature_bytes) = match offence {
        Offence::DoubleProposal => (0, [vec![1; 32], vec![2; 32]], 64),
        Offence::DoubleVote => (1, [vec![1; 32], vec![2; 32]], 192),
        _ => (2, [vec![0], vec![1; 9]], 192),
    };
    let assemble = |[first, second]: [Vec<u8>; 2]| {
        let (epoch, seat, position) = (epoch.to_be_bytes(), seat.to_be_bytes(), [0; 8]);
        let head = [&[1][..], &epoch, &seat, &position, &[tag]].concat();
        let bytes = [head, values[0].clone(), first, values[1].clone(), second].concat();
        Evidence::decode(&bytes).unwrap()
    };
    let unsigned = assemble([0, 1].map(|_| vec![0; signature_bytes]));
    let checks = unsigned.check_signer(&replica.genesis_hash(), &member(0));
    let checks = checks.unwrap();
    assemble([0, 1].map(|index| {
        let (signer, message) = (Operator::number(signers[index]), &checks[index].message);
        match checks[index].scheme {
            Scheme::Identity => signer.identity.sign(message).into(),
            _ => signer
                .bls
                .sign(message, SIGNATURE_DST)
                .uncompressed()
                .into(),
        }
    }))
}

fn report(evidence: &Evidence, offender: &Member) -> Bytes {
    Ledger.report(evidence, offender).unwrap()
}

#[test]
fn each_offence_is_gossiped_and_costs_stake_and_seat() {
    for offence in OFFENCES {
        let genesis = genesis(4, 1, 3);
        let (witness, mut replica) = (
            Replica::new(Ledger, &genesis),
            Replica::new(Ledger, &genesis),
        );
        let mut gossip = witness.host.gossip();
        let proof = evidence(&witness, offence, 0, 2, [2, 2]);
        witness.host.add_evidence(&proof, &member(2));
        let heard = gossip.blocking_recv().unwrap();
        replica.host.receive_gossip(heard, || {}).unwrap();
        replica.send(3, exit(3));

        assert_eq!(replica.finish_epoch(), [0, 1, 4, 3]);
        let listed = replica.host.read(|state| punishments(state, 10));
        let [punishment] = &listed.unwrap().unwrap()[..] else {
            panic!("not one punishment");
        };
        assert_eq!(
            (punishment.identity, punishment.slashed),
            (identity(2), STAKE / 2)
        );
        let again = evidence(&replica, Offence::DoubleVote, 0, 2, [2, 2]);
        replica.assert_refuses(report(&again, &member(2)), "nonce");
        for _ in 0..8 {
            assert!(!replica.finish_epoch().contains(&2));
        }
        assert_eq!(replica.balance(2), Some(BALANCE + STAKE / 2));
    }
}

#[test]
fn nobody_can_be_framed() {
    let replica = Replica::new(Ledger, &genesis(4, 1, 3));
    for offence in OFFENCES {
        let refuses = |epoch, seat, signers, accused: &Member, cause| {
            let proof = evidence(&replica, offence, epoch, seat, signers);
            replica.assert_refuses(report(&proof, accused), cause);
        };
        refuses(0, 2, [2, 1], &member(2), "not the offender's");
        refuses(0, 2, [1, 2], &member(2), "not the offender's");
        refuses(0, 2, [4, 4], &member(4), "did not hold seat 2");
        refuses(0, 9, [2, 2], &member(2), "did not hold seat 9");
        refuses(1, 2, [2, 2], &member(2), "has not begun");
        // The framer's own signing key, beside the victim's other key.
        let mut mixed = member(2);
        match offence {
            Offence::DoubleProposal => mixed.identity = member(1).identity,
            _ => mixed.bls_key = member(1).bls_key,
        }
        refuses(0, 2, [1, 1], &mixed, "did not hold seat 2");
    }
}

#[test]
fn a_leavers_stake_is_held_for_as_long_as_evidence_is_admitted() {
    let mut replica = Replica::new(Ledger, &genesis(4, 1, 2));
    replica.send(2, exit(2));
    for _ in 0..7 {
        replica.finish_epoch();
    }
    let [last_chance, too_late] = [2, 1].map(|number| {
        let proof = evidence(&replica, Offence::DoubleVote, 0, number.into(), [number; 2]);
        report(&proof, &member(number))
    });
    replica.submit(last_chance).unwrap();
    replica.finish_epoch();
    assert_eq!(replica.staker(2).stake, STAKE / 2);
    replica.assert_refuses(too_late, "more than 7 epochs ago");
}
