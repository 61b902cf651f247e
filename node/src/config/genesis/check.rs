//! What makes a genesis usable.

use std::collections::HashMap;
use std::fmt::Display;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytes::Bytes;
use quorate_aggsvc::Client;
use quorate_consensus::{MAX_MEMBERS, MAX_PROPOSERS};
use quorate_kernels::{Possession, Proof, Verdict};

use super::{Genesis, GenesisProof, Protocol};
use crate::config::check_address;
use crate::keys::{check_name, schnorr_possession};
use crate::ledger::MAX_REGISTERED;

impl Genesis {
    /// Checks everything but the proofs of possession. An error names the field.
    pub fn check(&self) -> Result<()> {
        check_name(&self.chain_id).context("chain_id")?;
        check_name(&self.application).context("application")?;
        self.consensus.check().context("consensus")?;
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
        if self.consensus.protocol == Protocol::Lbft {
            let fewer = seats - (seats - 1) % 3;
            ensure!(
                seats == fewer,
                "lbft needs 3f+1 validators, such as {fewer} or {}, not {seats}",
                fewer + 3
            );
            within(
                "the number of proposers",
                self.first_proposers().len(),
                1..=MAX_PROPOSERS,
            )?;
        } else {
            ensure!(
                self.proposers.is_empty(),
                "proposers: only the protocol lbft has them"
            );
        }
        within(
            "the number of candidates",
            self.candidates.len(),
            0..=MAX_REGISTERED - seats - self.proposers.len(),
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

pub(super) fn within<T: PartialOrd + Display>(
    field: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<()> {
    ensure!(
        range.contains(&value),
        "{field} is {value}, and must be from {} to {}",
        range.start(),
        range.end()
    );
    Ok(())
}
