//! What callers can learn about GPUs.

use std::fmt;

use crate::SetupError;

/// A device that the `gpu` back end can use. From [`crate::gpu_adapters`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GpuAdapter {
    /// Its position in the list, by which [`crate::Config::gpu_adapter`] can name it.
    pub index: usize,
    /// The name that its driver gives it.
    pub name: String,
    /// What sort of device it is.
    pub kind: GpuKind,
    /// `vulkan`, `metal` or `dx12`.
    pub api: &'static str,
    /// The driver's name and version, as far as it tells.
    pub driver: String,
}

/// The sorts of adapter, the most promising first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum GpuKind {
    /// A card with its own memory.
    Discrete,
    /// A part of the CPU's chip.
    Integrated,
    /// A virtual device, or one that does not say.
    Other,
    /// A driver that runs on the CPU. It is slow, and only good for tests.
    Software,
}

impl fmt::Display for GpuKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Discrete => "discrete",
            Self::Integrated => "integrated",
            Self::Other => "other",
            Self::Software => "software",
        })
    }
}

/// Why work moved from the device to the CPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum GpuFault {
    /// The device was lost, or its driver reported an error.
    Lost,
    /// It did not answer in time.
    Timeout,
    /// It failed the known-answer test at start.
    SelfTest,
    /// An item with a known result, planted among the others, came out wrong.
    Planted,
    /// An output failed its checksum, or was not a point of the curve.
    Damaged,
    /// The CPU did not confirm one of its verdicts.
    Overruled,
}

impl GpuFault {
    /// Every fault.
    pub const ALL: &[Self] = &[
        Self::Lost,
        Self::Timeout,
        Self::SelfTest,
        Self::Planted,
        Self::Damaged,
        Self::Overruled,
    ];

    /// The name used in logs and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Lost => "lost",
            Self::Timeout => "timeout",
            Self::SelfTest => "self_test",
            Self::Planted => "planted",
            Self::Damaged => "damaged",
            Self::Overruled => "overruled",
        }
    }
}

/// The state of a verifier's device. From [`crate::Verifier::gpu`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GpuStatus {
    /// The device.
    pub adapter: GpuAdapter,
    /// Batches of at least this many items use it.
    pub smallest_batch: usize,
    /// How many items it works on at once. Larger batches make the best use of it.
    pub lanes: usize,
    /// Set once the device has failed. The CPU then does all work until the verifier is made anew.
    pub fault: Option<GpuFault>,
    /// The items of the jobs that it has done without a fault.
    pub items: u64,
    /// The field multiplications that it has done, planted items and calibration included.
    pub multiplications: u64,
    /// The bytes sent to it for those.
    pub bytes_sent: u64,
    /// The bytes read back.
    pub bytes_received: u64,
}

/// This machine's adapters, the most promising first. Fails without the Cargo feature `gpu`.
pub fn gpu_adapters() -> Result<Vec<GpuAdapter>, SetupError> {
    #[cfg(feature = "gpu")]
    return Ok(crate::gpu::adapters()
        .into_iter()
        .map(|adapter| adapter.info)
        .collect());
    #[cfg(not(feature = "gpu"))]
    Err(SetupError::GpuNotBuilt)
}
