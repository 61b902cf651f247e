//! One node's own settings: flags, then `QUORATE_*` variables, then `config.toml`.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Error, Result, anyhow, ensure};
use clap::builder::BoolishValueParser;
use quorate_aggsvc::{Address, Client, ClientConfig, ClientTls};
use serde::{Deserialize, Deserializer, Serialize};

use super::check_address;
use super::files::{parse_hex_array, to_hex};

/// The peer port of a lone node. Its gRPC and HTTP ports follow.
pub(crate) const DEFAULT_PORT: u16 = 26_600;

/// One node's settings. Unlike genesis, they may differ between nodes and between runs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// Where peers connect.
    #[serde(deserialize_with = "listen_address")]
    pub peer_listen: SocketAddr,
    /// Where the client API listens.
    #[serde(deserialize_with = "listen_address")]
    pub grpc_listen: SocketAddr,
    /// Where the status routes and metrics listen.
    #[serde(deserialize_with = "listen_address")]
    pub http_listen: SocketAddr,
    /// More peers to connect to, and other addresses for those that the chain names.
    pub peers: Vec<PeerAddress>,
    /// Sidecars. With none, the node uses the embedded engine.
    pub aggsvc: Vec<Address>,
    /// Recheck in process each reply of a sidecar.
    pub audit: bool,
    /// Threads of the embedded engine; 0 means one for each core.
    pub threads: usize,
    /// Start from a peer's snapshot instead of executing every block.
    pub fast_sync: bool,
    /// An epoch's end that the operator trusts.
    pub checkpoint: Option<Checkpoint>,
    /// Holds the keystore's password. A relative path in `config.toml` starts at the home.
    pub password_file: Option<PathBuf>,
    /// How many of the latest heights keep their state, for queries and snapshots.
    pub retain_states: u64,
    /// The most transactions that wait for a block.
    pub mempool_transactions: usize,
    /// The most bytes of transactions that wait for a block.
    pub mempool_bytes: usize,
    /// Pages of the store kept in memory, besides what the system keeps.
    pub store_cache_bytes: usize,
    /// Certificates for `https://` sidecars.
    #[serde(skip_serializing_if = "is_default")]
    pub aggsvc_tls: ClientTls,
}

impl Default for Settings {
    fn default() -> Self {
        Self::on_loopback(DEFAULT_PORT)
    }
}

impl Settings {
    /// The defaults, listening on `port` and the two ports after it.
    pub(crate) fn on_loopback(port: u16) -> Self {
        let address = |offset| (Ipv4Addr::LOCALHOST, port + offset).into();
        Self {
            peer_listen: address(0),
            grpc_listen: address(1),
            http_listen: address(2),
            peers: Vec::new(),
            aggsvc: Vec::new(),
            audit: false,
            threads: 0,
            fast_sync: false,
            checkpoint: None,
            password_file: None,
            retain_states: 1_024,
            mempool_transactions: 50_000,
            mempool_bytes: 32 << 20,
            store_cache_bytes: 4 << 20,
            aggsvc_tls: ClientTls::default(),
        }
    }

    /// A client of the sidecars, or of the embedded engine if none is named. Call it inside tokio.
    pub(crate) fn aggsvc_client(&self) -> Result<Client> {
        let mut config = ClientConfig::default();
        config.addresses.clone_from(&self.aggsvc);
        config.audit = self.audit;
        config.tls = self.aggsvc_tls.clone();
        config.engine.kernels.threads = self.threads;
        Ok(Client::new(config)?)
    }

    pub(crate) fn load(path: &Path) -> Result<Self> {
        quorate_aggsvc::settings::read_toml(path)
    }

    /// The files that the settings name.
    pub(crate) fn paths_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let ClientTls { ca, cert, key, .. } = &mut self.aggsvc_tls;
        [&mut self.password_file, ca, cert, key]
            .into_iter()
            .flatten()
    }

    pub(crate) fn check(&self) -> Result<()> {
        ensure!(self.retain_states > 0, "retain_states must be at least 1");
        ensure!(
            self.mempool_transactions > 0,
            "mempool_transactions must be at least 1"
        );
        let largest = crate::application::MAX_TRANSACTION_BYTES;
        ensure!(
            self.mempool_bytes >= largest,
            "mempool_bytes must be at least {largest}, the size of the largest transaction"
        );
        Ok(())
    }
}

