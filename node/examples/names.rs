//! A chain of four nodes in one process, running an application of its own: a register of names
//! in which the first claim wins.
//!
//! Run it with `cargo run --example names`.

use std::sync::Arc;

use anyhow::{Result, ensure};
use quorate_node::application::{BlockInfo, Refusal, State};
use quorate_node::config::testnet::{Testnet, TestnetArgs};
use quorate_node::{Application, Node};

/// A transaction is the text `NAME=ADDRESS`.
struct Names;

impl Application for Names {
    fn name(&self) -> &str {
        "names"
    }

    fn apply(&self, _: &BlockInfo, transaction: &[u8], state: &mut State) -> Result<(), Refusal> {
        let text = str::from_utf8(transaction).map_err(Refusal::new)?;
        let Some((name, address)) = text.split_once('=') else {
            return Err(Refusal::new("expected NAME=ADDRESS"));
        };
        if state.get(name).is_some() {
            return Err(Refusal::new("the name is taken"));
        }
        state.put(name, address)
    }
}

#[tokio::main]
pub(crate) async fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let mut args = TestnetArgs::default().with_free_ports()?;
    args.chain.application = Names.name().into();
    let mut nodes = Vec::new();
    for member in Testnet::create(folder.path(), &args)?.nodes {
        let settings = member.home.settings()?;
        nodes.push(Node::start(&member.home, settings, Arc::new(Names)).await?);
    }

    let height = nodes[0].handle().submit("printer=10.0.0.7").await?;
    println!("node 0 committed the claim at height {height}");

    let mut commits = nodes[3].handle().commits();
    commits.wait_for(|&committed| committed >= height).await?;
    let answer = nodes[3].handle().query("printer")?;
    (answer.proof).verify(answer.state_root, b"printer", Some(b"10.0.0.7"))?;
    println!("node 3 proves it under state root {}", answer.state_root);

    let rival = nodes[3].handle().submit("printer=10.0.0.8").await;
    ensure!(rival.is_err(), "a second claim was committed");
    println!("a second claim is refused: {}", rival.unwrap_err());

    for node in nodes {
        node.stop().await?;
    }
    Ok(())
}
