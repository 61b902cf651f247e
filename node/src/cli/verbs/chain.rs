//! `quorate status`, `block`, `validators` and `evidence`.

use anyhow::Result;
use quorate_proto::node::v1 as proto;
use serde_json::{Value, json};

use super::connection::Target;
use crate::cli::output::Output;
use crate::config::files::to_hex;

#[derive(Debug, clap::Args)]
pub(crate) struct StatusArgs {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    output: Output,
}

pub(super) async fn status(args: StatusArgs) -> Result<()> {
    let mut node = args.target.connect().await?;
    let request = proto::GetStatusRequest {};
    let status = node.call(async |api| api.get_status(request).await).await?;
    args.output.print_fields(&json!({
        "chain_id": status.chain_id,
        "genesis": to_hex(status.genesis_hash),
        "identity": to_hex(status.identity),
        "committed_height": status.committed_height,
        "locked_height": status.locked_height,
        "certified_height": status.certified_height,
        "proposed_height": status.proposed_height,
        "first_height": status.first_height,
        "epoch": status.epoch,
        "view": status.view,
        "proposer": status.proposer,
        "seat": status.seat,
        "validators": status.validators,
        "peers": status.peers,
        "syncing": status.syncing,
        "ready": status.ready,
        "mempool": status.mempool,
        "aggsvc": status.aggsvc,
    }))
}

#[derive(Debug, clap::Args)]
pub(crate) struct BlockArgs {
    /// The block's height [default: the latest]
    height: Option<u64>,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    output: Output,
}

pub(super) async fn block(args: BlockArgs) -> Result<()> {
    let mut node = args.target.connect().await?;
    let height = args.height;
    let request = proto::GetBlockRequest { height };
    let block = node.call(async |api| api.get_block(request).await).await?;
    let certificate = block.certificate.unwrap_or_default();
    args.output.print_fields(&json!({
        "height": block.height,
        "hash": to_hex(block.hash),
        "parent_hash": to_hex(block.parent_hash),
        "epoch": block.epoch,
        "round": block.round,
        "proposer": block.proposer,
        "timestamp_micros": block.timestamp_micros,
        "seed": to_hex(block.seed),
        "state_root": to_hex(block.state_root),
        "ends_epoch": block.ends_epoch,
        "impeachment": block.impeachment,
        "certificate": {
            "message": to_hex(certificate.message),
            "signers": to_hex(certificate.signers),
            "signature": to_hex(certificate.signature),
        },
        "transaction_count": block.transaction_count,
        "transactions": block.transactions.iter().map(to_hex).collect::<Vec<_>>(),
    }))
}

#[derive(Debug, clap::Args)]
pub(crate) struct ValidatorsArgs {
    /// Show only this epoch's committee
    #[arg(long)]
    epoch: Option<u64>,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    output: Output,
}

pub(super) async fn validators(args: ValidatorsArgs) -> Result<()> {
    let mut node = args.target.connect().await?;
    let request = proto::GetValidatorsRequest { epoch: args.epoch };
    let list = (node.call(async |api| api.get_validators(request).await)).await?;
    let mut text = format!("epoch {}", list.epoch);
    for (seat, validator) in list.validators.iter().enumerate() {
        text += &validator_line(&format!("seat {seat}"), validator);
    }
    for (turn, proposer) in list.proposers.iter().enumerate() {
        text += &validator_line(&format!("turn {turn}"), proposer);
    }
    for candidate in &list.candidates {
        text += &validator_line("no seat", candidate);
    }
    let json = json!({
        "epoch": list.epoch,
        "validators": list.validators.iter().map(validator_json).collect::<Vec<_>>(),
        "proposers": list.proposers.iter().map(validator_json).collect::<Vec<_>>(),
        "candidates": list.candidates.iter().map(validator_json).collect::<Vec<_>>(),
    });
    args.output.print(&json, &text)
}

fn validator_line(place: &str, validator: &proto::Validator) -> String {
    let identity = to_hex(&validator.identity);
    let mut line = format!("\n{place:9} {identity}@{}", validator.address);
    if let Some(stake) = &validator.stake {
        line += &format!("  stake {}", stake.amount);
        for (is_set, word) in [(stake.punished, ", punished"), (stake.leaving, ", leaving")] {
            line.extend(is_set.then_some(word));
        }
        line.extend(
            stake
                .reputation
                .map(|weight| format!(", reputation {weight}")),
        );
        let release = |epoch| format!(", released after epoch {epoch}");
        line.extend(stake.release_epoch.map(release));
    }
    line
}

fn validator_json(validator: &proto::Validator) -> Value {
    json!({
        "public_key": to_hex(&validator.public_key),
        "identity": to_hex(&validator.identity),
        "address": validator.address,
        "stake": validator.stake.as_ref().map(|stake| json!({
            "owner": to_hex(&stake.owner),
            "amount": stake.amount,
            "reputation": stake.reputation,
            "leaving": stake.leaving,
            "punished": stake.punished,
            "release_epoch": stake.release_epoch,
        })),
    })
}

#[derive(Debug, clap::Args)]
pub(crate) struct EvidenceArgs {
    /// Leave out offences of earlier epochs
    #[arg(long, value_name = "EPOCH", default_value_t = 0)]
    from_epoch: u64,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    output: Output,
}

pub(super) async fn evidence(args: EvidenceArgs) -> Result<()> {
    let mut node = args.target.connect().await?;
    let from_epoch = args.from_epoch;
    let request = proto::ListEvidenceRequest { from_epoch };
    let list = (node.call(async |api| api.list_evidence(request).await)).await?;
    let (mut lines, mut items) = (Vec::new(), Vec::new());
    for evidence in &list.evidence {
        let offence = evidence.offence().as_str_name();
        let offence = offence.trim_start_matches("OFFENCE_").to_lowercase();
        let (epoch, identity) = (evidence.epoch, to_hex(&evidence.identity));
        let outcome = match evidence.punished_height {
            Some(height) => format!("lost {} at height {height}", evidence.slashed),
            None => "not committed".into(),
        };
        lines.push(format!("epoch {epoch}  {offence}  {identity}  {outcome}"));
        items.push(json!({
            "offence": offence,
            "epoch": epoch,
            "position": evidence.position,
            "seat": evidence.seat,
            "identity": identity,
            "encoded": to_hex(&evidence.encoded),
            "punished_height": evidence.punished_height,
            "slashed": evidence.slashed,
        }));
    }
    if lines.is_empty() {
        lines.push("no evidence".into());
    }
    (args.output).print(&json!({ "evidence": items }), &lines.join("\n"))
}
