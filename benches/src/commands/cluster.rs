//! `quorate-bench cluster`: whole networks of real processes.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::cluster::transfers::{Load, verification_rate};
use crate::cluster::window::{Figures, WARM_UP};
use crate::cluster::{Cluster, NodeArgs, cannot_start, cores};
use crate::report::{Column, Output, Report, progress};

/// The committee that takes transfers, and that loses a member.
const SMALL: usize = 4;

#[derive(clap::Args)]
pub struct Args {
    /// Which cases to run
    #[arg(
        long,
        value_delimiter = ',',
        default_value = "embedded,sidecar,transfers,dead-proposer,protocols,simulated"
    )]
    cases: Vec<Kind>,
    /// Committee sizes for the empty blocks
    #[arg(long, value_name = "N", value_delimiter = ',', default_value = "4,43")]
    validators: Vec<usize>,
    /// How long each case is measured, after its warm-up
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=120))]
    seconds: u64,
    /// Times to run all cases in turn; each row is its median run
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Accounts that send transfers, each with one under way at a time
    #[arg(long, default_value_t = 4096, value_parser = clap::value_parser!(u16).range(1..=32_768))]
    accounts: u16,
    /// A Commonware Simplex benchmark to run in turn with ours. It is called as `FILE simplex
    /// --validators N --seconds S`, and prints JSON with blocks_per_s, median_ms, p99_ms and
    /// cpu_ms_per_block_per_validator
    #[arg(long, value_name = "FILE")]
    commonware: Option<PathBuf>,
    #[command(flatten)]
    nodes: NodeArgs,
    #[command(flatten)]
    output: Output,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Kind {
    #[value(skip)]
    Commonware,
    /// Empty blocks, each validator with its own engine
    Embedded,
    /// Empty blocks, all validators through one sidecar
    Sidecar,
    /// Four validators with as many transfers as they take
    Transfers,
    /// Four validators, one of them killed
    DeadProposer,
    /// The four protocols, healthy and with a dead proposer, as a table of its own
    Protocols,
    /// What `quorate-bench simulated` reports, as a table of its own
    Simulated,
}

/// What to run, and with how many validators.
type Case = (Kind, usize);

struct Run {
    figures: Figures,
    /// The transfers a second at which signature checks alone would fill the machine.
    bound: Option<f64>,
}

const COLUMNS: [Column; 11] = [
    Column::new("blocks_per_second", "blocks/s", 1).charted(),
    Column::new("times_commonware", "× Commonware", 2),
    Column::new("times_embedded", "× embedded", 2),
    Column::new("transactions_per_second", "tx/s", 0),
    Column::new("percent_of_bound", "% of bound", 1),
    Column::new("finality_p50_ms", "p50 ms", 1),
    Column::new("finality_p99_ms", "p99 ms", 1),
    Column::new("longest_gap_ms", "longest gap ms", 0),
    Column::new("cpu_ms_per_block_per_validator", "CPU ms", 2),
    Column::new("bytes_per_block_per_validator", "bytes sent", 0),
    Column::new("pairing_checks_per_block_per_validator", "checks", 2),
];

pub fn run(args: &Args) -> Result<()> {
    let cases = args.cases();
    if !cases.is_empty() {
        of_cbft(args, cases)?.publish(&args.output)?;
    }
    if args.cases.contains(&Kind::Protocols) {
        let window = Duration::from_secs(args.seconds);
        super::protocols::compare(&args.nodes, window, args.rounds.into())?
            .publish(&args.output)?;
    }
    match args.cases.contains(&Kind::Simulated) {
        true => simulated(&args.output),
        false => Ok(()),
    }
}

fn of_cbft(args: &Args, cases: Vec<Case>) -> Result<Report> {
    let runtime = crate::cluster::light_runtime()?;
    let bar = progress(cases.len() * usize::from(args.rounds));
    let mut runs: Vec<Vec<Run>> = cases.iter().map(|_| Vec::new()).collect();
    for _ in 0..args.rounds {
        for (&case, runs) in cases.iter().zip(&mut runs) {
            bar.set_message(label(case));
            runs.push((runtime.block_on(args.measure(case))).with_context(|| label(case))?);
            bar.inc(1);
        }
    }
    bar.finish_and_clear();

    let medians: Vec<_> = cases
        .into_iter()
        .zip(runs.into_iter().map(median))
        .collect();
    let backend = (medians.iter()).find_map(|(_, run)| run.figures.backend.clone());
    let row = |(case, run): &(Case, Run)| (label(*case), cells(*case, run, &medians));
    Ok(Report {
        name: "cluster",
        title: "Clusters on one machine; costs are per block per validator".into(),
        backend: backend.unwrap_or("unknown".into()),
        threads: cores(),
        columns: COLUMNS.into(),
        rows: medians.iter().map(row).collect(),
    })
}

