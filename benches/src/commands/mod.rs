//! The subcommands of `quorate-bench`.

mod cluster;
mod compare;
mod crossover;
mod memory;
mod protocols;
mod qc;
mod service;
mod sim;
mod simulated;
mod sizes;
mod sync;

use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Times each job through gRPC against blst called in process
    Compare(compare::Args),
    /// Times batches from 1 to 65,536 signatures, and reads the sidecar's peak memory
    Sizes(sizes::Args),
    /// Loads sidecars with votes: certificates a second, and their latency
    Qc(qc::Args),
    /// Measures the sidecar's scheduling, scale-out and bounds
    #[command(subcommand)]
    Service(service::Command),
    /// Runs networks of real processes: blocks and transfers a second, finality and costs
    Cluster(cluster::Args),
    /// Times a new node's full sync against blst verifying one signature for each block
    Sync(sync::Args),
    /// Reads the validators' memory as their chain grows
    Memory(memory::Args),
    /// Runs the consensus simulator: one seed with its trace, or many
    Sim(sim::Args),
    /// Reports finality and blocks a second on simulated networks of up to 1,000 validators
    Simulated(simulated::Args),
    /// The sidecar that the benchmarks start as a child process
    #[command(subcommand, hide = true)]
    Aggsvc(Box<quorate_aggsvc::cli::Command>),
}

impl Command {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        match self {
            Self::Aggsvc(command) => return Ok(quorate_aggsvc::cli::run(*command)),
            Self::Compare(args) => compare::run(&args)?,
            Self::Qc(args) => qc::run(&args)?,
            Self::Service(command) => command.run()?,
            Self::Cluster(args) => cluster::run(&args)?,
            Self::Sync(args) => sync::run(&args)?,
            Self::Memory(args) => memory::run(&args)?,
            Self::Sim(args) => sim::run(&args)?,
            Self::Simulated(args) => simulated::run(&args)?,
            Self::Sizes(args) => sizes::run(&args)?,
        }
        Ok(ExitCode::SUCCESS)
    }
}
