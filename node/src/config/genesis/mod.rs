//! The genesis file: everything that the nodes of one chain must agree on before its first block.

mod args;
mod check;
mod hash;
mod protocol;

use std::path::Path;

use anyhow::{Context, Result, ensure};
use quorate_consensus::{Committee, Config, Member, PeerId};
use serde::{Deserialize, Serialize};

pub use self::args::{ChainArgs, Preset};
pub use self::protocol::{ConsensusParams, NccuParams, Protocol, Schedule};
use super::files::{self, Readers, as_hex};

const FORMAT_VERSION: u32 = 1;

/// The start of a chain.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Genesis {
    version: u32,
    /// The chain's name. Proofs of possession are bound to it.
    pub chain_id: String,
    /// The [name](crate::application::Application::name) of the application that the chain runs.
    pub application: String,
    /// Bytes for an application of your own to start from.
    #[serde(default, with = "as_hex", skip_serializing_if = "Vec::is_empty")]
    pub application_data: Vec<u8>,
    /// The consensus rules.
    pub consensus: ConsensusParams,
    /// The built-in ledger's rules.
    pub ledger: LedgerParams,
    /// The first committee, in signer order.
    pub validators: Vec<GenesisMember>,
    /// LBFT's first proposers, in turn. If there are none, the validators propose.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub proposers: Vec<GenesisMember>,
    /// Those who may be elected from the end of the first epoch on.
    #[serde(default)]
    pub candidates: Vec<GenesisMember>,
    /// The first balances.
    #[serde(default)]
    pub accounts: Vec<Funding>,
}

/// The rules of the built-in ledger.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LedgerParams {
    /// The least stake of a candidate.
    pub min_stake: u64,
    /// Burned for each started KiB of a transaction.
    pub fee_per_kib: u64,
    /// The share of its stake that an offender loses.
    pub slash_percent: u8,
    /// Epochs after its own in which an offence can still be reported.
    pub evidence_epochs: u64,
    /// Epochs between leaving and getting the stake back. More than `evidence_epochs`.
    pub unbonding_epochs: u64,
    /// What an impeachment burns of an LBFT proposer's stake.
    pub impeachment_fine: u64,
}

impl Default for LedgerParams {
    fn default() -> Self {
        Self {
            min_stake: 1_000,
            fee_per_kib: 0,
            slash_percent: 50,
            evidence_epochs: 7,
            unbonding_epochs: 8,
            impeachment_fine: 100,
        }
    }
}

/// A validator, proposer or candidate that the chain starts with.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct GenesisMember {
    /// Its compressed BLS key.
    #[serde(with = "as_hex")]
    pub public_key: [u8; 48],
    /// The Ed25519 key of its connections and proposals.
    #[serde(with = "as_hex")]
    pub identity: [u8; 32],
    /// Where peers reach it, as `HOST:PORT`.
    pub address: String,
    /// The account that may make it exit, and that gets the stake back.
    #[serde(with = "as_hex")]
    pub owner: [u8; 32],
    /// Its stake, which is on top of the owner's balance.
    pub stake: u64,
    /// Shows that it holds the BLS secret key.
    pub proof: GenesisProof,
}

/// A proof of possession.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
#[non_exhaustive]
pub enum GenesisProof {
    /// The IETF proof, a signature on the key.
    Bls(#[serde(with = "as_hex")] [u8; 96]),
    /// A Schnorr proof bound to the chain's name and the identity key: commitment, then response.
    Schnorr(#[serde(with = "as_hex")] [u8; 80]),
}

/// An account's first balance.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Funding {
    /// The account's Ed25519 public key.
    #[serde(with = "as_hex")]
    pub account: [u8; 32],
    /// Its balance.
    pub balance: u64,
}

impl Genesis {
    /// A chain of the built-in ledger, so far without validators or accounts.
    pub fn new(chain_id: impl Into<String>, consensus: ConsensusParams) -> Self {
        Self {
            version: FORMAT_VERSION,
            chain_id: chain_id.into(),
            application: crate::ledger::NAME.into(),
            application_data: Vec::new(),
            consensus,
            ledger: LedgerParams::default(),
            validators: Vec::new(),
            proposers: Vec::new(),
            candidates: Vec::new(),
            accounts: Vec::new(),
        }
    }

    /// Reads a genesis file and [checks](Self::check) it.
    pub fn load(path: &Path) -> Result<Self> {
        Self::parse(&files::read_text(path)?).with_context(|| path.display().to_string())
    }

    fn parse(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let Versioned { version } = files::parse_json(text)?;
        ensure!(
            version == FORMAT_VERSION,
            "version: this release reads genesis version {FORMAT_VERSION}, not {version}"
        );
        let genesis: Self = files::parse_json(text)?;
        genesis.check()?;
        Ok(genesis)
    }

    /// [Checks](Self::check) the genesis and writes it to a new file.
    pub fn save(&self, path: &Path) -> Result<()> {
        self.check()?;
        files::write_new(path, &files::to_json(self)?, Readers::Everyone)
    }

    /// The committee of epoch 0, in signer order.
    pub fn committee(&self) -> Result<Committee> {
        let members = self.validators.iter().map(GenesisMember::member);
        let committee = Committee::new(members.collect())?;
        Ok(match &self.proposers[..] {
            [] => committee,
            named => committee.with_proposers(named.iter().map(GenesisMember::member).collect())?,
        })
    }

    /// Those who propose in epoch 0.
    pub(crate) fn first_proposers(&self) -> &[GenesisMember] {
        match &self.proposers[..] {
            [] => &self.validators,
            named => named,
        }
    }

    /// The settings of the consensus core, which checking a commit proof takes.
    pub fn consensus_config(&self) -> Config {
        self.consensus.config(self.hash())
    }

    /// Validators, proposers and candidates, each with its place in the file.
    pub(crate) fn members(&self) -> impl Iterator<Item = (String, &GenesisMember)> {
        [
            ("validators", &self.validators),
            ("proposers", &self.proposers),
            ("candidates", &self.candidates),
        ]
        .into_iter()
        .flat_map(|(list, members)| {
            let named = move |(index, member)| (format!("{list}[{index}]"), member);
            members.iter().enumerate().map(named)
        })
    }
}

impl GenesisMember {
    pub(crate) fn member(&self) -> Member {
        Member {
            bls_key: self.public_key,
            identity: PeerId(self.identity),
            address: self.address.clone(),
        }
    }
}