fn simulated(output: &Output) -> Result<()> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["simulated", "--out"]).arg(&output.out);
    // It prints a table, which must stay out of the JSON.
    match output.json {
        true => command.stdout(std::io::stderr()),
        false => command.stdout(std::io::stdout()),
    };
    ensure!(command.status()?.success(), "the simulation failed");
    Ok(())
}

impl Args {
    fn cases(&self) -> Vec<Case> {
        let is_wanted = |(kind, _): &Case| match kind {
            Kind::Commonware => self.commonware.is_some(),
            _ => self.cases.contains(kind),
        };
        let empty = |&size| [Kind::Commonware, Kind::Embedded, Kind::Sidecar].map(|it| (it, size));
        (self.validators.iter().flat_map(empty))
            .chain([(Kind::Transfers, SMALL), (Kind::DeadProposer, SMALL)])
            .filter(is_wanted)
            .collect()
    }

    async fn measure(&self, (kind, validators): Case) -> Result<Run> {
        if let (Kind::Commonware, Some(program)) = (kind, &self.commonware) {
            let (figures, bound) = (commonware(program, validators, self.seconds)?, None);
            return Ok(Run { figures, bound });
        }
        let window = Duration::from_secs(self.seconds);
        let mut cluster = Cluster::new(&self.nodes, validators, 0)?;
        let (mut bound, mut load) = (None, None);
        if kind == Kind::Transfers {
            let rate = *bound.insert(verification_rate()? / validators as f64);
            let most = (rate * (WARM_UP + window).as_secs_f64()) as usize;
            load = Some(Load::prepare(&mut cluster, self.accounts.into(), most)?);
        } else if kind == Kind::Sidecar {
            cluster.start_sidecar().await?;
        }
        cluster.start_validators().await?;
        if kind == Kind::DeadProposer {
            cluster.kill(validators - 1);
        }
        let watch = async {
            tokio::time::sleep(WARM_UP).await;
            cluster.watch(window).await
        };
        let figures = match load {
            Some(load) => tokio::select! {
                figures = watch => figures?,
                Err(failure) = load.run(&cluster) => return Err(failure),
            },
            None => watch.await?,
        };
        Ok(Run { figures, bound })
    }
}

fn commonware(program: &Path, validators: usize, seconds: u64) -> Result<Figures> {
    let words = format!("simplex --validators {validators} --seconds {seconds}");
    let output = Command::new(program).args(words.split(' ')).output();
    let output = output.with_context(|| cannot_start(program))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "it failed: {complaint}");
    let printed: Value = serde_json::from_slice(&output.stdout)?;
    let field = |name: &str| (printed[name].as_f64()).with_context(|| format!("no {name}"));
    Ok(Figures {
        blocks_per_second: field("blocks_per_s")?,
        finality_p50_ms: field("median_ms")?,
        finality_p99_ms: field("p99_ms")?,
        cpu_ms: Some(field("cpu_ms_per_block_per_validator")?),
        ..Figures::default()
    })
}

fn median(mut runs: Vec<Run>) -> Run {
    let score = |Run { figures, bound }: &Run| match bound {
        Some(bound) => figures.transactions_per_second / bound,
        None => figures.blocks_per_second,
    };
    runs.sort_by(|one, other| score(one).total_cmp(&score(other)));
    runs.swap_remove((runs.len() - 1) / 2)
}

fn label((kind, validators): Case) -> String {
    match kind {
        Kind::Commonware => format!("{validators} validators, Commonware"),
        Kind::Embedded => format!("{validators} validators, embedded"),
        Kind::Sidecar => format!("{validators} validators, one sidecar"),
        Kind::Transfers => format!("{validators} validators, transfers"),
        Kind::Protocols => format!("{validators} validators, each protocol"),
        Kind::Simulated => format!("{validators} validators, simulated"),
        Kind::DeadProposer => format!("{validators} validators, one dead"),
    }
}

fn cells((kind, size): Case, run: &Run, all: &[(Case, Run)]) -> Vec<Option<f64>> {
    let Run { figures, bound } = run;
    let times = |other: Kind, applies: bool| {
        let (_, run) = (all.iter()).find(|(case, _)| applies && *case == (other, size))?;
        Some(figures.blocks_per_second / run.figures.blocks_per_second)
    };
    let transfers = figures.transactions_per_second;
    vec![
        Some(figures.blocks_per_second),
        times(
            Kind::Commonware,
            matches!(kind, Kind::Embedded | Kind::Sidecar),
        ),
        times(Kind::Embedded, kind == Kind::Sidecar),
        bound.map(|_| transfers),
        bound.map(|bound| 100.0 * transfers / bound),
        Some(figures.finality_p50_ms),
        Some(figures.finality_p99_ms),
        figures.longest_gap_ms,
        figures.cpu_ms,
        figures.sent_bytes,
        figures.pairing_checks,
    ]
}
