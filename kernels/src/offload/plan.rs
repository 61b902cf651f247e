//! How much of a batch the device gets, and the calibration that decides it.

use std::time::Instant;

use rayon::prelude::*;

use crate::SignatureSet;
use crate::secret::sample_set;

/// The batch sizes that are timed.
pub const SAMPLES: [usize; 2] = [256, 2048];
/// A device that wins only above this is of no use: it is as much as a sidecar takes in one call.
const LARGEST_BATCH: f64 = 131_072.0;

/// Times in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Costs {
    pub device_latency: f64,
    pub device_per_item: f64,
    pub cpu_per_item: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Plan {
    Everything,
    /// Large batches are cut so that both sides finish together.
    Share(Costs),
}

impl Costs {
    /// Times valid signatures on distinct messages. Each side is first run untimed, to fill its
    /// key cache and buffers.
    pub fn measure(
        lanes: usize,
        samples: [usize; 2],
        on_device: impl Fn(&[SignatureSet]),
        on_cpu: impl Fn(&[SignatureSet]),
    ) -> Self {
        let [few, many] = samples;
        let sets: Vec<SignatureSet> = (0..many as u64).into_par_iter().map(sample_set).collect();
        let time = |judge: &dyn Fn(&[SignatureSet]), count: usize| {
            let start = Instant::now();
            judge(&sets[..count]);
            start.elapsed().as_secs_f64()
        };
        let [_, small, large] = [many, few, many].map(|count| time(&on_device, count));
        let [_, cpu] = [many, many].map(|count| time(&on_cpu, count));
        Self::fit(lanes, samples, [small, large], cpu)
    }

    /// From the device's times for both samples, and the CPU's for the larger.
    fn fit(lanes: usize, samples: [usize; 2], [small, large]: [f64; 2], cpu: f64) -> Self {
        let [few, many] = samples.map(|count| count as f64);
        // Both samples may fit in one run, but no number of items takes less than its share of runs.
        let device_per_item = ((large - small) / (many - few)).max(large / many.max(lanes as f64));
        Self {
            device_latency: (large - device_per_item * many).max(0.0),
            device_per_item,
            cpu_per_item: cpu / many,
        }
    }

    /// The batch size from which the device alone beats the CPU alone.
    pub fn crossover(&self) -> Option<usize> {
        let gain = self.cpu_per_item - self.device_per_item;
        let items = (self.device_latency / gain).ceil().max(SAMPLES[0] as f64);
        (gain > 0.0 && items <= LARGEST_BATCH).then_some(items as usize)
    }
}

impl Plan {
    pub fn smallest_batch(&self) -> usize {
        match self {
            Self::Everything => 1,
            Self::Share(costs) => costs.crossover().unwrap_or(usize::MAX),
        }
    }

    /// How many of a batch's items the device takes.
    pub fn share(&self, items: usize) -> usize {
        match self {
            _ if items < self.smallest_batch() => 0,
            Self::Everything => items,
            Self::Share(costs) => {
                let lead = costs.cpu_per_item * items as f64 - costs.device_latency;
                ((lead / (costs.cpu_per_item + costs.device_per_item)) as usize).min(items)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A device with this latency and time for each item, beside a CPU that takes 128 µs.
    fn plan(latency_us: f64, per_item_us: f64) -> Plan {
        let times = SAMPLES.map(|count| latency_us + per_item_us * count as f64);
        Plan::Share(Costs::fit(
            16_384,
            SAMPLES,
            times,
            128.0 * SAMPLES[1] as f64,
        ))
    }

    #[test]
    fn a_fast_device_shares_batches_from_its_crossover_and_both_finish_together() {
        let plan = plan(48_000.0, 32.0);
        assert_eq!(plan.smallest_batch(), 500);
        assert_eq!(
            [499, 500, 10_000].map(|items| plan.share(items)),
            [0, 100, 7700]
        );
    }

    #[test]
    fn a_device_is_not_credited_with_more_than_its_lanes_hold() {
        let costs = Costs::fit(4096, SAMPLES, [0.6; 2], 128e-6 * SAMPLES[1] as f64);
        assert_eq!(costs.crossover(), None);
    }

    #[test]
    fn a_device_that_is_slower_or_wins_too_late_gets_nothing() {
        for plan in [
            plan(0.0, 128.0),
            plan(1000.0, 4000.0),
            plan(200_000.0, 127.0),
        ] {
            assert_eq!(plan.share(131_072), 0);
        }
    }
}
