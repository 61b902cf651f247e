//! `quorate genesis`.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::json;

use super::parse_public_key;
use crate::cli::output::Output;
use crate::config::{ChainArgs, Funding, GenesisMember, Settings};
use crate::keys::Registration;

#[derive(Debug, clap::Args)]
#[command(after_help = "Example:
  quorate genesis --chain-id main a.json b.json c.json d.json --candidate e.json --balance 1000000")]
pub(crate) struct Args {
    /// The validators' files from `keys prove`, in signer order
    #[arg(value_name = "FILE", required = true)]
    validators: Vec<PathBuf>,
    /// A proposer's file from `keys prove`, under lbft; may be repeated [default: the validators propose]
    #[arg(long = "proposer", value_name = "FILE")]
    proposers: Vec<PathBuf>,
    /// A candidate's file from `keys prove`; may be repeated
    #[arg(long = "candidate", value_name = "FILE")]
    candidates: Vec<PathBuf>,
    /// The chain's name [default: the one in the first file]
    #[arg(long, value_name = "NAME")]
    chain_id: Option<String>,
    /// The stake of each validator, proposer and candidate
    #[arg(long, value_name = "AMOUNT", default_value_t = 1_000_000)]
    stake: u64,
    /// The balance of each owner that no --account names
    #[arg(long, value_name = "AMOUNT")]
    balance: Option<u64>,
    /// Fund an account; may be repeated
    #[arg(long = "account", value_name = "ACCOUNT=AMOUNT", value_parser = parse_funding)]
    accounts: Vec<Funding>,
    /// The file to write
    #[arg(long, value_name = "FILE", default_value = "genesis.json")]
    out: PathBuf,
    #[command(flatten)]
    chain: ChainArgs,
    #[command(flatten)]
    output: Output,
}

fn parse_funding(text: &str) -> Result<Funding> {
    let (account, balance) = text.split_once('=').context("expected ACCOUNT=AMOUNT")?;
    Ok(Funding {
        account: parse_public_key(account)?,
        balance: (balance.trim().parse()).map_err(|cause| anyhow!("the amount: {cause}"))?,
    })
}

pub(super) async fn run(args: Args) -> Result<()> {
    let chain_id = match args.chain_id {
        Some(chain_id) => chain_id,
        None => Registration::load(&args.validators[0])?.chain_id,
    };
    if let Some(preset) = args.chain.preset {
        let (seats, given) = (preset.validators(), args.validators.len());
        ensure!(
            seats == given,
            "the preset has {seats} validators, but {given} files are given"
        );
    }
    let member = |path: &PathBuf| -> Result<GenesisMember> {
        let registration = Registration::load(path)?;
        ensure!(
            registration.chain_id == chain_id,
            "{} is for the chain {:?}, not {chain_id:?}",
            path.display(),
            registration.chain_id
        );
        Ok(registration.with_stake(args.stake))
    };
    let mut genesis = args.chain.genesis(&chain_id);
    genesis.validators = args.validators.iter().map(member).collect::<Result<_>>()?;
    genesis.proposers = args.proposers.iter().map(member).collect::<Result<_>>()?;
    genesis.candidates = args.candidates.iter().map(member).collect::<Result<_>>()?;
    genesis.accounts = args.accounts;
    for account in Vec::from_iter(genesis.members().map(|(_, member)| member.owner)) {
        if let Some(balance) = args.balance
            && !genesis.accounts.iter().any(|one| one.account == account)
        {
            genesis.accounts.push(Funding { account, balance });
        }
    }
    genesis.check()?;
    let engine = Settings::default().aggsvc_client()?;
    genesis.verify_keys(&engine).await?;
    genesis.save(&args.out)?;
    if genesis.accounts.is_empty() && genesis.application == crate::ledger::NAME {
        eprintln!("note: no account is funded, so nobody can send a transaction; see --balance");
    }
    args.output.print_fields(&json!({
        "file": args.out.display().to_string(),
        "chain_id": chain_id,
        "genesis_hash": genesis.hash().to_string(),
    }))
}
