//! A network of real `quorate` processes on loopback, with TLS and disk syncs on.

pub mod transfers;
pub mod window;

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use quorate_node::NodeStatus;
use quorate_node::config::testnet::{Testnet, TestnetArgs};
use quorate_node::config::{Funding, Genesis};
use quorate_proto::node::v1::node_client::NodeClient;
use tempfile::TempDir;
use tonic::transport::Channel;

/// Started under this name, `quorate-bench` is the `quorate` command.
pub const NODE_NAME: &str = "quorate";

/// How long a network may take to reach what a benchmark waits for, without any progress.
const PATIENCE: Duration = Duration::from_secs(120);
/// Linux reports CPU time in hundredths of a second on every architecture that Rust targets.
const TICKS_PER_SECOND: f64 = 100.0;

/// Which program the nodes run.
#[derive(clap::Args, Clone)]
pub struct NodeArgs {
    /// The `quorate` binary to measure [default: the one built into this program]
    #[arg(long, value_name = "FILE")]
    pub quorate: Option<PathBuf>,
}

/// Killed when dropped, and gone if this process dies first.
struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        // It may have ended already.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Cluster {
    nodes: Vec<Option<Process>>,
    sidecar: Option<Process>,
    pub testnet: Testnet,
    program: NodeArgs,
    dir: TempDir,
}

impl Cluster {
    /// Writes the homes of `validators` and `observers` with no block interval. Nothing runs yet.
    pub fn new(program: &NodeArgs, validators: usize, observers: usize) -> Result<Self> {
        Self::shaped(program, |args| {
            (args.validators, args.observers) = (Some(validators), observers)
        })
    }

    /// As [`Self::new`], with any of `testnet`'s flags.
    pub fn shaped(program: &NodeArgs, shape: impl FnOnce(&mut TestnetArgs)) -> Result<Self> {
        let mut args = TestnetArgs::default();
        shape(&mut args);
        args.chain.block_interval = Duration::ZERO;
        let dir = TempDir::with_prefix("quorate-bench-")?;
        let testnet = Testnet::create(dir.path(), &args.with_free_ports()?)?;
        Ok(Self {
            nodes: testnet.nodes.iter().map(|_| None).collect(),
            sidecar: None,
            testnet,
            program: program.clone(),
            dir,
        })
    }

    /// Adds accounts to genesis, before any node has started.
    pub fn fund(&mut self, accounts: impl Iterator<Item = Funding>) -> Result<&Genesis> {
        self.testnet.genesis.accounts.extend(accounts);
        for node in &self.testnet.nodes {
            fs::remove_file(node.home.genesis_path())?;
            self.testnet.genesis.save(&node.home.genesis_path())?;
        }
        Ok(&self.testnet.genesis)
    }

    /// Starts one sidecar, which every node started later will use.
    pub async fn start_sidecar(&mut self) -> Result<()> {
        let listen = format!("unix:{}", self.socket().display());
        self.sidecar = Some(self.spawn("sidecar", &["aggsvc", "serve", "--listen", &listen])?);
        let give_up = Instant::now() + PATIENCE;
        while !self.socket().exists() {
            ensure!(Instant::now() < give_up, "{}", self.last_words("sidecar"));
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        Ok(())
    }

    pub fn start(&mut self, node: usize) -> Result<()> {
        let home = self.testnet.nodes[node].home.dir().to_string_lossy();
        let sidecar = format!("--aggsvc=unix:{}", self.socket().display());
        let mut words = vec!["start", "--home", &home];
        words.extend(self.sidecar.is_some().then_some(&*sidecar));
        self.nodes[node] = Some(self.spawn(&format!("node{node}"), &words)?);
        Ok(())
    }

    /// Starts the validators, and waits until each is connected to the rest and has committed.
    pub async fn start_validators(&mut self) -> Result<()> {
        let count = self.testnet.genesis.validators.len();
        (0..count).try_for_each(|node| self.start(node))?;
        for node in 0..count {
            let is_up = |at: &NodeStatus| at.peers + 1 >= count && at.committed_height > 0;
            self.wait_until(node, Duration::from_millis(100), is_up)
                .await?;
        }
        Ok(())
    }

    pub fn kill(&mut self, node: usize) {
        self.nodes[node] = None;
    }

    pub fn running(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.nodes.len()).filter(|&node| self.nodes[node].is_some())
    }

