//! The engine's Prometheus metrics.

use std::{fmt, sync::Weak, time::Instant};

use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, EncodeMetric},
    metrics::{
        MetricType,
        counter::{ConstCounter, Counter},
        family::Family,
        gauge::{ConstGauge, Gauge},
        histogram::{Histogram, exponential_buckets},
    },
};
use quorate_kernels::{GpuFault, GpuStatus, Verdict};

use super::scheduler::Scheduler;

/// From 125 µs to 33 s.
pub(crate) fn seconds_histogram() -> Histogram {
    Histogram::new(exponential_buckets(0.000125, 2.0, 19))
}

pub(crate) fn encode_metric(
    encoder: &mut DescriptorEncoder,
    name: &str,
    help: &str,
    metric: &dyn EncodeMetric,
) -> fmt::Result {
    metric.encode(encoder.encode_descriptor(name, help, None, metric.metric_type())?)
}

#[derive(Default)]
pub(super) struct Metrics {
    pub(super) small: ClassMetrics,
    pub(super) bulk: ClassMetrics,
    pub(super) dropped: Counter,
    pub(super) committee_hits: Counter,
    pub(super) committee_misses: Counter,
    pub(super) committee_bytes: Gauge,
    items: Family<[(&'static str, &'static str); 2], Counter>,
}

impl Metrics {
    pub(super) fn count(&self, kind: &'static str, verdicts: impl IntoIterator<Item = Verdict>) {
        let mut tally: Vec<(Verdict, u64)> = Vec::new();
        for verdict in verdicts {
            match tally.iter_mut().find(|(seen, _)| *seen == verdict) {
                Some((_, count)) => *count += 1,
                None => tally.push((verdict, 1)),
            }
        }
        for (verdict, count) in tally {
            self.items
                .get_or_create(&[("kind", kind), ("verdict", verdict.name())])
                .inc_by(count);
        }
    }
}

pub(super) struct ClassMetrics {
    batch_items: Histogram,
    queue_wait: Histogram,
    compute: Histogram,
}

impl Default for ClassMetrics {
    fn default() -> Self {
        Self {
            batch_items: Histogram::new(exponential_buckets(1.0, 2.0, 18)),
            queue_wait: seconds_histogram(),
            compute: seconds_histogram(),
        }
    }
}

impl ClassMetrics {
    pub(super) fn started(&self, queued_at: Option<Instant>) {
        if let Some(queued_at) = queued_at {
            self.queue_wait.observe(queued_at.elapsed().as_secs_f64());
        }
    }

    pub(super) fn compute<T>(&self, items: usize, work: impl FnOnce() -> T) -> T {
        self.batch_items.observe(items as f64);
        let start = Instant::now();
        let result = work();
        self.compute.observe(start.elapsed().as_secs_f64());
        result
    }
}

/// Reads the engine when it is scraped, without keeping it alive.
#[derive(Debug)]
pub(super) struct EngineCollector(pub(super) Weak<Scheduler>);

impl Collector for EngineCollector {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let Some(scheduler) = self.0.upgrade() else {
            return Ok(());
        };
        let (metrics, verifier) = (&scheduler.metrics, &scheduler.verifier);
        let stats = verifier.stats();

        let mut plain = |name: &str, help: &str, metric: &dyn EncodeMetric| {
            encode_metric(&mut encoder, name, help, metric)
        };
        plain("items", "Items judged.", &metrics.items)?;
        plain(
            "dropped_requests",
            "Requests dropped because their caller had gone.",
            &metrics.dropped,
        )?;
        plain(
            "committee_cache_hits",
            "Committees found in the cache.",
            &metrics.committee_hits,
        )?;
        plain(
            "committee_cache_misses",
            "Committees not found in the cache.",
            &metrics.committee_misses,
        )?;
        plain(
            "committee_cache_bytes",
            "Size of the cached committees.",
            &metrics.committee_bytes,
        )?;
        plain(
            "key_cache_hits",
            "Keys found in the cache.",
            &ConstCounter::new(stats.key_cache_hits),
        )?;
        plain(
            "key_cache_misses",
            "Keys decoded and checked.",
            &ConstCounter::new(stats.key_cache_misses),
        )?;
        plain(
            "pairing_checks",
            "Final exponentiations.",
            &ConstCounter::new(stats.pairing_checks),
        )?;
        plain(
            "threads",
            "Threads that do arithmetic.",
            &ConstGauge::new(verifier.threads() as i64),
        )?;

        let mut by_class =
            |name: &str, help: &str, small: &dyn EncodeMetric, bulk: &dyn EncodeMetric| {
                let mut family =
                    encoder.encode_descriptor(name, help, None, small.metric_type())?;
                small.encode(family.encode_family(&[("class", "small")])?)?;
                bulk.encode(family.encode_family(&[("class", "bulk")])?)
            };
        let (small, bulk) = (&metrics.small, &metrics.bulk);
        by_class(
            "batch_size",
            "Items in a batch, after merging and slicing.",
            &small.batch_items,
            &bulk.batch_items,
        )?;
        by_class(
            "queue_wait_seconds",
            "Time from arrival to first work.",
            &small.queue_wait,
            &bulk.queue_wait,
        )?;
        by_class(
            "compute_seconds",
            "Time that a batch took.",
            &small.compute,
            &bulk.compute,
        )?;
        let seconds = |cost| ConstGauge::new(cost as f64 / 1e6 / verifier.threads() as f64);
        let (small, bulk) = scheduler.queued();
        by_class(
            "backlog_seconds",
            "Estimated time to work off the queue.",
            &seconds(small),
            &seconds(bulk),
        )?;

        encode_gpu(&mut encoder, verifier.gpu())?;

        let labels = [
            ("backend", verifier.backend().name()),
            ("version", env!("CARGO_PKG_VERSION")),
        ];
        let mut info = encoder.encode_descriptor(
            "build_info",
            "The back end and version.",
            None,
            MetricType::Gauge,
        )?;
        info.encode_family(&labels)?.encode_gauge(&1i64)
    }
}

/// These exist without a GPU too, so that one dashboard serves every sidecar.
fn encode_gpu(encoder: &mut DescriptorEncoder, gpu: Option<GpuStatus>) -> fmt::Result {
    let (items, fault) = gpu.as_ref().map_or((0, None), |gpu| (gpu.items, gpu.fault));
    let in_use = ConstGauge::new(i64::from(gpu.is_some() && fault.is_none()));
    encode_metric(encoder, "gpu_in_use", "1 while a GPU takes work.", &in_use)?;
    encode_metric(
        encoder,
        "gpu_items",
        "Items of the jobs done on the GPU.",
        &ConstCounter::new(items),
    )?;
    let help = "Faults that moved the GPU's work to the CPU.";
    let mut family = encoder.encode_descriptor("gpu_fallbacks", help, None, MetricType::Counter)?;
    GpuFault::ALL.iter().try_for_each(|&reason| {
        let count = ConstCounter::new(u64::from(fault == Some(reason)));
        count.encode(family.encode_family(&[("reason", reason.name())])?)
    })
}
