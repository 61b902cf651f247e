//! The entry point: a thread pool, a back end and a key cache.

use std::fmt;
use std::num::NonZero;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;

use bytes::Bytes;

use crate::batch::Context;
use crate::config::MAX_THREADS;
use crate::urgent::UrgentQueue;
use crate::{
    Aggregation, Backend, Certificate, Committee, CommitteeError, CommitteeSpec, Config,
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
    urgent: Arc<UrgentQueue>,
    backend: Backend,
    context: Context,
}

impl Verifier {
    /// Starts the thread pool.
    pub fn new(config: Config) -> Result<Self, SetupError> {
        let backend = config.backend.unwrap_or_else(Backend::best);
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
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .thread_name(|index| format!("bls-{index}"))
            // Lane values are kilobytes each, and a waiting worker stacks other jobs on its own.
            .stack_size(16 << 20)
            .start_handler(move |_| queue.attach())
            .build()
            .map_err(|error| SetupError::ThreadPool(error.to_string()))?;
        let context = Context::new(arithmetic, config.soundness, config.key_cache_bytes);
        Ok(Self {
            pool,
            urgent,
            backend,
            context,
        })
    }

    /// The back end in use.
    pub fn backend(&self) -> Backend {
        self.backend
    }

    /// The size of the thread pool.
    pub fn threads(&self) -> usize {
        self.pool.current_num_threads()
    }

    /// Reads the counters.
    pub fn stats(&self) -> Stats {
        Stats {
            key_cache_hits: self.context.key_cache.hits.load(Ordering::Relaxed),
            key_cache_misses: self.context.key_cache.misses.load(Ordering::Relaxed),
            pairing_checks: self.context.pairing_checks.load(Ordering::Relaxed),
        }
    }

    /// Runs `job` on the pool and returns at once. Calls that the job makes to this verifier start
    /// on the same thread, so asynchronous callers pay for one thread switch and block none of
    /// their own threads. A job that panics aborts the process.
    pub fn spawn(&self, job: impl FnOnce() + Send + 'static) {
        self.pool.spawn(job);
    }

    /// Like [`Verifier::spawn`], but if every thread is busy, `job` interrupts their work within a
    /// few milliseconds. It should be short, and must not wait for another job.
    pub fn spawn_urgent(&self, job: impl FnOnce() + Send + 'static) {
        self.urgent.push(Box::new(job));
        let queue = Arc::clone(&self.urgent);
        self.pool.spawn(move || queue.run_next());
    }

    /// Judges independent signatures. An empty `dst` means [`crate::SIGNATURE_DST`].
    pub fn verify_batch(&self, sets: &[SignatureSet], dst: &[u8]) -> Vec<Verdict> {
        self.pool
            .install(|| jobs::verify_sets(&self.context, sets, dst_or_default(dst)))
    }

    /// Judges proofs of possession of either kind.
    pub fn verify_possession(&self, possessions: &[Possession]) -> Vec<Verdict> {
        self.pool
            .install(|| jobs::verify_possessions(&self.context, possessions).0)
    }

    /// Checks every member's key and proof, and prepares the committee for use with any verifier.
    pub fn committee(&self, spec: &CommitteeSpec) -> Result<Committee, CommitteeError> {
        self.pool.install(|| Committee::check(&self.context, spec))
    }

    /// Judges quorum certificates of one committee.
    pub fn verify_certificates(
        &self,
        committee: &Committee,
        certificates: &[Certificate],
    ) -> Vec<Verdict> {
        self.pool
            .install(|| jobs::verify_certificates(&self.context, committee, certificates))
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
        self.pool
            .install(|| jobs::aggregate(&self.context, committee, groups, verify_each))
    }

    /// Whether the back end tells good signatures from bad on this machine. Takes milliseconds.
    pub fn self_test(&self) -> bool {
        let mut sets: Vec<SignatureSet> = (0..8)
            .map(|index| {
                let key = crate::SecretKey::from_seed(&[index; 32]);
                SignatureSet {
                    public_keys: vec![Bytes::copy_from_slice(&key.public_key())],
                    message: vec![index].into(),
                    signature: key.sign(&[index], crate::SIGNATURE_DST).into(),
                }
            })
            .collect();
        let mut expected = vec![Verdict::Valid; sets.len()];
        let accepts = self.verify_batch(&sets, &[]) == expected;
        sets[5].message = Bytes::new();
        expected[5] = Verdict::WrongSignature;
        accepts && self.verify_batch(&sets, &[]) == expected
    }
}

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verifier")
            .field("backend", &self.backend)
            .field("threads", &self.threads())
            .finish_non_exhaustive()
    }
}
