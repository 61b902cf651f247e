//! The client's Prometheus metrics.

use std::{fmt, sync::Weak, time::Instant};

use prometheus_client::{
    collector::Collector,
    encoding::DescriptorEncoder,
    metrics::{MetricType, counter::Counter, family::Family, histogram::Histogram},
};

use super::router::Router;
use crate::engine::{encode_metric, seconds_histogram};

pub(super) struct Metrics {
    pub(super) failovers: Counter,
    pub(super) lies: Counter,
    calls: Family<[(&'static str, &'static str); 1], Histogram>,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            failovers: Counter::default(),
            lies: Counter::default(),
            calls: Family::new_with_constructor(seconds_histogram),
        }
    }
}

impl Metrics {
    pub(super) fn answered(&self, route: &'static str, start: Instant) {
        self.calls
            .get_or_create(&[("route", route)])
            .observe(start.elapsed().as_secs_f64());
    }
}

/// Reads the client when it is scraped, without keeping it alive.
#[derive(Debug)]
pub(super) struct ClientCollector(pub(super) Weak<Router>);

impl Collector for ClientCollector {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let Some(router) = self.0.upgrade() else {
            return Ok(());
        };
        let Metrics {
            failovers,
            lies,
            calls,
        } = &router.metrics;
        encode_metric(
            &mut encoder,
            "call_seconds",
            "Time to an answer, failover and audit included.",
            calls,
        )?;
        encode_metric(
            &mut encoder,
            "failovers",
            "Calls taken from one sidecar to the next place.",
            failovers,
        )?;
        encode_metric(
            &mut encoder,
            "lies",
            "Replies that an audit found false.",
            lies,
        )?;
        let mut family = encoder.encode_descriptor(
            "sidecar_up",
            "Whether a sidecar is in use.",
            None,
            MetricType::Gauge,
        )?;
        for replica in &router.replicas {
            // The encoder writes label values as they are.
            let address = replica.address.to_string().replace(['"', '\\', '\n'], "_");
            family
                .encode_family(&[("address", address)])?
                .encode_gauge(&i64::from(replica.is_up()))?;
        }
        Ok(())
    }
}
