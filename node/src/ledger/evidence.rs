//! Reports of double signatures, and their punishment.

use borsh::{BorshDeserialize, BorshSerialize};
use quorate_consensus::{Codec, Offence, SignatureCheck};

use super::staking::Staker;
use super::{election, load, proposers, save};
use crate::application::{
    BlockInfo, Chain, Evidence, Hash, Member, PeerId, Refusal, State, Ticket, require,
};

const PUNISHMENT_COUNT: &[u8] = b"punishments";

/// Evidence, with the keys that it is checked against. Whether those keys held the seat is a matter
/// of state, and is settled when the report is executed.
#[derive(BorshSerialize, BorshDeserialize)]
pub(super) struct Report {
    pub identity: [u8; 32],
    public_key: [u8; 48],
    evidence: Vec<u8>,
}

/// A committed offence.
#[derive(Debug, BorshSerialize, BorshDeserialize)]
pub(crate) struct Punishment {
    pub height: u64,
    pub identity: [u8; 32],
    pub slashed: u64,
    pub evidence: Vec<u8>,
}

fn punishment_key(number: u64) -> Vec<u8> {
    [&b"punishment/"[..], &number.to_be_bytes()].concat()
}

/// The latest punishments, newest first.
pub(crate) fn punishments(state: &State, limit: usize) -> Result<Vec<Punishment>, Refusal> {
    let count: u64 = load(state, PUNISHMENT_COUNT)?.unwrap_or(0);
    let numbers = (0..count).rev().take(limit);
    (numbers.filter_map(|number| load(state, &punishment_key(number)).transpose())).collect()
}

impl Report {
    pub fn new(evidence: &Evidence, offender: &Member) -> Self {
        Self {
            identity: offender.identity.0,
            public_key: offender.bls_key,
            evidence: evidence.encode(),
        }
    }

    /// All reports against one node compete for one nonce, so it is punished once.
    pub fn ticket(&self) -> Ticket {
        let sender = Hash::of(&[&b"quorate/report/1"[..], &self.identity].concat());
        Ticket::new(sender.0, 0).urgent()
    }

    /// The two signatures that prove the offence.
    pub fn signatures(&self, chain: &Chain) -> Result<[SignatureCheck; 2], Refusal> {
        let offender = Member {
            identity: PeerId(self.identity),
            bls_key: self.public_key,
            address: String::new(),
        };
        let checks = self.evidence()?.check_signer(&chain.hash, &offender);
        checks.map_err(Refusal::new)
    }

    pub fn punish(self, block: &BlockInfo, state: &mut State) -> Result<(), Refusal> {
        let rules = &block.chain.genesis.ledger;
        let evidence = self.evidence()?;
        let (epoch, seat) = (evidence.epoch(), evidence.offender());
        let seats = match evidence.offence() {
            Offence::DoubleProposal if proposers::are_elected(&block.chain.genesis) => {
                proposers::list(state, epoch)?
            }
            _ => election::seats(state, epoch)?,
        };
        let seats = seats.ok_or_else(|| {
            let limit = rules.evidence_epochs;
            Refusal::new(format!(
                "epoch {epoch} has not begun, or is more than {limit} epochs ago"
            ))
        })?;
        let mut staker = Staker::load(state, &self.identity)?;
        require!(
            seats.get(seat as usize) == Some(&self.identity)
                && staker.public_key == self.public_key,
            "these keys did not hold seat {seat} in epoch {epoch}"
        );

        let slashed = (u128::from(staker.stake) * u128::from(rules.slash_percent)).div_ceil(100);
        let slashed = slashed as u64;
        staker.stake -= slashed;
        staker.punished = true;
        staker.save(state)?;

        let number: u64 = load(state, PUNISHMENT_COUNT)?.unwrap_or(0);
        let punishment = Punishment {
            height: block.height,
            identity: self.identity,
            slashed,
            evidence: self.evidence,
        };
        save(state, &punishment_key(number), &punishment)?;
        save(state, PUNISHMENT_COUNT, &(number + 1))
    }

    pub fn evidence(&self) -> Result<Evidence, Refusal> {
        Evidence::decode(&self.evidence)
            .map_err(|cause| Refusal::new(format_args!("the evidence is malformed: {cause}")))
    }
}
