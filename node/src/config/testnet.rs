//! Writes the homes of a whole network on one machine.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, FromArgMatches};
use quorate_kernels::SecretKey;

use super::files::to_hex;
use super::settings::DEFAULT_PORT;
use super::{ChainArgs, Funding, Genesis, Home, NccuParams, Preset, Settings};
use crate::keys::{Ed25519Key, Registration, random_bytes};

const PORTS_PER_NODE: usize = 10;
const MAX_NODES: usize = 2_000;
/// Three of these make the second that the other protocols give a proposer.
const SHORTEST_NCCU_UNIT_MS: u64 = 333;
const STAKE: u64 = 1_000_000;
const BALANCE: u64 = 1_000_000_000_000;

/// The shape of a test network.
#[derive(Clone, Debug, Args)]
#[command(about = None, long_about = None)]
#[non_exhaustive]
pub struct TestnetArgs {
    /// The size of the committee [default: 4, or the preset's]
    #[arg(long, value_name = "N")]
    pub validators: Option<usize>,
    /// Nodes that only propose, under lbft [default: the validators propose]
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    pub proposers: usize,
    /// Nodes registered in genesis that wait to be elected
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub candidates: usize,
    /// Nodes that follow the chain, with keys and funds to register later
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub observers: usize,
    /// Node i uses P+10i for peers, P+10i+1 for gRPC and P+10i+2 for HTTP
    #[arg(long, value_name = "P", value_parser = clap::value_parser!(u16).range(1..))]
    pub base_port: Option<u16>,
    /// Each node's host name, separated by commas. Nodes then take peers on every interface,
    /// and all use the ports of node 0
    #[arg(long, value_name = "HOST", value_delimiter = ',')]
    pub hosts: Vec<String>,
    /// The chain's rules.
    #[command(flatten)]
    pub chain: ChainArgs,
}

impl Default for TestnetArgs {
    fn default() -> Self {
        let matches = Self::augment_args(clap::Command::new("testnet")).get_matches_from([""]);
        Self::from_arg_matches(&matches).expect("every flag has a default")
    }
}

impl TestnetArgs {
    fn committee_size(&self) -> usize {
        (self.validators)
            .or(self.chain.preset.map(Preset::validators))
            .unwrap_or(4)
    }

    /// Picks a base port whose nodes' ports are all free now, unless one is set.
    pub fn with_free_ports(mut self) -> Result<Self> {
        // Below the range from which the system gives ports to outgoing connections.
        const PORTS: std::ops::Range<usize> = 10_000..32_000;
        if self.base_port.is_some() {
            return Ok(self);
        }
        let span = self.node_count()? * PORTS_PER_NODE;
        for _ in 0..100 {
            let base = rand::random_range(PORTS.start..PORTS.end - span) / 10 * 10;
            let is_free = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port as u16)).is_ok();
            if (base..base + span)
                .filter(|port| port % PORTS_PER_NODE < 3)
                .all(is_free)
            {
                self.base_port = Some(base as u16);
                return Ok(self);
            }
        }
        bail!("found no run of free ports: choose one with --base-port")
    }

    fn node_count(&self) -> Result<usize> {
        let count = (self.committee_size())
            .saturating_add(self.proposers)
            .saturating_add(self.candidates)
            .saturating_add(self.observers);
        ensure!(self.committee_size() > 0, "--validators must be at least 1");
        ensure!(
            count <= MAX_NODES,
            "a test network has at most {MAX_NODES} nodes"
        );
        ensure!(
            self.hosts.is_empty() || self.hosts.len() == count,
            "--hosts names {} hosts for {count} nodes",
            self.hosts.len()
        );
        Ok(count)
    }

    /// Node `index`'s settings, and the address that it publishes.
    fn place(&self, index: usize) -> Result<(Settings, String)> {
        let base = self.base_port.unwrap_or(DEFAULT_PORT);
        let host = self.hosts.get(index);
        let offset = host.map_or(index * PORTS_PER_NODE, |_| 0);
        let last = u16::try_from(usize::from(base) + offset + 2)
            .ok()
            .with_context(|| format!("--base-port {base} leaves no ports for node {index}"))?;
        let mut settings = Settings::on_loopback(last - 2);
        let Some(host) = host else {
            let address = settings.peer_listen.to_string();
            return Ok((settings, address));
        };
        settings.peer_listen.set_ip(Ipv4Addr::UNSPECIFIED.into());
        Ok((settings, format!("{}:{base}", host.trim())))
    }
}

