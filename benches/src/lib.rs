//! What the `quorate-bench` binary and the criterion benchmarks share. Not a stable API.
#![allow(missing_docs)]

pub mod baselines;
pub mod cluster;
pub mod commands;
pub mod load;
pub mod paired;
pub mod report;
pub mod sidecar;
pub mod workload;
