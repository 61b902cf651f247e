//! A sidecar in a child process, on loopback.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{env, fs, io, thread};

use anyhow::{Context, Result, bail};
use quorate_aggsvc::{Address, Client, ClientConfig};
use serde_json::Value;

/// How the sidecars that a benchmark starts are set up.
#[derive(clap::Args, Clone)]
pub struct SidecarArgs {
    /// The sidecar's back end
    #[arg(long, default_value = "auto")]
    pub backend: String,
    /// The GPU: its number in `aggsvc devices`, or part of its name
    #[arg(long)]
    pub gpu_adapter: Option<String>,
    /// Threads, for the sidecar and the baselines alike; 0 means one for each core
    #[arg(long, default_value_t = 0)]
    pub threads: usize,
}

/// Killed when dropped.
pub struct Sidecar {
    child: Child,
    pub address: Address,
    pub backend: String,
    pub threads: usize,
}

impl Sidecar {
    /// Returns once it is listening.
    pub fn start(args: &SidecarArgs) -> Result<Self> {
        let mut child = Command::new(env::current_exe()?)
            .args([
                "aggsvc",
                "serve",
                "--listen",
                "127.0.0.1:0",
                "--log-format",
                "json",
                "--log-level",
                "info",
            ])
            .args([
                "--backend",
                &args.backend,
                "--threads",
                &args.threads.to_string(),
            ])
            .args(
                args.gpu_adapter
                    .iter()
                    .flat_map(|adapter| ["--gpu-adapter", adapter]),
            )
            .stderr(Stdio::piped())
            .spawn()
            .context("starting the sidecar")?;
        let mut log = BufReader::new(child.stderr.take().context("the sidecar has no log")?);
        let mut said = String::new();
        for line in log.by_ref().lines().map_while(Result::ok) {
            if let Some((address, backend, threads)) = listening(&line) {
                thread::spawn(move || io::copy(&mut log, &mut io::sink()));
                return Ok(Self {
                    child,
                    address,
                    backend,
                    threads,
                });
            }
            said += &line;
        }
        child.wait()?;
        bail!("the sidecar did not start: {said}")
    }

    /// A client that never falls back to its own engine. Call this inside a tokio runtime.
    pub fn client(&self) -> Result<Client> {
        let mut config = ClientConfig::default();
        config.addresses = vec![self.address.clone()];
        config.fallback = false;
        config.timeout = Duration::from_secs(600);
        Ok(Client::new(config)?)
    }

    /// The most resident memory so far, in MiB, where the system tells.
    pub fn peak_memory_mib(&self) -> Option<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).ok()?;
        let kib = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:"))?;
        Some(kib.trim().strip_suffix(" kB")?.parse::<f64>().ok()? / 1024.0)
    }
}

fn listening(line: &str) -> Option<(Address, String, usize)> {
    let line: Value = serde_json::from_str(line).ok()?;
    let fields = line.get("fields").unwrap_or(&line);
    let address = fields["address"].as_str()?.parse().ok()?;
    Some((
        address,
        fields["backend"].as_str()?.to_owned(),
        fields["threads"].as_u64()? as usize,
    ))
}

impl Drop for Sidecar {
    fn drop(&mut self) {
        // It may have ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
