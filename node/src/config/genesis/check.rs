//! What makes a genesis usable.

use std::collections::HashMap;
use std::fmt::Display;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytes::Bytes;
use quorate_aggsvc::Client;
use quorate_consensus::MAX_MEMBERS;
use quorate_kernels::{Possession, Proof, Verdict};

use super::{Genesis, GenesisProof};
use crate::config::check_address;
use crate::keys::{check_name, schnorr_possession};
use crate::ledger::MAX_REGISTERED;

const HOUR_MS: u64 = 3_600_000;

impl Genesis {
    /// Checks everything but the proofs of possession. An error names the field.
    pub fn check(&self) -> Result<()> {
        check_name(&self.chain_id).context("chain_id")?;
        check_name(&self.application).context("application")?;
        self.check_consensus().context("consensus")?;
        self.check_ledger().context("ledger")?;
        self.check_members()?;
        self.check_accounts()
    }

    /// Has the proof of possession of every validator and candidate checked.
    pub async fn verify_keys(&self, bls: &Client) -> Result<()> {
        let possessions = self.members().map(|(_, member)| match &member.proof {
            GenesisProof::Bls(proof) => Possession {
                public_key: Bytes::copy_from_slice(&member.public_key),
                proof: Some(Proof::Bls(Bytes::copy_from_slice(proof))),
            },
            GenesisProof::Schnorr(proof) => {
                schnorr_possession(&self.chain_id, &member.member(), proof)
            }
        });
        let verdicts = bls
            .verify_possession(possessions.collect())
            .await
            .context("the proofs of possession in genesis could not be checked")?;
        for ((name, _), verdict) in self.members().zip(verdicts) {
            match verdict {
                Verdict::Valid => {}
                Verdict::MalformedKey => bail!("genesis: {name}.public_key is not a BLS key"),
                _ => bail!("genesis: {name}.proof does not prove possession of its key"),
            }
        }
        Ok(())
    }

    fn check_consensus(&self) -> Result<()> {
        let rules = &self.consensus;
        within("slots_per_view", rules.slots_per_view, 1..=100)?;
        within("block_interval_ms", rules.block_interval_ms, 0..=HOUR_MS)?;
        within(
            "progress_timeout_ms",
            rules.progress_timeout_ms,
            10..=HOUR_MS,
        )?;
        within("commit_depth", rules.commit_depth, 2..=3)?;
        within("epoch_length", rules.epoch_length, 1..=1 << 40)?;
        within(
            "max_block_bytes",
            rules.max_block_bytes,
            128 << 10..=4 << 20,
        )
    }

    fn check_ledger(&self) -> Result<()> {
        let rules = &self.ledger;
        within("min_stake", rules.min_stake, 1..=u64::MAX)?;
        within("slash_percent", rules.slash_percent, 1..=100)?;
        within("evidence_epochs", rules.evidence_epochs, 1..=100_000)?;
        within(
            "unbonding_epochs",
            rules.unbonding_epochs,
            rules.evidence_epochs + 1..=1_000_000,
        )
        .context("a stake must stay bonded for longer than evidence is admitted")
    }

    fn check_members(&self) -> Result<()> {
        let seats = self.validators.len();
        within("the number of validators", seats, 1..=MAX_MEMBERS)?;
        within(
            "the number of candidates",
            self.candidates.len(),
            0..=MAX_REGISTERED - seats,
        )?;
        let mut holders = HashMap::new();
        for (name, member) in self.members() {
            check_address(&member.address).map_err(|cause| anyhow!("{name}: {cause}"))?;
            ensure!(
                member.stake >= self.ledger.min_stake,
                "{name}.stake is {}, below ledger.min_stake ({})",
                member.stake,
                self.ledger.min_stake
            );
            for (field, key) in [
                ("public_key", &member.public_key[..]),
                ("identity", &member.identity[..]),
            ] {
                if let Some(other) = holders.insert(key, name.clone()) {
                    bail!("{name} has the same {field} as {other}");
                }
            }
        }
        Ok(())
    }

    fn check_accounts(&self) -> Result<()> {
        let mut places = HashMap::new();
        for (place, funding) in self.accounts.iter().enumerate() {
            if let Some(other) = places.insert(funding.account, place) {
                bail!("accounts[{place}] is the same account as accounts[{other}]");
            }
        }
        // Nothing is minted later, so no balance can overflow once the total fits.
        let balances = self.accounts.iter().map(|funding| funding.balance);
        let stakes = self.members().map(|(_, member)| member.stake);
        let total = balances.chain(stakes).try_fold(0, u64::checked_add);
        ensure!(
            total.is_some(),
            "balances and stakes add up to more than {}",
            u64::MAX
        );
        Ok(())
    }
}

fn within<T: PartialOrd + Display>(field: &str, value: T, range: RangeInclusive<T>) -> Result<()> {
    ensure!(
        range.contains(&value),
        "{field} is {value}, and must be from {} to {}",
        range.start(),
        range.end()
    );
    Ok(())
}
