//! `aggsvc devices`: the GPU adapters that `--gpu-adapter` can name.

use std::{io::Write, process::ExitCode};

use quorate_kernels::{GpuKind, SetupError, gpu_adapters};
use serde_json::json;

pub(super) const EXAMPLES: &str = "\
Examples:
  aggsvc devices
  aggsvc serve --backend gpu --gpu-adapter 0";

/// The flags of `aggsvc devices`.
#[derive(Debug, clap::Args)]
pub struct DevicesArgs {
    /// Print one line of JSON for each adapter
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: &DevicesArgs) -> anyhow::Result<ExitCode> {
    let adapters = gpu_adapters()?;
    if adapters.is_empty() {
        writeln!(std::io::stderr(), "{}", SetupError::NoGpuAdapter)?;
    }
    for adapter in adapters {
        let (index, kind, api) = (adapter.index, adapter.kind, adapter.api);
        let (name, driver) = (&adapter.name, &adapter.driver);
        let line = if args.json {
            let kind = kind.to_string();
            json!({"index": index, "name": name, "kind": kind, "api": api, "driver": driver})
                .to_string()
        } else {
            let note = match kind {
                GpuKind::Software => "; never picked by --backend auto",
                _ => "",
            };
            format!("{index}  {kind:<10}  {api:<6}  {name:?}, driver {driver:?}{note}")
        };
        writeln!(std::io::stdout(), "{line}")?;
    }
    Ok(ExitCode::SUCCESS)
}