    /// Polls `node` at this period.
    pub async fn wait_until(
        &mut self,
        node: usize,
        period: Duration,
        is_reached: impl Fn(&NodeStatus) -> bool,
    ) -> Result<NodeStatus> {
        let (mut height, mut give_up) = (0, Instant::now() + PATIENCE);
        loop {
            if let Ok(status) = self.status(node) {
                if is_reached(&status) {
                    return Ok(status);
                } else if status.committed_height > height {
                    (height, give_up) = (status.committed_height, Instant::now() + PATIENCE);
                }
            }
            let Process(child) = self.nodes[node].as_mut().context("it is not running")?;
            if child.try_wait()?.is_some() || Instant::now() > give_up {
                bail!("{}", self.last_words(&format!("node{node}")));
            }
            tokio::time::sleep(period).await;
        }
    }

    pub fn status(&self, node: usize) -> Result<NodeStatus> {
        Ok(serde_json::from_str(&self.get(node, "/v1/status")?)?)
    }

    /// A metric such as `quorate_peers`, summed over its labels.
    pub fn metric(&self, node: usize, name: &str) -> Result<f64> {
        let text = self.get(node, "/metrics")?;
        let rests = text.lines().filter_map(|line| line.strip_prefix(name));
        let samples = rests.filter(|rest| rest.starts_with([' ', '{']));
        let values = samples.filter_map(|sample| sample.rsplit(' ').next()?.parse::<f64>().ok());
        values
            .reduce(|sum, value| sum + value)
            .with_context(|| format!("no {name}"))
    }

    pub async fn api(&self, node: usize) -> Result<NodeClient<Channel>> {
        let address = format!("http://{}", self.testnet.nodes[node].grpc);
        Ok(NodeClient::connect(address).await?)
    }

    /// The CPU time of the running nodes and the sidecar, where the system tells.
    pub fn cpu_seconds(&self) -> Option<f64> {
        let ticks = |Process(child): &Process| -> Option<f64> {
            let stat = fs::read_to_string(format!("/proc/{}/stat", child.id())).ok()?;
            let user_and_system = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
            user_and_system.map(|ticks| ticks.parse::<f64>().ok()).sum()
        };
        let processes = self.nodes.iter().flatten().chain(&self.sidecar);
        Some(processes.map(ticks).sum::<Option<f64>>()? / TICKS_PER_SECOND)
    }

    /// A node's resident memory, where the system tells.
    pub fn resident_mib(&self, node: usize) -> Option<f64> {
        let Process(child) = self.nodes[node].as_ref()?;
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).ok()?;
        let kib = (status.lines()).find_map(|line| line.strip_prefix("VmRSS:"))?;
        Some(kib.trim().strip_suffix(" kB")?.parse::<f64>().ok()? / 1024.0)
    }

    pub fn get(&self, node: usize, path: &str) -> Result<String> {
        let url = format!("http://{}{path}", self.testnet.nodes[node].http);
        let reply = minreq::get(url).with_timeout(30).send()?;
        Ok(reply.as_str()?.into())
    }

    fn spawn(&self, name: &str, words: &[&str]) -> Result<Process> {
        let program = match &self.program.quorate {
            Some(program) => program.clone(),
            None => std::env::current_exe()?,
        };
        let mut command = Command::new(&program);
        command.arg0(NODE_NAME).args(words).arg("--exit-with-stdin");
        command.stdin(Stdio::piped()).stdout(Stdio::null());
        let child = command.stderr(File::create(self.log(name))?).spawn();
        Ok(Process(child.with_context(|| cannot_start(&program))?))
    }

    fn socket(&self) -> PathBuf {
        self.dir.path().join("sidecar.sock")
    }

    fn log(&self, name: &str) -> PathBuf {
        self.dir.path().join(format!("{name}.log"))
    }

    fn last_words(&self, name: &str) -> String {
        let log = fs::read_to_string(self.log(name)).unwrap_or_default();
        let last = log.lines().next_back().unwrap_or("nothing");
        format!("{name} ended or stalled, and last said: {last}")
    }
}

pub fn cannot_start(program: &Path) -> String {
    format!("cannot start {}", program.display())
}

/// One thread, which leaves the machine to the nodes.
pub fn light_runtime() -> Result<tokio::runtime::Runtime> {
    Ok(tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?)
}

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
