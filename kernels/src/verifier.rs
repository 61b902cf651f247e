//! The entry point: a thread pool, a back end and a key cache.

use std::fmt;
use std::num::NonZero;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use bytes::Bytes;

use crate::batch::Context;
use crate::config::MAX_THREADS;
use crate::jobs::Judged;
use crate::nesting::SetAside;
#[cfg(feature = "gpu")]
use crate::offload::Offload;
use crate::secret::sample_set;
use crate::urgent::UrgentQueue;
use crate::{
    Aggregation, Backend, Certificate, Committee, CommitteeError, CommitteeSpec, Config, GpuStatus,
    Possession, SetupError, SignatureSet, Verdict, VoteGroup, dst_or_default, jobs,
};

/// Counters since the verifier started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Keys found in the cache.
    pub key_cache_hits: u64,
    /// Keys that had to be decoded and checked.
    pub key_cache_misses: u64,
    /// Pairing equations decided: one for a whole batch of good items.
    pub pairing_checks: u64,
}

/// Judges signatures, certificates and proofs on its own thread pool.
///
/// Calls block until they are done, and may come from many threads at once. No input makes one
/// panic. Time and memory grow in proportion to the input, so bound what strangers may send.
pub struct Verifier {
    pool: rayon::ThreadPool,
    set_aside: Arc<SetAside>,
    urgent: Arc<UrgentQueue>,
    backend: Backend,
    pub(crate) context: Context,
    #[cfg(feature = "gpu")]
    pub(crate) offload: Option<Offload>,
}

pub(crate) fn thread_pool(
    name: &'static str,
    threads: usize,
    on_start: impl Fn() + Send + Sync + 'static,
) -> Result<rayon::ThreadPool, SetupError> {
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .thread_name(move |index| format!("{name}-{index}"))
        // Lane values are kilobytes each, and a waiting worker stacks other jobs on its own.
        .stack_size(16 << 20)
        .start_handler(move |_| on_start())
        .build()
        .map_err(|error| SetupError::ThreadPool(error.to_string()))
}

/// Whether `judge` tells good signatures from bad.
pub(crate) fn passes_self_test(judge: impl Fn(&[SignatureSet]) -> Vec<Verdict>) -> bool {
    let mut sets: Vec<SignatureSet> = (0..8).map(sample_set).collect();
    let mut expected = vec![Verdict::Valid; sets.len()];
    let accepts = judge(&sets) == expected;
    sets[5].message = Bytes::new();
    expected[5] = Verdict::WrongSignature;
    accepts && judge(&sets) == expected
}

impl Verifier {
    /// Starts the thread pool, and opens and tests the GPU if one is to be used.
    pub fn new(config: Config) -> Result<Self, SetupError> {
        let on_cpu = config.backend.filter(|&backend| backend != Backend::Gpu);
        let backend = on_cpu.unwrap_or_else(Backend::best);
        let arithmetic = backend
            .arithmetic()
            .ok_or(SetupError::UnsupportedBackend(backend))?;
        let threads = match config.threads {
            0 => thread::available_parallelism().map_or(1, NonZero::get),
            threads @ ..=MAX_THREADS => threads,
            threads => return Err(SetupError::TooManyThreads(threads)),
        };
        let urgent = Arc::<UrgentQueue>::default();
        let queue = Arc::clone(&urgent);
        let pool = thread_pool("bls", threads, move || queue.attach())?;
        let context = Context::new(arithmetic, config.soundness, config.key_cache_bytes);

        #[cfg(feature = "gpu")]
        let offload = match on_cpu {
            None => pool.install(|| Offload::start(&config, &context))?,
            Some(_) => None,
        };
        #[cfg(not(feature = "gpu"))]
        if on_cpu.is_none() && (config.backend.is_some() || config.gpu_adapter.is_some()) {
            return Err(SetupError::GpuNotBuilt);
        }
        Ok(Self {
            pool,
            set_aside: Arc::default(),
            urgent,
            backend,
            context,
            #[cfg(feature = "gpu")]
            offload,
        })
    }

    /// The back end in use: [`Backend::Gpu`] while a device takes any of the work.
    pub fn backend(&self) -> Backend {
        #[cfg(feature = "gpu")]
        if self.offload.as_ref().is_some_and(Offload::is_healthy) {
            return Backend::Gpu;
        }
        self.backend
    }

    /// The device, if one is in use or was until it failed.
    pub fn gpu(&self) -> Option<GpuStatus> {
        #[cfg(feature = "gpu")]
        if let Some(offload) = &self.offload {
            return Some(offload.status());
        }
        None
    }