/// Flags and `QUORATE_*` variables that override `config.toml`.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(about = None, long_about = None)]
pub(crate) struct SettingsArgs {
    /// Where peers connect
    #[arg(long, env = "QUORATE_PEER_LISTEN", value_name = "HOST:PORT", value_parser = parse_listen)]
    pub peer_listen: Option<SocketAddr>,
    /// Where the client API listens
    #[arg(long, env = "QUORATE_GRPC_LISTEN", value_name = "HOST:PORT", value_parser = parse_listen)]
    pub grpc_listen: Option<SocketAddr>,
    /// Where the status routes and metrics listen
    #[arg(long, env = "QUORATE_HTTP_LISTEN", value_name = "HOST:PORT", value_parser = parse_listen)]
    pub http_listen: Option<SocketAddr>,
    /// More peers to connect to, separated by commas
    #[arg(long, env = "QUORATE_PEERS", value_delimiter = ',')]
    #[arg(value_name = "IDENTITY@HOST:PORT")]
    pub peers: Option<Vec<PeerAddress>>,
    /// Sidecars, separated by commas: HOST:PORT, http(s)://HOST:PORT or unix:PATH
    #[arg(long, env = "QUORATE_AGGSVC", value_delimiter = ',')]
    #[arg(value_name = "ADDRESS")]
    pub aggsvc: Option<Vec<Address>>,
    /// Recheck in process each reply of a sidecar
    #[arg(long, env = "QUORATE_AUDIT", value_name = "BOOL", num_args = 0..=1)]
    #[arg(default_missing_value = "true", value_parser = BoolishValueParser::new())]
    pub audit: Option<bool>,
    /// Threads of the embedded engine; 0 means one for each core
    #[arg(long, env = "QUORATE_THREADS", value_name = "N")]
    pub threads: Option<usize>,
    /// Start from a peer's snapshot instead of executing every block
    #[arg(long, env = "QUORATE_FAST_SYNC", value_name = "BOOL", num_args = 0..=1)]
    #[arg(default_missing_value = "true", value_parser = BoolishValueParser::new())]
    pub fast_sync: Option<bool>,
    /// An epoch and the hash of its last block, which you trust
    #[arg(long, env = "QUORATE_CHECKPOINT", value_name = "EPOCH:HASH")]
    pub checkpoint: Option<Checkpoint>,
    /// The file that holds the keystore's password
    #[arg(long, env = "QUORATE_PASSWORD_FILE", value_name = "FILE")]
    pub password_file: Option<PathBuf>,
    /// How many of the latest heights keep their state
    #[arg(long, env = "QUORATE_RETAIN_STATES", value_name = "N")]
    pub retain_states: Option<u64>,
    /// The most transactions that wait for a block
    #[arg(long, env = "QUORATE_MEMPOOL_TRANSACTIONS", value_name = "N")]
    pub mempool_transactions: Option<usize>,
    /// The most bytes of transactions that wait for a block
    #[arg(long, env = "QUORATE_MEMPOOL_BYTES", value_name = "N")]
    pub mempool_bytes: Option<usize>,
    /// Pages of the store kept in memory, besides what the system keeps
    #[arg(long, env = "QUORATE_STORE_CACHE_BYTES", value_name = "N")]
    pub store_cache_bytes: Option<usize>,
    /// Certificates for `https://` sidecars.
    #[command(flatten)]
    pub aggsvc_tls: ClientTls,
}

impl SettingsArgs {
    pub(crate) fn override_in(&self, settings: &mut Settings) {
        macro_rules! take {
            ($($field:ident),*) => {$(
                if let Some(value) = &self.$field {
                    settings.$field = value.to_owned().into();
                }
            )*};
        }
        take!(peer_listen, grpc_listen, http_listen, peers, aggsvc, audit);
        take!(threads, fast_sync, checkpoint, password_file, retain_states);
        take!(mempool_transactions, mempool_bytes, store_cache_bytes);
        settings.aggsvc_tls = (self.aggsvc_tls.clone()).or(settings.aggsvc_tls.clone());
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

fn parse_listen(text: &str) -> Result<SocketAddr> {
    let text = text.trim();
    let found: Vec<_> = text
        .strip_prefix("http://")
        .unwrap_or(text)
        .to_socket_addrs()
        .map_err(|cause| anyhow!("{text:?} is not a HOST:PORT to listen on: {cause}"))?
        .collect();
    let address = found.iter().find(|address| address.is_ipv4());
    (address.or(found.first()).copied()).with_context(|| format!("{text:?} has no address"))
}

fn listen_address<'de, D: Deserializer<'de>>(from: D) -> Result<SocketAddr, D::Error> {
    parse_listen(&String::deserialize(from)?).map_err(serde::de::Error::custom)
}

/// A peer's identity key and where to reach it, written `IDENTITY@HOST:PORT`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct PeerAddress {
    /// Its Ed25519 public key.
    pub identity: [u8; 32],
    /// `HOST:PORT`.
    pub address: String,
}

impl FromStr for PeerAddress {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (identity, address) =
            (text.trim().split_once('@')).context("expected IDENTITY@HOST:PORT")?;
        check_address(address).map_err(Error::msg)?;
        Ok(Self {
            identity: parse_hex_array(identity).map_err(|cause| anyhow!("identity: {cause}"))?,
            address: address.into(),
        })
    }
}

impl fmt::Display for PeerAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", to_hex(self.identity), self.address)
    }
}

/// The last block of an epoch, written `EPOCH:HASH`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Checkpoint {
    /// The epoch.
    pub epoch: u64,
    /// The hash of its last block.
    pub hash: [u8; 32],
}

impl FromStr for Checkpoint {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (epoch, hash) = text.trim().split_once(':').context("expected EPOCH:HASH")?;
        Ok(Self {
            epoch: epoch.parse().map_err(|cause| anyhow!("epoch: {cause}"))?,
            hash: parse_hex_array(hash).map_err(|cause| anyhow!("hash: {cause}"))?,
        })
    }
}

impl fmt::Display for Checkpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.epoch, to_hex(self.hash))
    }
}

macro_rules! stored_as_text {
    ($($name:ty),*) => {$(
        impl TryFrom<String> for $name {
            type Error = Error;

            fn try_from(text: String) -> Result<Self> {
                text.parse()
            }
        }

        impl From<$name> for String {
            fn from(value: $name) -> Self {
                value.to_string()
            }
        }
    )*};
}
stored_as_text!(PeerAddress, Checkpoint);
