//! `aggsvc verify`.

mod formats;
mod records;
mod report;

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use anyhow::{Context, anyhow, bail, ensure};
use bytes::Bytes;
use quorate_kernels::{CommitteeSpec, Verdict};
use tokio::sync::mpsc;

use self::{
    formats::{CertificateObject, CommitteeObject, Entry, Format, ProofObject, SetObject},
    records::{Records, display_name, file_size, is_stdin},
    report::{Origin, Report},
};
use super::engine::EngineArgs;
use crate::{
    Address, Client, ClientConfig, ClientTls, CommitteeHandle, Error, progress::ProgressBar,
};

pub(super) const EXAMPLES: &str = "\
Exit code: 0 if all are valid, 1 if some are invalid, 2 if they could not be judged.

Examples:
  aggsvc verify sets deposits.jsonl
  aggsvc verify proofs - --json --aggsvc 127.0.0.1:50051
  aggsvc verify certificates certificates.jsonl --committee committee.json --trust-keys";

/// A file is judged in chunks of this many items, or this much text.
const CHUNK_ITEMS: usize = 8192;
const CHUNK_BYTES: usize = 16 << 20;
/// What a key or group counts for, however short its text.
const ELEMENT_BYTES: usize = 64;
/// A busy sidecar is tried again for a minute.
const BUSY_RETRIES: u32 = 240;
const BUSY_PAUSE: Duration = Duration::from_millis(250);

/// The arguments of `aggsvc verify`.
#[derive(Debug, clap::Args)]
pub struct VerifyArgs {
    #[command(subcommand)]
    kind: Kind,
}

#[derive(Debug, clap::Subcommand)]
enum Kind {
    /// Signatures: objects with public_keys, message, signature and optionally dst
    #[command(after_help = "Example:\n  aggsvc verify sets deposits.jsonl --json")]
    Sets(Common),
    /// Proofs of possession: objects with public_key and proof
    #[command(after_help = "Example:\n  aggsvc verify proofs - < proofs.jsonl")]
    Proofs(Common),
    /// Quorum certificates: objects with message, signers and signature
    #[command(
        after_help = "Example:\n  aggsvc verify certificates qcs.jsonl --committee committee.json"
    )]
    Certificates {
        /// A JSON object with public_keys in signer order, and optionally proofs, weights, quorum and dst
        #[arg(long, value_name = "FILE")]
        committee: PathBuf,
        /// The weight that a certificate needs [default: more than two thirds]
        #[arg(long, value_name = "WEIGHT")]
        quorum: Option<u64>,
        /// Accept members without proofs of possession, which were checked elsewhere
        #[arg(long)]
        trust_keys: bool,
        #[command(flatten)]
        common: Common,
    },
}

#[derive(Debug, clap::Args)]
struct Common {
    /// JSON Lines or a JSON array; - is standard input
    file: PathBuf,
    /// Print one JSON line per item
    #[arg(long)]
    json: bool,
    /// Ask these sidecars, instead of judging in process
    #[arg(
        long,
        env = "QUORATE_AGGSVC",
        value_name = "ADDRESS,...",
        value_delimiter = ','
    )]
    aggsvc: Vec<Address>,
    #[command(flatten, next_help_heading = "In process")]
    engine: EngineArgs,
    #[command(flatten, next_help_heading = "With --aggsvc")]
    tls: ClientTls,
}

pub(super) fn run(args: VerifyArgs) -> anyhow::Result<ExitCode> {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?
        .block_on(verify(args.kind))
}

async fn verify(kind: Kind) -> anyhow::Result<ExitCode> {
    let (Kind::Sets(common) | Kind::Proofs(common) | Kind::Certificates { common, .. }) = &kind;
    let client = &Client::new(ClientConfig {
        addresses: common.aggsvc.clone(),
        // Whoever names a sidecar wants its answer, or to know that it gave none.
        fallback: false,
        tls: common.tls.clone(),
        engine: common.engine.config(),
        ..ClientConfig::default()
    })?;
    let file = &common.file;
    let mut report = Report::new(common.json, file_size(file));
    match &kind {
        Kind::Sets(_) => {
            judge_file::<SetObject>(file, &mut report, async |sets, dst| {
                client.verify_batch(sets, dst).await
            })
            .await?
        }
        Kind::Proofs(_) => {
            judge_file::<ProofObject>(file, &mut report, async |proofs, _| {
                client.verify_possession(proofs).await
            })
            .await?
        }
        Kind::Certificates {
            committee,
            quorum,
            trust_keys,
            ..
        } => {
            ensure!(
                !(is_stdin(file) && is_stdin(committee)),
                "only one of FILE and --committee can be standard input"
            );
            let committee = load_committee(client, committee, *quorum, *trust_keys).await?;
            let judge = async |certificates, dst: Bytes| match dst.is_empty() {
                true => client.verify_certificates(&committee, certificates).await,
                false => {
                    // The proofs have been checked, and do not depend on the tag.
                    let mut spec = CommitteeSpec {
                        dst,
                        trust_keys: true,
                        ..committee.spec().clone()
                    };
                    spec.members
                        .iter_mut()
                        .for_each(|member| member.proof = None);
                    let retagged = CommitteeHandle::new(spec)?;
                    client.verify_certificates(&retagged, certificates).await
                }
            };
            judge_file::<CertificateObject>(file, &mut report, judge).await?;
        }
    }
    // Exit 0 for an empty file would let a failed download pass as verified.
    ensure!(
        !report.is_empty(),
        "{}: no items to judge",
        display_name(file)
    );
    Ok(report.finish(client.route())?)
}

