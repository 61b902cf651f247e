//! `aggsvc serve`.

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use anyhow::{Context, anyhow, bail};
use clap::builder::BoolishValueParser;
use serde::Deserialize;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use super::engine::{BackendChoice, EngineArgs, SoundnessBits};
use crate::{
    Address, Server, ServerConfig, ServerTls,
    logging::{LogArgs, LogFormat, checked_filter},
    settings,
};

pub(super) const EXAMPLES: &str = "\
Examples:
  aggsvc serve --listen unix:/run/quorate/aggsvc.sock
  aggsvc serve --listen 127.0.0.1:50051 --http 127.0.0.1:9464 --threads 4
  aggsvc serve --listen 0.0.0.0:50051 --tls-cert cert.pem --tls-key key.pem --tls-client-ca ca.pem";

const DEFAULT_LISTEN: &str = "127.0.0.1:50051";
/// I/O is a few percent of the work.
const POOL_THREADS_PER_IO_THREAD: usize = 8;

/// The flags of `aggsvc serve`.
#[derive(Debug, clap::Args)]
pub struct ServeArgs {
    /// A TOML file of these settings, with _ for -; flags and variables override it
    #[arg(long, env = "QUORATE_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// HOST:PORT, http(s)://HOST:PORT or unix:PATH [default: 127.0.0.1:50051]
    #[arg(long, env = "QUORATE_LISTEN", value_name = "ADDRESS")]
    listen: Option<Address>,
    /// Serve /metrics, /healthz and /readyz here
    #[arg(long, env = "QUORATE_HTTP", value_name = "HOST:PORT")]
    http: Option<Address>,
    #[command(flatten)]
    engine: EngineArgs,
    /// Serve TLS with this PEM certificate chain
    #[arg(long, env = "QUORATE_TLS_CERT", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// That certificate's private key
    #[arg(long, env = "QUORATE_TLS_KEY", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// Admit only clients certified by an authority in this PEM file
    #[arg(long, env = "QUORATE_TLS_CLIENT_CA", value_name = "FILE")]
    tls_client_ca: Option<PathBuf>,
    /// Permit listening beyond loopback without TLS
    #[arg(long, env = "QUORATE_ALLOW_PLAINTEXT", value_name = "BOOL", value_parser = BoolishValueParser::new(),
        num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true)]
    allow_plaintext: Option<bool>,
    /// Serve CPU profiles at /debug/pprof/profile on the HTTP port
    #[arg(long, env = "QUORATE_PPROF", value_name = "BOOL", value_parser = BoolishValueParser::new(),
        num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true)]
    pprof: Option<bool>,
    /// Refuse bulk requests past this much queued work, and small ones past a tenth of it [default: 30]
    #[arg(long, env = "QUORATE_BACKLOG_SECONDS", value_name = "SECONDS")]
    backlog_seconds: Option<u32>,
    /// The bound on the cache of checked keys [default: 64]
    #[arg(long, env = "QUORATE_KEY_CACHE_MIB", value_name = "MIB")]
    key_cache_mib: Option<u32>,
    /// The bound on the cache of checked committees [default: 64]
    #[arg(long, env = "QUORATE_COMMITTEE_CACHE_MIB", value_name = "MIB")]
    committee_cache_mib: Option<u32>,
    /// How long calls may take to finish after SIGTERM [default: 25]
    #[arg(long, env = "QUORATE_DRAIN_SECONDS", value_name = "SECONDS")]
    drain_seconds: Option<u32>,
    /// Ask clients to reconnect this often, so that they find new replicas [default: 0, never]
    #[arg(long, env = "QUORATE_MAX_CONNECTION_SECONDS", value_name = "SECONDS")]
    max_connection_seconds: Option<u32>,
    #[command(flatten)]
    log: LogArgs,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct SettingsFile {
    listen: Option<Address>,
    http: Option<Address>,
    backend: Option<BackendChoice>,
    gpu_adapter: Option<String>,
    threads: Option<usize>,
    soundness_bits: Option<SoundnessBits>,
    tls_cert: Option<PathBuf>,
    tls_key: Option<PathBuf>,
    tls_client_ca: Option<PathBuf>,
    allow_plaintext: Option<bool>,
    pprof: Option<bool>,
    backlog_seconds: Option<u32>,
    key_cache_mib: Option<u32>,
    committee_cache_mib: Option<u32>,
    drain_seconds: Option<u32>,
    max_connection_seconds: Option<u32>,
    log_format: Option<LogFormat>,
    log_level: Option<String>,
}

