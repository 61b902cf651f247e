//! `quorate-bench qc`: how many quorum certificates sidecars form a second, and how quickly.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use blst::MultiPoint;
use blst::min_pk::Signature;
use quorate_aggsvc::{Address, Aggregation, ClientTls, CommitteeHandle, Verdict, VoteGroup};

use crate::load::{self, Answer};
use crate::report::{Column, Output, Report, progress};
use crate::sidecar::{Sidecar, SidecarArgs};
use crate::workload::Validators;

/// Signing is slower than aggregating, so about this many votes are made first and sent in turn.
/// The sidecar caches no result.
const PREPARED_VOTES: usize = 8192;

#[derive(clap::Args)]
pub struct Args {
    /// Running sidecars, separated by commas [default: start one]
    #[arg(long, value_name = "ADDRESS", value_delimiter = ',')]
    aggsvc: Vec<Address>,
    /// Committee sizes, separated by commas
    #[arg(long, value_name = "N", value_delimiter = ',', default_value = "4,43,256,1024,4096", value_parser = clap::value_parser!(u32).range(1..=65_536))]
    committees: Vec<u32>,
    /// Requests a second, whatever the answers do [default: flat out]
    #[arg(long, value_name = "N")]
    rate: Option<f64>,
    /// Requests in flight when flat out
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..))]
    concurrency: u16,
    /// The chance that a vote is bad, from 0 to 1
    #[arg(long, value_name = "SHARE", default_value_t = 0.0)]
    bad_votes: f64,
    /// Have every vote proved valid, not only their sum
    #[arg(long)]
    verify_each: bool,
    /// How long each committee size runs
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    seconds: u16,
    #[command(flatten)]
    sidecar: SidecarArgs,
    #[command(flatten)]
    tls: ClientTls,
    #[command(flatten)]
    output: Output,
}

/// A request, and the only right answer to it.
struct Round {
    group: VoteGroup,
    bad: Vec<u32>,
    /// The sum of the good votes, if they are a quorum.
    signature: Option<[u8; 96]>,
}

impl Round {
    /// Votes arrive until the good ones are a quorum, or every member has voted.
    fn new(validators: &Validators, bad_share: f64) -> Result<Self> {
        let (mut count, mut bad) = (0, Vec::new());
        while count - bad.len() < validators.quorum() && count < validators.keys.len() {
            bad.extend(rand::random_bool(bad_share).then_some(count as u32));
            count += 1;
        }
        let mut group = validators.votes(count);
        let mut good = Vec::new();
        for (index, vote) in (0..).zip(&mut group.votes) {
            match bad.binary_search(&index) {
                Ok(_) => vote.signature = validators.wrong_signature(),
                Err(_) => good.push(
                    Signature::uncompress(&vote.signature)
                        .ok()
                        .context("a vote just made")?,
                ),
            }
        }
        let signature =
            (good.len() >= validators.quorum()).then(|| good.add().to_signature().compress());
        Ok(Self {
            group,
            bad,
            signature,
        })
    }

    /// The client has already matched the certificate's signers with the votes not rejected.
    fn is_answered_by(&self, reply: &Aggregation) -> bool {
        let signature = reply
            .certificate
            .as_ref()
            .map(|certificate| &certificate.signature[..]);
        let is_bad = |vote: &quorate_aggsvc::RejectedVote| {
            vote.verdict == Verdict::WrongSignature && self.bad.binary_search(&vote.vote).is_ok()
        };
        signature == self.signature.as_ref().map(|sum| &sum[..])
            && reply.rejected.iter().all(is_bad)
            && (signature.is_none() || reply.rejected.len() == self.bad.len())
    }
}

pub fn run(args: &Args) -> Result<()> {
    ensure!(
        (0.0..=1.0).contains(&args.bad_votes),
        "--bad-votes must be from 0 to 1"
    );
    ensure!(
        args.rate.is_none_or(|rate| (0.01..=1e6).contains(&rate)),
        "--rate must be from 0.01 to 1,000,000"
    );
    let own = args
        .aggsvc
        .is_empty()
        .then(|| Sidecar::start(&args.sidecar))
        .transpose()?;
    let addresses = own
        .as_ref()
        .map_or_else(|| args.aggsvc.clone(), |own| vec![own.address.clone()]);
    let runtime = load::runtime()?;
    let (mut backends, mut threads) = (Vec::new(), 0);
    for address in &addresses {
        let info = runtime
            .block_on(load::client(&runtime, vec![address.clone()], args.tls.clone())?.info())?;
        threads += info.threads;
        backends.push(info.backend);
    }
    backends.dedup();
    let client = load::client(&runtime, addresses, args.tls.clone())?;

    let bar = progress(args.committees.len());
    let mut rows = Vec::new();
    for &size in &args.committees {
        bar.set_message(format!("{size} members"));
        let validators = Validators::new(size as usize);
        let committee = CommitteeHandle::new(validators.committee())?;
        runtime.block_on(client.register_committee(&committee))?;
        let rounds = (0..(PREPARED_VOTES / size as usize).clamp(2, 256))
            .map(|_| Round::new(&validators, args.bad_votes));
        let rounds = rounds.collect::<Result<Vec<_>>>()?;
        let certified = rounds
            .iter()
            .filter(|round| round.signature.is_some())
            .count() as f64
            / rounds.len() as f64;

        let (shared, verify_each) = (
            Arc::new((client.clone(), committee, rounds)),
            args.verify_each,
        );
        let call = move |number: usize| {
            let shared = Arc::clone(&shared);
            async move {
                let (client, committee, rounds) = &*shared;
                let round = &rounds[number % rounds.len()];
                let outcome = client
                    .aggregate(committee, vec![round.group.clone()], verify_each)
                    .await;
                Answer::of(outcome, |reply| round.is_answered_by(&reply))
            }
        };
        let window = Duration::from_secs(args.seconds.into());
        let mut tally = match args.rate {
            Some(rate) => load::at_rate(&runtime, rate, window, call)?,
            None => load::flat_out(&runtime, args.concurrency.into(), window, call)?,
        };
        let mut values = vec![
            Some(tally.per_second() * certified),
            Some(tally.per_second()),
        ];
        values.extend([50.0, 99.0, 99.9].map(|percent| tally.percentile_ms(percent)));
        values.push(Some(tally.refused as f64));
        rows.push((format!("{size} members"), values));
        bar.inc(1);
    }
    bar.finish_and_clear();

    let pace = args
        .rate
        .map_or(format!("{} in flight", args.concurrency), |rate| {
            format!("{rate} a second")
        });
    let each = if args.verify_each {
        ", each verified"
    } else {
        ""
    };
    let report = Report {
        name: "qc",
        title: format!(
            "Forming certificates: {pace}, {:.1}% bad votes{each}",
            100.0 * args.bad_votes
        ),
        backend: backends.join(", "),
        threads,
        columns: vec![
            Column::new("qcs_per_second", "QC/s", 1).charted(),
            Column::new("replies_per_second", "replies/s", 1),
            Column::new("p50_ms", "p50 ms", 2),
            Column::new("p99_ms", "p99 ms", 2),
            Column::new("p999_ms", "p99.9 ms", 2),
            Column::new("refused", "refused", 0),
        ],
        rows,
    };
    report.publish(&args.output)
}