async fn load_committee(
    client: &Client,
    path: &Path,
    quorum: Option<u64>,
    trust_keys: bool,
) -> anyhow::Result<CommitteeHandle> {
    let name = display_name(path);
    let mut records = Records::open(path, &ProgressBar::hidden())?;
    let record = records
        .next::<CommitteeObject>()?
        .with_context(|| format!("{name}: no committee"))?;
    if let Some(second) = records.next::<serde::de::IgnoredAny>()? {
        return Err(records.error(second.line, "a second object; expected one committee"));
    }
    let spec = record
        .value
        .into_spec(quorum, trust_keys)
        .map_err(|problem| records.error(record.line, problem))?;
    let committee = CommitteeHandle::new(spec).map_err(|error| match error {
        Error::InvalidRequest(problem) => {
            anyhow!("{name}: {}", problem.trim_start_matches("committee."))
        }
        other => other.into(),
    })?;
    let verdicts = patiently(async || client.register_committee(&committee).await).await?;
    match verdicts
        .iter()
        .enumerate()
        .find(|(_, verdict)| **verdict != Verdict::Valid)
    {
        None => Ok(committee),
        Some((index, Verdict::MalformedKey)) => {
            bail!("{name}: public_keys[{index}]: not a valid public key")
        }
        Some((index, Verdict::MissingProof)) => bail!(
            "{name}: public_keys[{index}] has no proof of possession; add `proofs`, or give --trust-keys if they were checked elsewhere"
        ),
        Some((index, verdict)) => bail!("{name}: proofs[{index}]: {verdict}"),
    }
}

struct Chunk<T> {
    origins: Vec<Origin>,
    /// By domain tag: the positions in `origins`, and the items.
    items: BTreeMap<Bytes, (Vec<usize>, Vec<T>)>,
}

/// Items before a fault in the file are still judged and reported.
async fn judge_file<F: Format>(
    path: &Path,
    report: &mut Report,
    judge: impl AsyncFn(Vec<F::Item>, Bytes) -> Result<Vec<Verdict>, Error>,
) -> anyhow::Result<()> {
    let (sender, mut chunks) = mpsc::channel(1);
    let mut records = Records::open(path, &report.progress)?;
    // One chunk is read while the one before it is judged.
    let reader = std::thread::spawn(move || read_chunks::<F>(&mut records, &sender));
    while let Some(Chunk { origins, items }) = chunks.recv().await {
        let mut placed = Vec::with_capacity(origins.len());
        for (dst, (positions, items)) in items {
            let verdicts = patiently(async || judge(items.clone(), dst.clone()).await).await?;
            placed.extend(positions.into_iter().zip(verdicts));
        }
        placed.sort_unstable_by_key(|(position, _)| *position);
        let verdicts: Vec<_> = placed.into_iter().map(|(_, verdict)| verdict).collect();
        report
            .add(&origins, &verdicts)
            .context("cannot write the results")?;
    }
    reader.join().map_err(|_| anyhow!("reading failed"))?
}

fn read_chunks<F: Format>(
    records: &mut Records,
    chunks: &mpsc::Sender<Chunk<F::Item>>,
) -> anyhow::Result<()> {
    loop {
        let mut chunk = Chunk {
            origins: Vec::new(),
            items: BTreeMap::new(),
        };
        let has_more = fill_chunk::<F>(records, &mut chunk);
        if chunks.blocking_send(chunk).is_err() || !has_more? {
            return Ok(());
        }
    }
}

/// Returns whether the file may hold more.
fn fill_chunk<F: Format>(
    records: &mut Records,
    chunk: &mut Chunk<F::Item>,
) -> anyhow::Result<bool> {
    let mut bytes = 0;
    while chunk.origins.len() < CHUNK_ITEMS && bytes < CHUNK_BYTES {
        let Some(record) = records.next::<F>()? else {
            return Ok(false);
        };
        bytes += record.bytes + ELEMENT_BYTES * record.value.elements();
        let Entry { name, dst, item } = record
            .value
            .into_entry()
            .map_err(|problem| records.error(record.line, problem))?;
        let (positions, items) = chunk.items.entry(dst).or_default();
        positions.push(chunk.origins.len());
        items.push(item);
        chunk.origins.push(Origin {
            name,
            line: record.line,
        });
    }
    Ok(true)
}

async fn patiently<T>(call: impl AsyncFn() -> Result<T, Error>) -> anyhow::Result<T> {
    for _ in 0..BUSY_RETRIES {
        match call().await {
            Err(Error::Busy) => tokio::time::sleep(BUSY_PAUSE).await,
            Err(silence @ Error::Unavailable(_)) => bail!(
                "{silence}; start it with `aggsvc serve`, or leave out --aggsvc to judge in process"
            ),
            outcome => return Ok(outcome?),
        }
    }
    Err(Error::Busy.into())
}