impl SettingsFile {
    /// Relative paths of TLS files start at the settings file's folder.
    fn load(path: &Path) -> anyhow::Result<Self> {
        let name = || path.display().to_string();
        let mut file: Self = settings::read_toml(path)?;
        if let Some(level) = &file.log_level {
            checked_filter(level)
                .map_err(|cause| anyhow!("log_level: {cause}"))
                .with_context(name)?;
        }
        for tls_file in [
            &mut file.tls_cert,
            &mut file.tls_key,
            &mut file.tls_client_ca,
        ]
        .into_iter()
        .flatten()
        {
            *tls_file = path.parent().unwrap_or(path).join(&tls_file);
        }
        Ok(file)
    }
}

impl ServeArgs {
    fn resolve(self) -> anyhow::Result<(ServerConfig, LogArgs)> {
        let file = self
            .config
            .as_deref()
            .map(SettingsFile::load)
            .transpose()?
            .unwrap_or_default();
        let mut config = ServerConfig::new(
            self.listen
                .or(file.listen)
                .map_or_else(|| DEFAULT_LISTEN.parse(), Ok)?,
        );
        config.http = self.http.or(file.http);
        config.allow_plaintext = self
            .allow_plaintext
            .or(file.allow_plaintext)
            .unwrap_or(false);
        config.pprof = self.pprof.or(file.pprof).unwrap_or(false);
        config.tls = match (
            self.tls_cert.or(file.tls_cert),
            self.tls_key.or(file.tls_key),
            self.tls_client_ca.or(file.tls_client_ca),
        ) {
            (Some(cert), Some(key), client_ca) => Some(ServerTls {
                cert,
                key,
                client_ca,
            }),
            (None, None, None) => None,
            _ => bail!("TLS needs both --tls-cert and --tls-key"),
        };
        let engine = EngineArgs {
            backend: self.engine.backend.or(file.backend),
            gpu_adapter: self.engine.gpu_adapter.or(file.gpu_adapter),
            threads: self.engine.threads.or(file.threads),
            soundness_bits: self.engine.soundness_bits.or(file.soundness_bits),
        };
        config.engine = engine.config();
        if let Some(seconds) = self.drain_seconds.or(file.drain_seconds) {
            config.drain_timeout = Duration::from_secs(seconds.into());
        }
        if let Some(seconds @ 1..) = self.max_connection_seconds.or(file.max_connection_seconds) {
            config.max_connection_age = Some(Duration::from_secs(seconds.into()));
        }
        if let Some(seconds) = self.backlog_seconds.or(file.backlog_seconds) {
            config.engine.max_backlog = Duration::from_secs(seconds.into());
        }
        if let Some(mib) = self.key_cache_mib.or(file.key_cache_mib) {
            config.engine.kernels.key_cache_bytes = (mib as usize).saturating_mul(1 << 20);
        }
        if let Some(mib) = self.committee_cache_mib.or(file.committee_cache_mib) {
            config.engine.committee_cache_bytes = (mib as usize).saturating_mul(1 << 20);
        }
        let log = LogArgs {
            log_format: self.log.log_format.or(file.log_format),
            log_level: self.log.log_level.or(file.log_level),
        };
        Ok((config, log))
    }
}

pub(super) fn run(args: ServeArgs) -> anyhow::Result<ExitCode> {
    let (config, log) = args.resolve()?;
    log.init();
    for warning in settings::mistyped_variables::<ServeArgs>() {
        tracing::warn!("{warning}");
    }
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let pool_threads = match config.engine.kernels.threads {
        0 => cores,
        threads => threads,
    };
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(pool_threads.min(cores).div_ceil(POOL_THREADS_PER_IO_THREAD))
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(serve(config));
    // A profile may still be recording.
    runtime.shutdown_background();
    outcome
}

/// The first signal drains, and a second stops at once.
async fn serve(config: ServerConfig) -> anyhow::Result<ExitCode> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    let server = Server::bind(config).await?;
    let stop = CancellationToken::new();
    let signals = async {
        for _ in 0..2 {
            tokio::select! {
                _ = terminate.recv() => stop.cancel(),
                _ = interrupt.recv() => stop.cancel(),
            }
        }
    };
    tokio::select! {
        outcome = server.run(stop.cancelled()) => outcome?,
        () = signals => {}
    }
    tracing::info!("stopped");
    Ok(ExitCode::SUCCESS)
}
