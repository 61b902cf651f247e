//! Running the `aggsvc` binary.

use std::{
    io::{BufRead, BufReader, Write},
    process::{Child, Command, Stdio},
};

use quorate_proto::aggsvc::v1::aggregator_client::AggregatorClient;
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tonic::transport::{Channel, Endpoint};

pub type Stub = AggregatorClient<Channel>;

/// The binary, deaf to the `QUORATE_*` variables of whoever runs the tests.
pub fn aggsvc(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_aggsvc"));
    command.env_clear().args(arguments);
    // Without a desktop, this layer of Mesa complains on standard error.
    command.env("NODEVICE_SELECT", "1");
    command
}

#[derive(Debug)]
pub struct Outcome {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    pub fn of(command: &mut Command, input: &[u8]) -> Self {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let output = std::thread::scope(|scope| {
            // It may stop before it has read everything.
            scope.spawn(move || stdin.write_all(input).ok());
            child.wait_with_output().unwrap()
        });
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            code: output.status.code().unwrap(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    /// One field of each line of `--json`.
    pub fn column(&self, field: &str) -> Vec<Value> {
        self.stdout
            .lines()
            .map(|line| serde_json::from_str::<Value>(line).unwrap()[field].clone())
            .collect()
    }

    #[track_caller]
    pub fn assert_trouble(&self, cause: &str) {
        assert!(
            self.code == 2 && self.stderr.contains(cause),
            "expected exit 2 with {cause:?}: {self:?}"
        );
    }
}

/// `aggsvc serve`, killed when dropped.
pub struct Sidecar {
    pub child: Child,
    pub address: String,
    http: String,
}

impl Sidecar {
    pub fn start(flags: &[&str]) -> Self {
        Self::start_at("127.0.0.1:0", flags)
    }

    pub fn start_at(address: &str, flags: &[&str]) -> Self {
        Self::spawn(aggsvc(&["serve", "--listen", address]).args(flags))
    }

    pub fn spawn(command: &mut Command) -> Self {
        let mut child = command
            .args(["--http", "127.0.0.1:0", "--log-format", "json"])
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut line = String::new();
        // The log is closed after its first line, which must not trouble the sidecar.
        BufReader::new(child.stderr.take().unwrap())
            .read_line(&mut line)
            .unwrap();
        let log: Value =
            serde_json::from_str(&line).unwrap_or_else(|_| panic!("the sidecar said: {line}"));
        let field = |name: &str| log[name].as_str().unwrap().to_owned();
        Self {
            child,
            address: field("address"),
            http: field("http"),
        }
    }

    pub async fn channel(&self) -> Channel {
        let scheme = if self.address.starts_with("unix:") {
            ""
        } else {
            "http://"
        };
        Endpoint::from_shared(format!("{scheme}{}", self.address))
            .unwrap()
            .connect()
            .await
            .unwrap()
    }

    pub async fn stub(&self) -> Stub {
        Stub::new(self.channel().await)
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
    }

    /// The status code and the body.
    pub async fn get(&self, path: &str) -> (u16, String) {
        let mut stream = tokio::net::TcpStream::connect(&self.http).await.unwrap();
        stream
            .write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes())
            .await
            .unwrap();
        let mut response = Vec::new();
        stream.read_to_end(&mut response).await.unwrap();
        let response = String::from_utf8_lossy(&response);
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        (head[9..12].parse().unwrap(), body.to_owned())
    }

    /// The sum of the series that start with `prefix`.
    pub async fn metric(&self, prefix: &str) -> f64 {
        sum_of_series(&self.get("/metrics").await.1, prefix)
    }

    #[cfg(target_os = "linux")]
    pub fn peak_memory_mib(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let kib = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:"))
            .unwrap();
        kib.trim_end_matches("kB").trim().parse::<u64>().unwrap() / 1024
    }
}

impl Drop for Sidecar {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

pub fn sum_of_series(metrics: &str, prefix: &str) -> f64 {
    let series = metrics.lines().filter(|line| line.starts_with(prefix));
    series
        .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
        .sum()
}
