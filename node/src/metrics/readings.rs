//! The metrics that are read off the node at each scrape. They cost nothing between scrapes, and a
//! validator's series leave with its seat.

use anyhow::Result;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use super::{Presence, add, counter, roll_call};
use crate::node::{NodeHandle, NodeStatus, Shared};

type ByValidator<M> = Family<[(&'static str, String); 1], M>;

pub(super) fn take(node: &NodeHandle) -> Result<Registry> {
    let (mut registry, status) = (Registry::default(), node.status()?);
    standing(&mut registry, &node.0, &status);
    validators(&mut registry, &node.0);
    let info: Family<[(&str, String); 2], Gauge> = Family::default();
    let labels = [("protocol", status.protocol), ("version", status.version)];
    info.get_or_create(&labels).set(1);
    add(&mut registry, "build_info", "What the node runs", info);
    Ok(registry)
}

#[rustfmt::skip]
fn standing(registry: &mut Registry, node: &Shared, status: &NodeStatus) {
    let quorum = node.committee.borrow().quorum();
    let (uptime, settings) = (node.metrics.history().uptime(), &node.settings);
    let gauges = [
        ("committed_height", "The last block that is committed and on disk", status.committed_height),
        ("certified_height", "The highest certified block", status.certified_height),
        ("proposed_height", "The highest block held", status.proposed_height),
        ("sync_target_height", "The height that a download aims for, or else the committed one", node.sync_target()),
        ("epoch", "The current epoch", status.epoch),
        ("view", "The current view", status.view),
        ("validators", "The size of the committee", status.validators as u64),
        ("quorum", "The signers that a certificate needs", quorum as u64),
        ("is_validator", "1 while this node has a seat", status.seat.is_some().into()),
        ("peers", "Peers connected", status.peers as u64),
        ("syncing", "1 while the consensus is paused for a download", status.syncing.into()),
        ("stalled", "1 while commits are overdue", status.stalled.into()),
        ("ready", "1 while /readyz answers 200", status.ready.into()),
        ("uptime_seconds", "Time since the node started", uptime.as_secs()),
        ("mempool_transactions", "Transactions that wait for a block", status.mempool as u64),
        ("mempool_bytes", "Their size", node.host.mempool_bytes() as u64),
        ("mempool_limit_transactions", "The most transactions that the mempool holds", settings.mempool_transactions as u64),
        ("mempool_limit_bytes", "The most bytes that the mempool holds", settings.mempool_bytes as u64),
    ];
    for (name, help, value) in gauges {
        add(registry, name, help, <Gauge>::default()).set(value.try_into().unwrap_or(i64::MAX));
    }
    counter(registry, "view_changes", "Views in which this node timed out").inc_by(status.view_changes);
    counter(registry, "pairing_checks", "BLS checks that the consensus asked for").inc_by(status.pairing_checks);
}

fn validators(registry: &mut Registry, node: &Shared) {
    let help = "Committed certificates that lack the validator's vote";
    let missed: ByValidator<Counter> = add(registry, "missed_votes", help, Family::default());
    let help = "1 while the validator is out of reach and in no new certificate";
    let missing: ByValidator<Gauge> = add(registry, "validator_missing", help, Family::default());
    let help = "1 while the validator's votes are seen, in certificates or too late for them";
    let voting: ByValidator<Gauge> = add(registry, "validator_voting", help, Family::default());

    let committee = node.committee.borrow().clone();
    for (member, (presence, record)) in committee.members().iter().zip(roll_call(node, &committee))
    {
        let label = [("validator", member.identity.to_string())];
        let (is_missing, is_voting) = (presence == Presence::Missing, presence.is_voting());
        missed.get_or_create(&label).inc_by(record.missed);
        missing.get_or_create(&label).set(is_missing.into());
        voting.get_or_create(&label).set(is_voting.into());
    }
}