/// A network whose homes have been written.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Testnet {
    /// The genesis that every home holds.
    pub genesis: Genesis,
    /// Validators, then proposers, candidates and observers.
    pub nodes: Vec<TestnetNode>,
}

/// One node of a [`Testnet`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TestnetNode {
    /// Its folder.
    pub home: Home,
    /// Where it listens for peers.
    pub peer: SocketAddr,
    /// Where its client API listens.
    pub grpc: SocketAddr,
    /// Where its HTTP routes listen.
    pub http: SocketAddr,
    /// Its operator's account, which genesis funds.
    pub account: [u8; 32],
}

impl Testnet {
    /// Writes `dir/node0`, `dir/node1` and so on. It refuses to touch a home that exists.
    pub fn create(dir: &Path, args: &TestnetArgs) -> Result<Self> {
        let chain_id = format!("testnet-{}", hex::encode(random_bytes::<4>()));
        let mut genesis = args.chain.genesis(&chain_id);
        if let (Some(nccu), None) = (&mut genesis.consensus.nccu, args.chain.nccu_timeouts) {
            *nccu = NccuParams::in_units_of(
                genesis
                    .consensus
                    .block_interval_ms
                    .max(SHORTEST_NCCU_UNIT_MS),
            );
        }
        let mut planned = Vec::new();
        for index in 0..args.node_count()? {
            let home = Home::new(dir.join(format!("node{index}")));
            ensure!(
                !home.dir().exists(),
                "{} exists: choose another --home, since keys are never overwritten",
                home.dir().display()
            );
            let (settings, address) = args.place(index)?;
            let (identity, account) = (Ed25519Key::generate(), Ed25519Key::generate());
            let (key, owner) = (SecretKey::generate(), account.public_key());
            let member = Registration::prove(&chain_id, &key, &identity, &address, owner)?;
            let lists = [
                (&mut genesis.validators, args.committee_size()),
                (&mut genesis.proposers, args.proposers),
                (&mut genesis.candidates, args.candidates),
            ];
            if let Some((list, _)) = lists.into_iter().find(|(list, size)| list.len() < *size) {
                list.push(member.with_stake(STAKE));
            }
            genesis.accounts.push(Funding {
                account: owner,
                balance: BALANCE,
            });
            planned.push((home, settings, identity, account, key));
        }
        genesis.check()?;

        let mut nodes = Vec::new();
        for (home, settings, identity, account, key) in planned {
            genesis.save(&home.genesis_path())?;
            identity.save(&home.identity_path())?;
            account.save(&home.account_path())?;
            home.store_with_random_password(&key)?;
            home.complete(&settings)?;
            nodes.push(TestnetNode {
                home,
                peer: settings.peer_listen,
                grpc: settings.grpc_listen,
                http: settings.http_listen,
                account: account.public_key(),
            });
        }
        Ok(Self { genesis, nodes })
    }

    /// A shell command that makes a transfer from the first node's account to the last one's.
    pub(crate) fn transfer_command(&self) -> String {
        let (from, to) = (&self.nodes[0], &self.nodes[self.nodes.len() - 1]);
        let program = std::env::current_exe().unwrap_or_else(|_| "quorate".into());
        let home = std::path::absolute(from.home.dir()).unwrap_or(from.home.dir().into());
        format!(
            "{} tx transfer --home {} --to {} --amount 100",
            shell_word(&program),
            shell_word(&home),
            to_hex(to.account)
        )
    }
}

fn shell_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "/._-".contains(letter);
    match text.chars().all(is_plain) {
        true => text.into_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
