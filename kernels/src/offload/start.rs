//! Choosing an adapter, testing it and calibrating it.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::plan::{Costs, Plan, SAMPLES};
use super::{Failure, Health, Offload};
use crate::batch::Context;
use crate::gpu::{Adapter, Gpu, adapters};
use crate::verifier::{passes_self_test, thread_pool};
use crate::{Backend, Config, GpuAdapter, GpuFault, GpuKind, SIGNATURE_DST, SetupError, jobs};

/// The threads that pack for the device and wait for it. More would only hold more buffers.
const FEEDERS: std::ops::RangeInclusive<usize> = 2..=4;

/// The adapter with this index, or else the first whose name holds this text in either case.
fn find<'a>(adapters: &[&'a GpuAdapter], wanted: &str) -> Result<&'a GpuAdapter, SetupError> {
    let lower = wanted.to_lowercase();
    let found = match wanted
        .parse::<usize>()
        .ok()
        .and_then(|index| adapters.get(index))
    {
        None => adapters
            .iter()
            .find(|adapter| adapter.name.to_lowercase().contains(&lower)),
        by_index => by_index,
    };
    found.copied().ok_or_else(|| SetupError::UnknownGpuAdapter {
        wanted: wanted.to_owned(),
        found: adapters
            .iter()
            .map(|adapter| adapter.name.clone())
            .collect(),
    })
}

/// The adapter to try, if any.
fn choose(config: &Config) -> Result<Option<Adapter>, SetupError> {
    let mut adapters = adapters();
    let infos: Vec<&GpuAdapter> = adapters.iter().map(|adapter| &adapter.info).collect();
    let required = config.backend == Some(Backend::Gpu);
    let chosen = match &config.gpu_adapter {
        _ if required && infos.is_empty() => return Err(SetupError::NoGpuAdapter),
        Some(wanted) => Some(find(&infos, wanted)?),
        None => infos.first().copied(),
    };
    let usable = chosen.filter(|adapter| required || adapter.kind != GpuKind::Software);
    let index = usable.map(|adapter| adapter.index);
    Ok(index.map(|index| adapters.swap_remove(index)))
}

impl Offload {
    /// The device that the settings ask for, or that is worth using. Call it on the CPU's pool.
    pub fn start(config: &Config, cpu: &Context) -> Result<Option<Self>, SetupError> {
        let Some(adapter) = choose(config)? else {
            return Ok(None);
        };
        let health = Arc::<Health>::default();
        let gpu = Gpu::open(&adapter, Arc::clone(&health), Arc::clone(&cpu.arithmetic));
        let gpu = gpu.map_err(|failure| health.fail(failure)).ok();
        let mut offload = Self::new(config, cpu, adapter.info, health, gpu.map(Arc::new))?;
        if config.backend.is_none() && offload.is_healthy() && !offload.calibrate(cpu, SAMPLES) {
            return Ok(None);
        }
        Ok(Some(offload))
    }

    /// Sends everything to the device, if it opened and passes its test.
    pub(crate) fn new(
        config: &Config,
        cpu: &Context,
        adapter: GpuAdapter,
        health: Arc<Health>,
        gpu: Option<Arc<Gpu>>,
    ) -> Result<Self, SetupError> {
        let threads = rayon::current_num_threads().clamp(*FEEDERS.start(), *FEEDERS.end());
        let lanes = gpu.as_ref().map_or(0, |gpu| gpu.lanes());
        let arithmetic = gpu.map_or(Arc::clone(&cpu.arithmetic), |gpu| gpu as _);
        let offload = Self {
            pool: thread_pool("gpu", threads, || ())?,
            context: Context::new(arithmetic, config.soundness, config.key_cache_bytes),
            health,
            adapter,
            lanes,
            plan: Plan::Everything,
        };
        let job = |context: &Context, sets: &[_]| jobs::verify_sets(context, sets, SIGNATURE_DST);
        if !passes_self_test(|sets| offload.judge(cpu, sets, job)) {
            let failure = Failure::new(GpuFault::SelfTest, "it misjudged known signatures");
            offload.health.fail(failure);
        }
        offload.health.items.store(0, Ordering::Relaxed);
        Ok(offload)
    }

    fn judge_unconfirmed(&self, sets: &[crate::SignatureSet]) -> Vec<crate::Verdict> {
        self.pool
            .install(|| jobs::verify_sets(&self.context, sets, SIGNATURE_DST))
    }

    /// False if the device works, but is never faster.
    pub(crate) fn calibrate(&mut self, cpu: &Context, samples: [usize; 2]) -> bool {
        let costs = Costs::measure(
            self.lanes,
            samples,
            |sets| drop(self.judge_unconfirmed(sets)),
            |sets| drop(jobs::verify_sets(cpu, sets, SIGNATURE_DST)),
        );
        self.plan = Plan::Share(costs);
        let adapter = &self.adapter.name;
        match costs.crossover() {
            _ if !self.is_healthy() => {}
            Some(from) => tracing::info!(adapter, from, "the GPU shares large batches"),
            None => {
                tracing::info!(adapter, "the GPU is slower than the CPU, and is not used");
                return false;
            }
        }
        true
    }
}
