//! The stable JSON routes. A release may add fields to them, and never changes or removes one.

use axum::Router;
use axum::extract::{Path, State};
use axum::response::Response;
use axum::routing::get;
use quorate_consensus::{CertifiedHeader, Config, Header, Qc};
use serde_json::{Value, json};

use super::{Lane, Refusal, json_reply, number};
use crate::config::files::to_hex;
use crate::node::NodeHandle;

pub(super) fn routes(node: &NodeHandle) -> Router {
    let lane = || Lane::new(node);
    Router::new()
        .route("/v1/status", get(status).with_state(lane()))
        .route("/v1/blocks/{height}", get(block).with_state(lane()))
        .route("/v1/epochs/{epoch}", get(epoch).with_state(lane()))
}

async fn status(State(lane): State<Lane>) -> Result<Response, Refusal> {
    lane.run(|node, ()| json_reply(node.status()?)).await
}

async fn block(State(lane): State<Lane>, Path(height): Path<String>) -> Result<Response, Refusal> {
    let height = number("height", &height)?;
    lane.run(move |node, ()| {
        let found = node.0.store.read(|chain| chain.header(height))?;
        let CertifiedHeader { header, qc } = found.ok_or_else(|| Refusal::no_block(height))?;
        json_reply(block_json(&header, &qc, &node.0.config))
    })
    .await
}

pub(super) fn block_json(header: &Header, qc: &Qc, config: &Config) -> Value {
    json!({
        "height": header.height,
        "hash": qc.block.to_string(),
        "parent_hash": header.parent.to_string(),
        "epoch": header.epoch,
        "round": header.round,
        "view": config.view_of(header.round),
        "proposer": header.proposer,
        "impeachment": header.impeachment,
        "timestamp_micros": header.timestamp_micros,
        "seed": header.seed.to_string(),
        "payload_hash": header.payload_hash.to_string(),
        "state_root": header.state_root.to_string(),
        "ends_epoch": header.next_committee().is_some(),
        "certificate": {
            "message": to_hex(qc.message(&config.genesis)),
            "signers": to_hex(&qc.signers.0),
            "signature": to_hex(qc.signature),
        },
    })
}

async fn epoch(State(lane): State<Lane>, Path(epoch): Path<String>) -> Result<Response, Refusal> {
    let epoch = number("epoch", &epoch)?;
    lane.run(move |node, ()| json_reply(epoch_json(node, epoch)?))
        .await
}

fn epoch_json(node: &NodeHandle, epoch: u64) -> Result<Value, Refusal> {
    let (Some(committee), proof) =
        (node.0.store).read(|chain| Ok((chain.committee(epoch)?, chain.epoch_proof(epoch)?)))?
    else {
        let reason = format!("this node knows no committee of epoch {epoch}");
        return Err(Refusal::not_found(reason));
    };
    let members = || committee.members().iter();
    let proposers = committee.proposers().iter();
    Ok(json!({
        "epoch": epoch,
        "quorum": committee.quorum(),
        "public_keys": members().map(|member| to_hex(member.bls_key)).collect::<Vec<_>>(),
        "identities": members().map(|member| member.identity.to_string()).collect::<Vec<_>>(),
        "addresses": members().map(|member| &member.address).collect::<Vec<_>>(),
        "proposers": proposers.map(|member| member.identity.to_string()).collect::<Vec<_>>(),
        "last_height": proof.as_ref().map(|proof| proof.height()),
        "checkpoint": proof.map(|proof| format!("{epoch}:{}", proof.subject.header.hash())),
    }))
}
