//! The values that choose the arithmetic, as flags and settings spell them.

use std::str::FromStr;

use quorate_kernels::{Backend, Soundness};
use serde::Deserialize;

use crate::EngineConfig;

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct BackendChoice(Option<Backend>);

impl FromStr for BackendChoice {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match name {
            "auto" => Ok(Self(None)),
            _ => name
                .parse()
                .map(|backend| Self(Some(backend)))
                .map_err(|_| "expected auto, blst, avx2 or gpu".into()),
        }
    }
}

impl TryFrom<String> for BackendChoice {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        name.parse()
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "u64")]
pub(super) struct SoundnessBits(Soundness);

impl TryFrom<u64> for SoundnessBits {
    type Error = &'static str;

    fn try_from(bits: u64) -> Result<Self, Self::Error> {
        match bits {
            64 => Ok(Self(Soundness::Bits64)),
            128 => Ok(Self(Soundness::Bits128)),
            _ => Err("expected 64 or 128"),
        }
    }
}

impl FromStr for SoundnessBits {
    type Err = &'static str;

    fn from_str(bits: &str) -> Result<Self, Self::Err> {
        bits.parse::<u64>().unwrap_or(0).try_into()
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct EngineArgs {
    /// auto, blst, avx2 or gpu [default: auto, the fastest for each batch]
    #[arg(long, env = "QUORATE_BACKEND", value_name = "NAME")]
    pub(super) backend: Option<BackendChoice>,
    /// The GPU to use: its number in `aggsvc devices`, or part of its name [default: the first]
    #[arg(long, env = "QUORATE_GPU_ADAPTER", value_name = "ADAPTER")]
    pub(super) gpu_adapter: Option<String>,
    /// Threads for arithmetic [default: one per core]
    #[arg(long, env = "QUORATE_THREADS", value_name = "N")]
    pub(super) threads: Option<usize>,
    /// A bad batch passes with probability 2^-BITS: 64 or 128 [default: 64]
    #[arg(long, env = "QUORATE_SOUNDNESS_BITS", value_name = "BITS")]
    pub(super) soundness_bits: Option<SoundnessBits>,
}

impl EngineArgs {
    pub(super) fn config(&self) -> EngineConfig {
        let mut config = EngineConfig::default();
        config.kernels.backend = self.backend.and_then(|choice| choice.0);
        config.kernels.gpu_adapter = self.gpu_adapter.clone();
        config.kernels.threads = self.threads.unwrap_or(0);
        if let Some(bits) = self.soundness_bits {
            config.kernels.soundness = bits.0;
        }
        config
    }
}
