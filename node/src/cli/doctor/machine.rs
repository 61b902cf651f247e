//! The CPU, any GPU, and the limits that the system sets.

use anyhow::Result;
use quorate_aggsvc::{Client, ClientConfig};

use super::{Findings, Status, sidecars};
use crate::cli::output::count;

/// A node of a large committee, with its client ports full, holds about this many.
const ENOUGH_FILES: u64 = 4096;

pub(super) async fn examine(findings: &mut Findings) {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let (features, has_lanes) = features();
    let cpu = format!(
        "{}, {}{features}",
        std::env::consts::ARCH,
        count(cores as u64, "core")
    );
    match has_lanes {
        true => findings.add("cpu", Status::Ok, cpu),
        false => {
            let detail = format!("{cpu}; without avx2 and fma, batches are slower");
            findings.add("cpu", Status::Warning, detail);
        }
    }
    // It fails in a build without the back end, where there is nothing to say.
    if let Ok(adapters) = quorate_kernels::gpu_adapters() {
        let found = count(adapters.len() as u64, "adapter");
        findings.add(
            "gpu",
            Status::Ok,
            format!("{found}; see `quorate aggsvc devices`"),
        );
    }
    findings.note("engine", try_engine().await);

    let limit = rlimit::Resource::NOFILE.get_hard();
    match findings.unless_failed("open files", limit.map_err(Into::into)) {
        Some(limit @ ..ENOUGH_FILES) => {
            let detail = format!("at most {limit}; raise the hard limit to {ENOUGH_FILES} or more");
            findings.add("open files", Status::Warning, detail);
        }
        Some(limit) => findings.add("open files", Status::Ok, format!("at most {limit}")),
        None => {}
    }
}

async fn try_engine() -> Result<String> {
    sidecars::try_out(&Client::new(ClientConfig::default())?).await
}

/// The features that the arithmetic uses, and whether they suffice for the SIMD lanes.
#[cfg(target_arch = "x86_64")]
fn features() -> (String, bool) {
    let (avx2, fma) = (
        is_x86_feature_detected!("avx2"),
        is_x86_feature_detected!("fma"),
    );
    let adx = is_x86_feature_detected!("adx");
    let list = [("avx2", avx2), ("fma", fma), ("adx", adx)]
        .map(|(name, has)| format!(", {}{name}", if has { "" } else { "no " }));
    (list.concat(), avx2 && fma)
}

#[cfg(not(target_arch = "x86_64"))]
fn features() -> (String, bool) {
    (String::new(), false)
}
