//! The HTTP port: status, blocks and committees as JSON, metrics, and health checks.

use anyhow::Result;
use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use quorate_aggsvc::connections::Bounded;
use quorate_consensus::CertifiedHeader;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::config::files::to_hex;
use crate::node::{NodeHandle, NodeStatus};

const MAX_CONNECTIONS: usize = 256;

pub(crate) async fn serve(listener: TcpListener, node: NodeHandle) -> Result<()> {
    let routes = Router::new()
        .route("/v1/status", get(status))
        .route("/v1/blocks/{height}", get(block))
        .route("/v1/epochs/{epoch}", get(epoch))
        .route("/metrics", get(metrics))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .fallback(async || {
            Refusal(
                StatusCode::NOT_FOUND,
                "no such route: try /v1/status".into(),
            )
        })
        .with_state(node);
    Ok(axum::serve(Bounded::new(listener, MAX_CONNECTIONS), routes).await?)
}

struct Refusal(StatusCode, String);

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1 }))).into_response()
    }
}

impl From<anyhow::Error> for Refusal {
    fn from(error: anyhow::Error) -> Self {
        Self(StatusCode::INTERNAL_SERVER_ERROR, format!("{error:#}"))
    }
}

fn number(name: &str, text: &str) -> Result<u64, Refusal> {
    let refusal = |_| {
        Refusal(
            StatusCode::BAD_REQUEST,
            format!("the {name} {text:?} is not a number from 0 to {}", u64::MAX),
        )
    };
    text.parse().map_err(refusal)
}

/// Keeps reads of the disk off the threads that the consensus runs on.
async fn from_disk<T: Send + 'static>(
    read: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(read).await?
}

async fn status(State(node): State<NodeHandle>) -> Result<Json<NodeStatus>, Refusal> {
    Ok(Json(node.status()?))
}

async fn block(
    State(node): State<NodeHandle>,
    Path(height): Path<String>,
) -> Result<Json<Value>, Refusal> {
    let (height, genesis) = (number("height", &height)?, node.0.config.genesis);
    let Some(CertifiedHeader { header, qc }) =
        from_disk(move || node.0.store.read(|chain| chain.header(height))).await?
    else {
        return Err(Refusal(
            StatusCode::NOT_FOUND,
            format!("this node holds no committed block at height {height}"),
        ));
    };
    Ok(Json(json!({
        "height": header.height,
        "hash": qc.block.to_string(),
        "parent_hash": header.parent.to_string(),
        "epoch": header.epoch,
        "round": header.round,
        "proposer": header.proposer,
        "timestamp_micros": header.timestamp_micros,
        "seed": header.seed.to_string(),
        "payload_hash": header.payload_hash.to_string(),
        "state_root": header.state_root.to_string(),
        "ends_epoch": header.next_committee().is_some(),
        "certificate": {
            "message": to_hex(qc.message(&genesis)),
            "signers": to_hex(&qc.signers.0),
            "signature": to_hex(qc.signature),
        },
    })))
}

async fn epoch(
    State(node): State<NodeHandle>,
    Path(epoch): Path<String>,
) -> Result<Json<Value>, Refusal> {
    let epoch = number("epoch", &epoch)?;
    let read = move || {
        node.0
            .store
            .read(|chain| Ok((chain.committee(epoch)?, chain.epoch_proof(epoch)?)))
    };
    let (Some(committee), proof) = from_disk(read).await? else {
        return Err(Refusal(
            StatusCode::NOT_FOUND,
            format!("this node knows no committee of epoch {epoch}"),
        ));
    };
    let members = || committee.members().iter();
    Ok(Json(json!({
        "epoch": epoch,
        "quorum": committee.quorum(),
        "public_keys": members().map(|member| to_hex(member.bls_key)).collect::<Vec<_>>(),
        "identities": members().map(|member| member.identity.to_string()).collect::<Vec<_>>(),
        "addresses": members().map(|member| &member.address).collect::<Vec<_>>(),
        "last_height": proof.as_ref().map(|proof| proof.height()),
        "checkpoint": proof.map(|proof| format!("{epoch}:{}", proof.subject.header.hash())),
    })))
}

async fn metrics(State(node): State<NodeHandle>) -> Result<impl IntoResponse, Refusal> {
    let text = node
        .0
        .metrics
        .render(&node.status()?)
        .map_err(anyhow::Error::new)?;
    Ok((
        [(
            header::CONTENT_TYPE,
            "application/openmetrics-text; version=1.0.0; charset=utf-8",
        )],
        text,
    ))
}

async fn ready(State(node): State<NodeHandle>) -> Result<(StatusCode, &'static str), Refusal> {
    let status = node.status()?;
    Ok(match (status.ready, status.syncing) {
        (true, _) => (StatusCode::OK, "ready\n"),
        (_, true) => (StatusCode::SERVICE_UNAVAILABLE, "syncing\n"),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "waiting for peers\n"),
    })
}
