//! `quorate testnet`.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;

use crate::cli::output::Output;
use crate::config::files::to_hex;
use crate::config::testnet::{Testnet, TestnetArgs};

#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  quorate testnet --home net\n  quorate start --home net/node0")]
pub(crate) struct Args {
    /// The folder that gets node0, node1 and so on
    #[arg(long, value_name = "DIR")]
    home: PathBuf,
    #[command(flatten)]
    network: TestnetArgs,
    #[command(flatten)]
    output: Output,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let testnet = Testnet::create(&args.home, &args.network)?;
    let genesis = &testnet.genesis;
    let role = |index: usize| match index.checked_sub(genesis.validators.len()) {
        None => "validator",
        Some(rank) if rank < genesis.proposers.len() => "proposer",
        Some(rank) if rank < genesis.proposers.len() + genesis.candidates.len() => "candidate",
        Some(_) => "observer",
    };
    let mut text = format!("chain {}, genesis {}", genesis.chain_id, genesis.hash());
    let mut nodes = Vec::new();
    for (index, node) in testnet.nodes.iter().enumerate() {
        let (home, role) = (node.home.dir().display(), role(index));
        text += &format!(
            "\n{home}  {role:9}  peers {}  grpc {}  http {}",
            node.peer, node.grpc, node.http
        );
        nodes.push(json!({
            "home": home.to_string(),
            "role": role,
            "peer": node.peer,
            "grpc": node.grpc,
            "http": node.http,
            "account": to_hex(node.account),
        }));
    }
    let json = json!({
        "chain_id": genesis.chain_id,
        "genesis_hash": genesis.hash().to_string(),
        "nodes": nodes,
    });
    args.output.print(&json, &text)
}
