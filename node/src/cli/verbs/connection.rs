//! Finds a node's client API and calls it.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use quorate_proto::node::v1::node_client::NodeClient;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Response, Status};

use crate::cli::output::harmless;
use crate::cli::{STARTUP_GRACE, STARTUP_POLL};
use crate::config::{Home, Settings};

/// Room for the largest block.
const MAX_REPLY_BYTES: usize = 8 << 20;

#[derive(Debug, clap::Args)]
pub(super) struct Target {
    /// The node's client API [default: the home's, or 127.0.0.1:26601]
    #[arg(long, env = "QUORATE_NODE", value_name = "HOST:PORT", global = true)]
    node: Option<String>,
    /// A node's home, which supplies its address and keys
    #[arg(long, env = "QUORATE_HOME", value_name = "DIR", global = true)]
    home: Option<PathBuf>,
    /// How long to wait for an answer
    #[arg(long, value_name = "TIME", default_value = "30s", global = true)]
    #[arg(value_parser = humantime::parse_duration)]
    timeout: Duration,
}

pub(super) struct Connection {
    client: NodeClient<Channel>,
    address: String,
    timeout: Duration,
}

/// A call ended without a verdict, so it may have taken effect.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct NoAnswer(String);

impl Target {
    /// The home, without which the user would have had to give `instead`.
    pub fn home(&self, instead: &str) -> Result<Home> {
        let dir = self.home.as_ref();
        (dir.map(Home::new)).with_context(|| format!("give --home or {instead}"))
    }

    pub async fn connect(&self) -> Result<Connection> {
        let address = self.address()?;
        let url = format!("http://{}", address.trim_start_matches("http://"));
        let endpoint = Endpoint::from_shared(url)
            .ok()
            .filter(|endpoint| endpoint.uri().port().is_some() && endpoint.uri().path() == "/")
            .with_context(|| format!("--node {address:?} is not HOST:PORT"))?;
        let endpoint = endpoint.connect_timeout(self.timeout);
        let give_up = Instant::now() + STARTUP_GRACE.min(self.timeout);
        let mut channel = endpoint.connect().await;
        while channel.is_err() && Instant::now() < give_up {
            tokio::time::sleep(STARTUP_POLL).await;
            channel = endpoint.connect().await;
        }
        let channel = channel.map_err(|cause| {
            let cause = anyhow::Error::from(cause).root_cause().to_string();
            anyhow!("no node answers at {address}: {cause}; start it, or name another with --node")
        })?;
        Ok(Connection {
            client: NodeClient::new(channel).max_decoding_message_size(MAX_REPLY_BYTES),
            address,
            timeout: self.timeout,
        })
    }

    fn address(&self) -> Result<String> {
        let address = match (&self.node, &self.home) {
            (Some(node), _) => return Ok(node.trim().into()),
            (None, Some(dir)) => Home::new(dir).settings()?,
            (None, None) => Settings::default(),
        }
        .grpc_listen;
        Ok(crate::cli::dialable(address).to_string())
    }
}

impl Connection {
    /// Makes one call, and words its failure for the user.
    pub async fn call<T>(
        &mut self,
        call: impl AsyncFnOnce(&mut NodeClient<Channel>) -> Result<Response<T>, Status>,
    ) -> Result<T> {
        let (address, timeout) = (&self.address, self.timeout);
        let reply = tokio::time::timeout(timeout, call(&mut self.client)).await;
        let reply = reply.map_err(|_| {
            let waited = humantime::format_duration(timeout);
            NoAnswer(format!("no answer from {address} within {waited}"))
        })?;
        reply.map(Response::into_inner).map_err(|status| {
            let reason = harmless(status.message());
            match status.code() {
                Code::InvalidArgument | Code::FailedPrecondition => anyhow!("refused: {reason}"),
                Code::NotFound | Code::ResourceExhausted => anyhow!(reason),
                Code::Unavailable => NoAnswer(format!("{address}: {reason}")).into(),
                _ => NoAnswer(format!("{address} gave no gRPC answer: {reason}")).into(),
            }
        })
    }
}
