//! The genesis hash, which names the chain in every signed message.

use quorate_consensus::Hash;
use sha2::{Digest, Sha256};

use super::{Genesis, GenesisProof, Protocol, Schedule};

impl Genesis {
    /// SHA-256 of a canonical encoding, so that spacing, field order and hex case do not count.
    pub fn hash(&self) -> Hash {
        let mut encoder = Encoder(Sha256::new_with_prefix(b"quorate/genesis"));
        encoder.number(self.version.into());
        encoder.bytes(self.chain_id.as_bytes());
        encoder.bytes(self.application.as_bytes());
        encoder.bytes(&self.application_data);

        let (consensus, ledger) = (&self.consensus, &self.ledger);
        encoder.bytes(match consensus.protocol {
            Protocol::Cbft => b"cbft",
            Protocol::Lbft => b"lbft",
            Protocol::Nccu => b"nccu",
        });
        encoder.bytes(match consensus.schedule {
            Schedule::Qc => b"qc",
            Schedule::Clock => b"clock",
        });
        for number in [
            consensus.slots_per_view.into(),
            consensus.block_interval_ms,
            consensus.progress_timeout_ms,
            consensus.commit_depth.into(),
            consensus.epoch_length,
            consensus.max_block_bytes.into(),
            consensus.start_time_ms,
            consensus.window_ms.unwrap_or(0),
            ledger.min_stake,
            ledger.fee_per_kib,
            ledger.slash_percent.into(),
            ledger.evidence_epochs,
            ledger.unbonding_epochs,
            ledger.impeachment_fine,
        ] {
            encoder.number(number);
        }
        if let Some(nccu) = consensus.nccu {
            encoder.number(nccu.proposal_timeout_ms);
            encoder.number(nccu.prevote_timeout_ms);
            encoder.number(nccu.precommit_timeout_ms);
            encoder.number(nccu.growth_percent.into());
        }

        for members in [&self.validators, &self.proposers, &self.candidates] {
            encoder.number(members.len() as u64);
            for member in members {
                encoder.bytes(&member.public_key);
                encoder.bytes(&member.identity);
                encoder.bytes(member.address.as_bytes());
                encoder.bytes(&member.owner);
                encoder.number(member.stake);
                // The two kinds differ in length.
                encoder.bytes(match &member.proof {
                    GenesisProof::Bls(proof) => proof,
                    GenesisProof::Schnorr(proof) => proof,
                });
            }
        }
        encoder.number(self.accounts.len() as u64);
        for funding in &self.accounts {
            encoder.bytes(&funding.account);
            encoder.number(funding.balance);
        }
        Hash(encoder.0.finalize().into())
    }
}

struct Encoder(Sha256);

impl Encoder {
    fn number(&mut self, number: u64) {
        self.0.update(number.to_be_bytes());
    }

    fn bytes(&mut self, bytes: &[u8]) {
        self.number(bytes.len() as u64);
        self.0.update(bytes);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::config::NccuParams;

    /// A vote's tag means "certified" under CBFT and "committed" under the others, so only this
    /// hash keeps one from passing for the other.
    #[test]
    fn every_choice_of_protocol_makes_another_chain() {
        let changes: [fn(&mut Genesis); 11] = [
            |genesis| genesis.consensus.protocol = Protocol::Lbft,
            |genesis| genesis.consensus.protocol = Protocol::Nccu,
            |genesis| genesis.consensus.schedule = Schedule::Clock,
            |genesis| genesis.consensus.window_ms = Some(1),
            |genesis| genesis.consensus.start_time_ms += 1,
            |genesis| genesis.ledger.impeachment_fine += 1,
            |genesis| genesis.proposers = std::mem::take(&mut genesis.candidates),
            |genesis| genesis.consensus.nccu.as_mut().unwrap().proposal_timeout_ms += 1,
            |genesis| genesis.consensus.nccu.as_mut().unwrap().prevote_timeout_ms += 1,
            |genesis| {
                genesis
                    .consensus
                    .nccu
                    .as_mut()
                    .unwrap()
                    .precommit_timeout_ms += 1
            },
            |genesis| genesis.consensus.nccu.as_mut().unwrap().growth_percent += 1,
        ];
        let mut original = crate::host::testing::genesis(1, 1, 10);
        original.consensus.nccu = Some(NccuParams::in_units_of(1000));
        let mut seen = HashSet::from([original.hash()]);
        for change in changes {
            let mut genesis = original.clone();
            change(&mut genesis);
            assert!(seen.insert(genesis.hash()));
        }
    }
}
