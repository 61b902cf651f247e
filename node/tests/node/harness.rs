//! A test network of real processes. Every wait has a deadline, a failure prints the logs, and no
//! process outlives its test.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use clap::{Args, FromArgMatches};
use quorate_node::NodeStatus;
use quorate_node::config::testnet::{Testnet, TestnetArgs};
use serde_json::Value;
use tempfile::TempDir;

/// Generous, because the machine may be busy with other tests.
const DEADLINE: Duration = Duration::from_secs(120);

/// The `quorate` binary, with no `QUORATE_*` setting inherited but the log level.
pub fn quorate() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_quorate"));
    for (name, _) in std::env::vars_os() {
        if name.to_string_lossy().starts_with("QUORATE_") && name != "QUORATE_LOG_LEVEL" {
            command.env_remove(name);
        }
    }
    command
}

/// Polls until `probe` gives a value.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let give_up = Instant::now() + DEADLINE;
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(Instant::now() < give_up, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(40));
    }
}

/// The status code and body, or `None` if nothing answers.
pub fn http_get(address: impl std::fmt::Display, path: &str) -> Option<(u16, String)> {
    let reply = minreq::get(format!("http://{address}{path}"))
        .with_timeout(30)
        .send()
        .ok()?;
    Some((reply.status_code as u16, reply.as_str().ok()?.into()))
}

/// A child process that is killed when dropped, and exits if the test's own process dies.
pub struct Process(pub Child);

impl Process {
    /// Starts a [`quorate`] command, appending its standard error to `log`.
    pub fn spawn(command: &mut Command, log: &Path) -> Self {
        let log = File::options().create(true).append(true).open(log).unwrap();
        command
            .arg("--exit-with-stdin")
            .stdin(Stdio::piped())
            .stderr(log);
        Self(command.spawn().unwrap())
    }

    /// Sends a signal named as `kill` names it, such as `STOP`.
    pub fn signal(&self, name: &str) {
        signal(self.0.id(), name);
    }