    /// The size of the thread pool.
    pub fn threads(&self) -> usize {
        self.pool.current_num_threads()
    }

    /// Reads the counters.
    pub fn stats(&self) -> Stats {
        let contexts = [&self.context].into_iter();
        #[cfg(feature = "gpu")]
        let contexts = contexts.chain(self.offload.iter().map(|offload| &offload.context));
        let total = |counter: fn(&Context) -> &AtomicU64| {
            let counts = contexts.clone().map(counter);
            counts.map(|count| count.load(Ordering::Relaxed)).sum()
        };
        Stats {
            key_cache_hits: total(|context| &context.key_cache.hits),
            key_cache_misses: total(|context| &context.key_cache.misses),
            pairing_checks: total(|context| &context.pairing_checks),
        }
    }

    /// Runs `job` on the pool and returns at once. Calls that the job makes to this verifier start
    /// on the same thread, so asynchronous callers pay for one thread switch and block none of
    /// their own threads. A job must not wait for another job. One that panics aborts the process.
    pub fn spawn(&self, job: impl FnOnce() + Send + 'static) {
        let set_aside = Arc::clone(&self.set_aside);
        self.pool
            .spawn(move || set_aside.run_or_keep(Box::new(job)));
    }

    /// Like [`Verifier::spawn`], but if every thread is busy, `job` interrupts their work within a
    /// few milliseconds, unless they are waiting for a GPU. It should be short.
    pub fn spawn_urgent(&self, job: impl FnOnce() + Send + 'static) {
        self.urgent.push(Box::new(job));
        let queue = Arc::clone(&self.urgent);
        self.spawn(move || queue.run_next());
    }

    /// Judges independent signatures. An empty `dst` means [`crate::SIGNATURE_DST`].
    pub fn verify_batch(&self, sets: &[SignatureSet], dst: &[u8]) -> Vec<Verdict> {
        let dst = dst_or_default(dst);
        self.judge(sets, |context, sets| jobs::verify_sets(context, sets, dst))
    }

    /// Judges proofs of possession of either kind.
    pub fn verify_possession(&self, possessions: &[Possession]) -> Vec<Verdict> {
        let judged = self.judge(possessions, jobs::verify_possessions);
        judged.iter().map(Judged::verdict).collect()
    }

    /// Checks every member's key and proof, and prepares the committee for use with any verifier.
    pub fn committee(&self, spec: &CommitteeSpec) -> Result<Committee, CommitteeError> {
        let judge = || self.judge(&spec.members, jobs::verify_possessions);
        self.pool
            .install(|| Committee::check(&self.context, spec, judge))
    }

    /// Judges quorum certificates of one committee.
    pub fn verify_certificates(
        &self,
        committee: &Committee,
        certificates: &[Certificate],
    ) -> Vec<Verdict> {
        self.judge(certificates, |context, certificates| {
            jobs::verify_certificates(context, committee, certificates)
        })
    }

    /// Turns votes into a verified certificate, leaving out the bad ones. A signer's first valid
    /// vote counts.
    ///
    /// Without `verify_each` only the certificate is proved valid: votes whose errors cancel may
    /// be inside it, and below the quorum the votes not rejected are still unproved. With it, every
    /// vote not rejected is proved valid.
    ///
    /// The certificate holds a whole bitmap for each group, so bound groups times seats too.
    pub fn aggregate(
        &self,
        committee: &Committee,
        groups: &[VoteGroup],
        verify_each: bool,
    ) -> Aggregation {
        self.pool.install(|| {
            #[cfg(feature = "gpu")]
            if let Some(offload) = &self.offload {
                return offload.aggregate(&self.context, committee, groups, verify_each);
            }
            jobs::aggregate(&self.context, committee, groups, verify_each)
        })
    }

    /// Whether the back end tells good signatures from bad on this machine. Takes milliseconds on
    /// a CPU.
    pub fn self_test(&self) -> bool {
        passes_self_test(|sets| self.verify_batch(sets, &[]))
    }

    fn judge<I: Clone + Sync, R: Judged>(
        &self,
        items: &[I],
        job: impl Fn(&Context, &[I]) -> Vec<R> + Send + Sync,
    ) -> Vec<R> {
        self.pool.install(|| {
            #[cfg(feature = "gpu")]
            if let Some(offload) = &self.offload {
                return offload.judge(&self.context, items, job);
            }
            job(&self.context, items)
        })
    }
}

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verifier")
            .field("backend", &self.backend())
            .field("threads", &self.threads())
            .finish_non_exhaustive()
    }
}
