//! `/ui/feed`: all that the status page shows live. Like the rest of `/ui`, it is for the page of
//! this release alone.

use std::time::{Duration, Instant};

use anyhow::Result;
use axum::Router;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;
use bytes::Bytes;
use quorate_consensus::Committee;
use serde::Serialize;
use serde_json::{Value, json};

use super::{Lane, Refusal};
use crate::config::ConsensusParams;
use crate::metrics::{BlockSummary, Presence, Series, proposers_in_reach, roll_call};
use crate::node::{NodeHandle, NodeStatus, Shared};

/// Viewers share one feed for this long, so a crowd costs what one viewer does.
const SHELF_LIFE: Duration = Duration::from_millis(200);
const LISTED_PEERS: usize = 100;

type Latest = Option<(Instant, Bytes)>;

#[derive(Serialize)]
struct Feed<'a> {
    status: NodeStatus,
    rules: &'a ConsensusParams,
    uptime_seconds: u64,
    idle_seconds: u64,
    sync_target: u64,
    has_sidecars: bool,
    failovers: u64,
    quorum: usize,
    /// For each seat: its presence, a bit for each of the latest blocks that it signed, and how many of
    /// those bits are known.
    seats: Vec<(Presence, u32, u32)>,
    proposers_in_reach: Vec<bool>,
    blocks: Vec<BlockSummary>,
    series: Series,
    peers: Vec<Value>,
}

pub(super) fn routes(node: &NodeHandle) -> Router {
    Router::new().route("/ui/feed", get(feed).with_state(Lane::new(node)))
}

async fn feed(State(lane): State<Lane<Latest>>) -> Result<impl IntoResponse, Refusal> {
    let body = lane.run(|node, latest| match latest {
        Some((made, body)) if made.elapsed() < SHELF_LIFE => Ok(body.clone()),
        _ => {
            let body = encode(node)?;
            *latest = Some((Instant::now(), body.clone()));
            Ok(body)
        }
    });
    Ok(([(CONTENT_TYPE, "application/json")], body.await?))
}

fn encode(handle: &NodeHandle) -> Result<Bytes> {
    let (node, status) = (&*handle.0, handle.status()?);
    // During a download the core still holds an old committee.
    let committee = handle.committee(status.epoch)?;
    let committee = committee.unwrap_or_else(|| node.committee.borrow().clone());
    let seats = roll_call(node, &committee).into_iter();
    let history = node.metrics.history();
    let blocks = history.latest_blocks().cloned().collect();
    let series = history.series(Instant::now());
    let (uptime, idle) = (history.uptime(), history.idle_for());
    drop(history);
    let feed = Feed {
        status,
        rules: &node.genesis.consensus,
        uptime_seconds: uptime.as_secs(),
        idle_seconds: idle.as_secs(),
        sync_target: node.sync_target(),
        has_sidecars: !node.settings.aggsvc.is_empty(),
        failovers: node.bls.client.failovers(),
        quorum: committee.quorum(),
        seats: (seats.map(|(presence, record)| (presence, record.signed, record.known))).collect(),
        proposers_in_reach: proposers_in_reach(node, &committee),
        blocks,
        series,
        peers: peers(node, &committee),
    };
    Ok(serde_json::to_vec(&feed)?.into())
}

/// Where there are too many to list, those without a seat come first: nothing else shows them.
fn peers(node: &Shared, committee: &Committee) -> Vec<Value> {
    let mut peers = node.network.peers();
    peers.sort_by_cached_key(|peer| (committee.seat_of(&peer.id), peer.id));
    let listed = peers.iter().take(LISTED_PEERS).map(|peer| {
        json!({
            "identity": peer.id.to_string(),
            "seat": committee.seat_of(&peer.id),
            "is_member": peer.is_member(),
            "address": peer.address,
            "dialled": peer.dialled,
            "connected_seconds": peer.activity.connected.elapsed().as_secs(),
        })
    });
    listed.collect()
}
