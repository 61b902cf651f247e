//! Starts a sidecar and the nodes, and asks them how they stand.

use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tempfile::TempDir;

use super::Args;
use super::children::Child;
use crate::NodeStatus;
use crate::cli::fetch;
use crate::config::testnet::Testnet;

/// What fits a Unix socket's address on every system.
const LONGEST_SOCKET_PATH: usize = 100;

pub(super) struct Cluster {
    pub nodes: Vec<Child>,
    pub sidecar: Child,
    pub sidecar_address: String,
    pub testnet: Testnet,
    pub dir: PathBuf,
    /// Last, so that it is removed after the children have gone.
    _temporary: Option<TempDir>,
}

impl Cluster {
    /// Writes the homes and starts the sidecar.
    pub fn prepare(args: &Args) -> Result<Self> {
        ensure!(
            args.testnet.hosts.is_empty(),
            "--hosts is for `quorate testnet`: a devnet runs on this machine"
        );
        let (dir, temporary) = match &args.home {
            Some(dir) => (std::path::absolute(dir)?, None),
            None => {
                let dir = TempDir::with_prefix("quorate-devnet-")
                    .context("cannot make a temporary home")?;
                (dir.path().into(), Some(dir))
            }
        };
        let testnet = Testnet::create(&dir, &args.testnet.clone().with_free_ports()?)?;
        let sidecar_address = sidecar_address(&dir)?;
        let mut serve = vec!["aggsvc", "serve", "--listen", &sidecar_address];
        for (flag, value) in [
            ("--backend", &args.backend),
            ("--gpu-adapter", &args.gpu_adapter),
        ] {
            serve.extend(value.iter().flat_map(|value| [flag, value]));
        }
        let serve: Vec<_> = serve.into_iter().map(AsRef::as_ref).collect();
        let sidecar = Child::spawn("the sidecar", dir.join("aggsvc.log"), &serve)?;
        Ok(Self {
            nodes: Vec::new(),
            sidecar,
            sidecar_address,
            testnet,
            dir,
            _temporary: temporary,
        })
    }

    pub fn sidecar_listens(&self) -> bool {
        match self.sidecar_address.strip_prefix("unix:") {
            Some(path) => UnixStream::connect(path).is_ok(),
            None => TcpStream::connect(&self.sidecar_address).is_ok(),
        }
    }

    pub fn start_nodes(&mut self) -> Result<()> {
        for (index, node) in self.testnet.nodes.iter().enumerate() {
            let (name, home) = (format!("node{index}"), node.home.dir().as_os_str());
            let args = [
                "start".as_ref(),
                "--home".as_ref(),
                home,
                "--aggsvc".as_ref(),
                self.sidecar_address.as_ref(),
            ];
            self.nodes.push(Child::spawn(
                &name,
                self.dir.join(format!("{name}.log")),
                &args,
            )?);
        }
        Ok(())
    }

    pub fn status(&self, node: usize) -> Result<NodeStatus> {
        let status: NodeStatus = fetch(self.testnet.nodes[node].http, "status")?;
        ensure!(
            status.chain_id == self.testnet.genesis.chain_id,
            "another network's node has the port of node{node}"
        );
        Ok(status)
    }

    pub fn block_hash(&self, node: usize, height: u64) -> Result<String> {
        let block: Value = fetch(self.testnet.nodes[node].http, &format!("blocks/{height}"))?;
        Ok(block["hash"]
            .as_str()
            .context("a block has no hash")?
            .into())
    }
}

impl Drop for Cluster {
    /// All are signalled before any is waited for.
    fn drop(&mut self) {
        self.nodes.iter_mut().for_each(Child::kill);
    }
}

fn sidecar_address(dir: &Path) -> Result<String> {
    let socket = dir.join("aggsvc.sock");
    // A comma would split the address in `--aggsvc`.
    Ok(
        match socket
            .to_str()
            .filter(|path| path.len() <= LONGEST_SOCKET_PATH && !path.contains(','))
        {
            Some(path) => format!("unix:{path}"),
            None => TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?
                .local_addr()?
                .to_string(),
        },
    )
}
