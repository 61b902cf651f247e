//! The choices made when a verifier starts.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::arithmetic::{self, Arithmetic};

/// The code that does the arithmetic. All back ends give the same verdicts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Backend {
    /// The blst library: the reference, which runs everywhere.
    Blst,
    /// Four signatures at a time, on x86-64 CPUs with AVX2 and FMA.
    Avx2,
    /// Thousands at a time, through Vulkan, Metal or DX12. It needs the Cargo feature `gpu`. If the
    /// device fails, the CPU takes over.
    Gpu,
}

impl Backend {
    /// Those of the CPU go from slowest to fastest.
    const ALL: [Self; 3] = [Self::Blst, Self::Avx2, Self::Gpu];

    /// The back ends that this CPU can run, from slowest to fastest. For [`Backend::Gpu`] see
    /// [`crate::gpu_adapters`].
    pub fn available() -> Vec<Self> {
        Self::ALL
            .into_iter()
            .filter(|backend| backend.arithmetic().is_some())
            .collect()
    }

    /// The fastest back end that this CPU can run.
    pub fn best() -> Self {
        Self::available().pop().unwrap_or(Self::Blst)
    }

    /// The name used in flags and reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Blst => "blst",
            Self::Avx2 => "avx2",
            Self::Gpu => "gpu",
        }
    }

    pub(crate) fn arithmetic(self) -> Option<Arc<dyn Arithmetic>> {
        match self {
            Self::Blst => Some(Arc::new(arithmetic::Blst)),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => crate::avx2::backend(),
            #[cfg(not(target_arch = "x86_64"))]
            Self::Avx2 => None,
            Self::Gpu => None,
        }
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Backend {
    type Err = SetupError;

    fn from_str(name: &str) -> Result<Self, SetupError> {
        Self::ALL
            .into_iter()
            .find(|backend| backend.name() == name)
            .ok_or_else(|| SetupError::UnknownBackend(name.to_owned()))
    }
}

/// How unlikely it is that one batched check passes over a bad item.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Soundness {
    /// One in 2⁶⁴. The randomness is fresh and secret, so an attacker cannot search offline.
    #[default]
    Bits64,
    /// One in 2¹²⁸.
    Bits128,
}

impl Soundness {
    /// 64 or 128.
    pub fn bits(self) -> u32 {
        match self {
            Self::Bits64 => 64,
            Self::Bits128 => 128,
        }
    }
}

/// Settings of a [`crate::Verifier`]. Start from [`Config::default`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// `None` picks [`Backend::best`]. With the feature `gpu`, it also shares large batches with a
    /// hardware adapter, if a calibration of a few seconds at start finds that faster.
    pub backend: Option<Backend>,
    /// An adapter's index in [`crate::gpu_adapters`], or a part of its name. `None` picks the first.
    pub gpu_adapter: Option<String>,
    /// The size of the thread pool, at most 1,024. 0 means one for each core.
    pub threads: usize,
    /// The strength of batched checks.
    pub soundness: Soundness,
    /// The memory kept for public keys that have passed their checks. The default is 64 MiB. A GPU
    /// in use has a cache of its own, of the same size.
    pub key_cache_bytes: usize,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            backend: None,
            gpu_adapter: None,
            threads: 0,
            soundness: Soundness::default(),
            key_cache_bytes: 64 << 20,
        }
    }
}

pub(crate) const MAX_THREADS: usize = 1024;

/// Why a verifier could not start.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SetupError {
    /// No back end has this name.
    #[error("unknown backend {0:?}: use blst, avx2 or gpu")]
    UnknownBackend(String),
    /// The CPU lacks instructions that the back end needs.
    #[error("this CPU cannot run the {0} backend: use blst")]
    UnsupportedBackend(Backend),
    /// A GPU was asked for, but the Cargo feature `gpu` is off.
    #[error("the gpu back end is not built into this binary: build it with `--features gpu`")]
    GpuNotBuilt,
    /// The `gpu` back end was asked for, but no driver offers a device.
    #[error(
        "no GPU adapter found: install the device's Vulkan, Metal or DX12 driver, or use another back end"
    )]
    NoGpuAdapter,
    /// No adapter has this index or name.
    #[error("no GPU adapter is numbered or named {wanted:?}; from 0, there are {found:?}")]
    UnknownGpuAdapter {
        /// What was asked for.
        wanted: String,
        /// The adapters' names, in order.
        found: Vec<String>,
    },
    /// More threads were asked for than the limit.
    #[error("threads: {0} is more than the limit of {MAX_THREADS}")]
    TooManyThreads(usize),
    /// The operating system refused a thread.
    #[error("could not start the thread pool: {0}")]
    ThreadPool(String),
}
