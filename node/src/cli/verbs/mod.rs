//! The verbs that set a network up, and those that talk to a running node.

mod chain;
mod connection;
mod genesis;
mod keys;
mod query;
mod testnet;
mod tx;

use anyhow::Result;

use crate::config::files::parse_hex_array;

#[derive(Debug, clap::Subcommand)]
pub(super) enum Verb {
    /// Write the homes of a network on this machine
    Testnet(testnet::Args),
    /// Make a home with settings, an identity key and an account key
    Init(Box<keys::InitArgs>),
    /// Make, import, show and prove a validator's keys
    #[command(
        subcommand,
        after_help = "Examples:
  quorate keys generate --home node
  quorate keys show --home node"
    )]
    Keys(keys::Command),
    /// Build a genesis file from the operators' public files
    Genesis(genesis::Args),
    /// Show where a node's consensus stands
    #[command(after_help = "Examples:
  quorate status --home net/node0
  quorate status --node 127.0.0.1:26611 --json")]
    Status(chain::StatusArgs),
    /// Sign and submit a ledger transaction
    #[command(
        subcommand,
        after_help = "Example:
  quorate tx put greeting hello --home net/node0"
    )]
    Tx(tx::Command),
    /// Read the committed state, and check its Merkle proof
    Query(query::Args),
    /// Show a committed block with its certificate
    #[command(after_help = "Example:\n  quorate block 12 --home net/node0")]
    Block(chain::BlockArgs),
    /// List the committee and the candidates
    #[command(after_help = "Example:\n  quorate validators --epoch 0 --home net/node0")]
    Validators(chain::ValidatorsArgs),
    /// List double signatures
    #[command(after_help = "Example:\n  quorate evidence --home net/node0")]
    Evidence(chain::EvidenceArgs),
}

impl Verb {
    pub fn run(self) -> Result<()> {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime.enable_all().build()?.block_on(async {
            match self {
                Self::Testnet(args) => testnet::run(args),
                Self::Init(args) => keys::init(*args),
                Self::Keys(command) => keys::run(command),
                Self::Genesis(args) => genesis::run(args).await,
                Self::Status(args) => chain::status(args).await,
                Self::Tx(command) => tx::run(command).await,
                Self::Query(args) => query::run(args).await,
                Self::Block(args) => chain::block(args).await,
                Self::Validators(args) => chain::validators(args).await,
                Self::Evidence(args) => chain::evidence(args).await,
            }
        })
    }
}

/// An account or an identity: an Ed25519 public key in hex.
fn parse_public_key(text: &str) -> Result<[u8; 32]> {
    parse_hex_array(text)
}