    /// Waits for the process to end by itself, and says whether it succeeded.
    #[track_caller]
    pub fn succeeds(&mut self) -> bool {
        wait_for("a process to end", || self.0.try_wait().unwrap()).success()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub fn signal(pid: u32, name: &str) {
    let sent = Command::new("sh")
        .arg("-c")
        .arg(format!("kill -s {name} {pid}"))
        .status();
    assert!(sent.unwrap().success());
}

pub struct Network {
    processes: Vec<Option<Process>>,
    pub testnet: Testnet,
    pub dir: TempDir,
}

impl Network {
    /// Writes the homes for these `quorate testnet` flags, on free ports. Nothing runs yet.
    pub fn new(flags: &str) -> Self {
        let command = TestnetArgs::augment_args(clap::Command::new("testnet").no_binary_name(true));
        let args =
            TestnetArgs::from_arg_matches(&command.get_matches_from(flags.split_whitespace()))
                .unwrap();
        let dir = TempDir::with_prefix("quorate-test-").unwrap();
        let testnet = Testnet::create(dir.path(), &with_unshared_ports(args)).unwrap();
        Self {
            processes: testnet.nodes.iter().map(|_| None).collect(),
            testnet,
            dir,
        }
    }

    /// As [`Self::new`], with every node started.
    pub fn running(flags: &str) -> Self {
        let mut network = Self::new(flags);
        network.start_all(0..network.processes.len());
        network
    }

    pub fn home(&self, node: usize) -> &Path {
        self.testnet.nodes[node].home.dir()
    }

    /// Runs `quorate start` with more flags.
    pub fn start(&mut self, node: usize, flags: &[&str]) {
        assert!(
            self.processes[node].is_none(),
            "node{node} is already running"
        );
        let mut command = quorate();
        command
            .args(["start", "--home"])
            .arg(self.home(node))
            .args(flags);
        self.processes[node] = Some(Process::spawn(&mut command, &self.log_path(node)));
    }

    pub fn start_all(&mut self, nodes: impl IntoIterator<Item = usize>) {
        nodes.into_iter().for_each(|node| self.start(node, &[]));
    }

    /// Starts a node that must refuse to run, and returns what it printed.
    #[track_caller]
    pub fn refusal(&self, node: usize, flags: &[&str]) -> String {
        let log = tempfile::NamedTempFile::new().unwrap();
        let mut command = quorate();
        command
            .args(["start", "--home"])
            .arg(self.home(node))
            .args(flags);
        assert!(!Process::spawn(&mut command, log.path()).succeeds());
        fs::read_to_string(log).unwrap()
    }

    /// Runs a verb such as `["tx", "put", ..]` with `--home` of this node.
    pub fn run(&self, node: usize, args: &[&str]) -> Output {
        quorate()
            .args(args)
            .arg("--home")
            .arg(self.home(node))
            .output()
            .unwrap()
    }

    pub fn process(&mut self, node: usize) -> &mut Process {
        self.processes[node].as_mut().expect("the node is running")
    }

    /// SIGKILL, to all of them before any is waited for.
    pub fn kill(&mut self, nodes: impl IntoIterator<Item = usize>) {
        let mut doomed: Vec<_> = nodes
            .into_iter()
            .map(|node| self.processes[node].take().unwrap())
            .collect();
        for process in &mut doomed {
            assert_eq!(
                process.0.try_wait().unwrap(),
                None,
                "a node ended by itself"
            );
            process.0.kill().unwrap();
        }
    }

    /// SIGTERM, which must end the node cleanly.
    pub fn stop(&mut self, node: usize) {
        let mut process = self.processes[node].take().unwrap();
        process.signal("TERM");
        assert!(process.succeeds());
    }

    pub fn get(&self, node: usize, path: &str) -> Option<(u16, String)> {
        http_get(self.testnet.nodes[node].http, path)
    }

    /// Waits until the route answers 200.
    #[track_caller]
    pub fn json(&self, node: usize, path: &str) -> Value {
        let found = || self.get(node, path).filter(|(code, _)| *code == 200);
        serde_json::from_str(&wait_for(&format!("{path} on node{node}"), found).1).unwrap()
    }

    #[track_caller]
    pub fn status(&self, node: usize) -> NodeStatus {
        serde_json::from_value(self.json(node, "/v1/status")).unwrap()
    }

    #[track_caller]
    pub fn height(&self, node: usize) -> u64 {
        self.status(node).committed_height
    }

    /// The value of one sample of `/metrics`, such as `quorate_peers`.
    #[track_caller]
    pub fn metric(&self, node: usize, name: &str) -> f64 {
        let (_, text) = wait_for("metrics", || self.get(node, "/metrics"));
        let value = text
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        value
            .unwrap_or_else(|| panic!("no {name} in {text}"))
            .parse()
            .unwrap()
    }

    /// Waits until all of `nodes` have committed `height`, checks that they agree on that block,
    /// and returns its hash.
    #[track_caller]
    pub fn agree_at(&self, nodes: impl IntoIterator<Item = usize>, height: u64) -> String {
        let mut hashes = Vec::new();
        for node in nodes {
            hashes.push(
                self.json(node, &format!("/v1/blocks/{height}"))["hash"]
                    .as_str()
                    .unwrap()
                    .to_owned(),
            );
        }
        assert!(
            hashes.iter().all(|hash| *hash == hashes[0]),
            "a fork at {height}: {hashes:?}"
        );
        hashes.swap_remove(0)
    }

    /// Waits until all of `nodes` agree on `blocks` more than any has now, and returns that height.
    #[track_caller]
    pub fn advance(&self, nodes: impl IntoIterator<Item = usize> + Clone, blocks: u64) -> u64 {
        let height = nodes
            .clone()
            .into_iter()
            .map(|node| self.height(node))
            .max()
            .unwrap()
            + blocks;
        self.agree_at(nodes, height);
        height
    }

    pub fn log(&self, node: usize) -> String {
        fs::read_to_string(self.log_path(node)).unwrap_or_default()
    }

    fn log_path(&self, node: usize) -> PathBuf {
        self.dir.path().join(format!("node{node}.log"))
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            return;
        }
        for node in 0..self.processes.len() {
            let log = self.log(node);
            let lines: Vec<_> = log.lines().collect();
            let status = self.get(node, "/v1/status").unwrap_or_default().1;
            eprintln!(
                "--- node{node} {status}\n{}",
                lines[lines.len().saturating_sub(25)..].join("\n")
            );
        }
    }
}

/// Ports that are free now may belong to another test's node that is down for the moment.
pub fn with_unshared_ports(args: TestnetArgs) -> TestnetArgs {
    const SPAN: u16 = 200;
    static TAKEN: Mutex<Vec<u16>> = Mutex::new(Vec::new());
    loop {
        let args = args.clone().with_free_ports().unwrap();
        let (base, mut taken) = (args.base_port.unwrap(), TAKEN.lock().unwrap());
        if taken.iter().all(|other| other.abs_diff(base) >= SPAN) {
            taken.push(base);
            return args;
        }
    }
}
