//! `quorate-bench service`: how the sidecar shares itself among callers, and holds up under them.

mod callers;
mod committees;
mod overload;
mod priority;
mod replicas;

use std::pin::Pin;
use std::sync::Arc;

use anyhow::Result;
use quorate_aggsvc::{Bytes, Client, SignatureSet};
use tokio::runtime::Runtime;

use crate::load::{self, Answer};
use crate::report::{Column, Output, Report};
use crate::sidecar::{Sidecar, SidecarArgs};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Times a 43-member certificate alone, and beside a batch of 10,000 signatures
    Priority(Args),
    /// Compares 64 callers that send one signature each with blst verifying one by one
    Callers(Args),
    /// Compares two one-thread replicas with one
    Replicas(Args),
    /// Offers ten times the capacity, checking health, memory and every verdict
    Overload(overload::Args),
    /// Reads the sidecar's peak memory as thousands of committees pass through it
    Committees(committees::Args),
}

#[derive(clap::Args)]
pub struct Args {
    /// How many times the two sides take turns
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    #[command(flatten)]
    sidecar: SidecarArgs,
    #[command(flatten)]
    output: Output,
}

impl Command {
    pub fn run(&self) -> Result<()> {
        match self {
            Self::Priority(args) => priority::run(args),
            Self::Callers(args) => callers::run(args),
            Self::Replicas(args) => replicas::run(args),
            Self::Overload(args) => overload::run(args),
            Self::Committees(args) => committees::run(args),
        }
    }
}

fn start(args: &SidecarArgs) -> Result<(Sidecar, Runtime, Client)> {
    let (sidecar, runtime) = (Sidecar::start(args)?, load::runtime()?);
    let client = runtime.block_on(async { sidecar.client() })?;
    Ok((sidecar, runtime, client))
}

fn report(
    name: &'static str,
    title: &str,
    sidecar: &Sidecar,
    columns: &[Column],
    rows: Vec<(String, Vec<f64>)>,
) -> Report {
    Report {
        name,
        title: title.into(),
        backend: sidecar.backend.clone(),
        threads: sidecar.threads,
        columns: columns.to_vec(),
        rows: rows
            .into_iter()
            .map(|(label, values)| (label, values.into_iter().map(Some).collect()))
            .collect(),
    }
}

type Call = Pin<Box<dyn Future<Output = Result<Answer>> + Send>>;

/// Calls that each send the next `size` of `sets`, all of which are valid.
fn valid_batches(
    client: &Client,
    sets: &[SignatureSet],
    size: usize,
) -> impl Fn(usize) -> Call + use<> {
    let (client, sets) = (client.clone(), Arc::<[SignatureSet]>::from(sets));
    move |number| {
        let (client, batch) = (
            client.clone(),
            sets[number % (sets.len() / size) * size..][..size].to_vec(),
        );
        Box::pin(async move {
            let outcome = client.verify_batch(batch, Bytes::new()).await;
            Answer::of(outcome, |verdicts| {
                verdicts.iter().all(|verdict| verdict.is_valid())
            })
        })
    }
}

/// The medians of each side's rates, and of their ratio round by round.
fn paired_medians(rates: &[(f64, f64)]) -> Vec<f64> {
    let of = |pick: fn(&(f64, f64)) -> f64| crate::paired::median(rates.iter().map(pick).collect());
    vec![
        of(|pair| pair.0),
        of(|pair| pair.1),
        of(|pair| pair.0 / pair.1),
    ]
}
