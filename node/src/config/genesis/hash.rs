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
        });
        encoder.bytes(match consensus.schedule {
            Schedule::Qc => b"qc",
        });
        for number in [
            consensus.slots_per_view.into(),
            consensus.block_interval_ms,
            consensus.progress_timeout_ms,
            consensus.commit_depth.into(),
            consensus.epoch_length,
            consensus.max_block_bytes.into(),
            ledger.min_stake,
            ledger.fee_per_kib,
            ledger.slash_percent.into(),
            ledger.evidence_epochs,
            ledger.unbonding_epochs,
        ] {
            encoder.number(number);
        }

        for members in [&self.validators, &self.candidates] {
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
