//! `quorate verify-chain`.

use std::process::ExitCode;

use anyhow::Result;
use serde_json::json;

use super::Place;
use super::output::count;
use crate::audit::{self, Failure, Options, Report};
use crate::config::Checkpoint;

#[derive(clap::Args)]
#[command(after_help = "\
Stop the node first, or audit a copy of a stopped node's home. Nothing in the home is changed.
Exit code: 0 if no fault is found, 1 at the first fault, 2 if the chain could not be judged.

Examples:
  quorate verify-chain --home net/node0
  quorate verify-chain --home net/node0 --no-execution --json")]
pub(super) struct Args {
    #[command(flatten)]
    place: Place,
    /// An epoch and the hash of its last block, which you trust [default: the home's]
    #[arg(long, env = "QUORATE_CHECKPOINT", value_name = "EPOCH:HASH")]
    checkpoint: Option<Checkpoint>,
    /// Do not execute the blocks again, which is most of the work on a busy chain
    #[arg(long)]
    no_execution: bool,
}

pub(super) fn run(args: Args) -> ExitCode {
    judge(args).unwrap_or_else(|error| quorate_aggsvc::cli::trouble(&error))
}

fn judge(args: Args) -> Result<ExitCode> {
    let (home, output) = (args.place.home(), args.place.output);
    let options = Options {
        checkpoint: match args.checkpoint {
            None => home.settings()?.checkpoint,
            given => given,
        },
        execute: !args.no_execution,
    };
    match audit::run(&home, &options) {
        Ok(report) => {
            let (executed_from, transactions) = report.executed.unzip();
            let json = json!({
                "valid": true,
                "complete": report.unchecked.is_empty(),
                "chain_id": report.genesis.chain_id,
                "genesis_hash": report.genesis.hash().to_string(),
                "first_height": report.first_height,
                "height": report.height,
                "hash": report.hash.to_string(),
                "certificates": report.certificates,
                "hand_overs": report.hand_overs,
                "executed_from": executed_from,
                "transactions": transactions,
                "unchecked": report.unchecked,
            });
            output.print(&json, &describe(&report))?;
            Ok(ExitCode::SUCCESS)
        }
        Err(Failure::Fault(fault)) => {
            let fault = format!("{fault:#}");
            let json = json!({ "valid": false, "fault": fault });
            output.print(&json, &format!("fault: {fault}"))?;
            Ok(ExitCode::FAILURE)
        }
        Err(Failure::Trouble(error)) => Err(error),
    }
}

fn describe(report: &Report) -> String {
    let Report {
        genesis,
        first_height,
        height,
        hash,
        certificates,
        hand_overs,
        ..
    } = report;
    let mut lines = vec![
        format!(
            "chain        {}, genesis {}",
            genesis.chain_id,
            genesis.hash()
        ),
        format!("checked      blocks {first_height} to {height}: links and payloads"),
        format!("checked      {certificates} certificates, those of the commit proofs included"),
        format!(
            "checked      {} of the committee",
            count(*hand_overs, "hand-over")
        ),
        format!("checked      the stored state, against the root in block {height}"),
    ];
    lines.extend(report.executed.map(|(from, transactions)| {
        let transactions = count(transactions, "transaction");
        format!("executed     blocks {from} to {height}, with {transactions}")
    }));
    lines.extend((report.unchecked.iter()).map(|gap| format!("not checked  {gap}")));
    lines.push(format!("No fault found. Block {height} is {hash}"));
    lines.join("\n")
}
