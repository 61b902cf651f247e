//! `quorate tx`.

use std::path::PathBuf;

use anyhow::Result;
use bytes::Bytes;
use quorate_consensus::Hash;
use quorate_proto::node::v1 as proto;
use serde_json::json;

use super::connection::{NoAnswer, Target};
use super::{keys, parse_public_key};
use crate::cli::output::Output;
use crate::config::files::to_hex;
use crate::keys::{Ed25519Key, Registration};
use crate::ledger::Action;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Move funds to another account
    #[command(
        after_help = "Example:\n  quorate tx transfer --home net/node0 --to $ACCOUNT --amount 100"
    )]
    Transfer {
        /// The receiving account, in hex
        #[arg(long, value_name = "ACCOUNT", value_parser = parse_public_key)]
        to: [u8; 32],
        /// How much to move
        #[arg(long)]
        amount: u64,
        #[command(flatten)]
        sender: Sender,
    },
    /// Write a value; a key belongs to the account that first wrote it
    #[command(after_help = "Example:\n  quorate tx put greeting hello --home net/node0")]
    Put {
        /// Up to 256 bytes
        key: String,
        /// Up to 64 KiB
        value: String,
        #[command(flatten)]
        sender: Sender,
    },
    /// Bond a stake, and make a node a candidate
    #[command(after_help = "Examples:
  quorate tx register --home net/node4 --stake 1000000
  quorate tx register --registration node.json --key owner.key --stake 1000000")]
    Register {
        /// How much to bond
        #[arg(long, value_name = "AMOUNT")]
        stake: u64,
        /// A file from `keys prove`, in place of the home's keys
        #[arg(long, value_name = "FILE", conflicts_with = "address")]
        registration: Option<PathBuf>,
        #[command(flatten)]
        prover: keys::Prover,
        #[command(flatten)]
        sender: Sender,
    },
    /// Give up a seat or a candidacy for good; the stake returns after the unbonding period
    #[command(after_help = "Example:\n  quorate tx exit --home net/node4")]
    Exit(Owned),
    /// Stand for election as a proposer of an lbft chain; the node must be registered
    #[command(after_help = "Example:\n  quorate tx campaign --home net/node4")]
    Campaign(Owned),
}

/// A node, and its owner.
#[derive(Debug, clap::Args)]
pub(crate) struct Owned {
    /// The node's identity key, in hex [default: the home's]
    #[arg(long, value_name = "KEY", value_parser = parse_public_key)]
    identity: Option<[u8; 32]>,
    #[command(flatten)]
    sender: Sender,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Sender {
    /// The file of the account's key [default: the home's]
    #[arg(long = "key", value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// The transaction's nonce [default: the account's next]
    #[arg(long)]
    nonce: Option<u64>,
    /// Return once the node has accepted it, without waiting for the commit
    #[arg(long)]
    no_wait: bool,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    output: Output,
}

pub(super) async fn run(command: Command) -> Result<()> {
    match command {
        Command::Transfer { to, amount, sender } => {
            (sender.send(|_, _| Ok(Action::Transfer { to, amount }))).await
        }
        Command::Put { key, value, sender } => {
            let (key, value) = (key.into(), value.into());
            sender.send(|_, _| Ok(Action::Put { key, value })).await
        }
        Command::Register {
            stake,
            registration,
            prover,
            sender,
        } => {
            let register = |chain_id: &str, owner| {
                let registration = Box::new(match registration {
                    Some(path) => Registration::load(&path)?,
                    None => {
                        prover.prove(&sender.target.home("--registration")?, chain_id, owner)?
                    }
                });
                Ok(Action::Register {
                    registration,
                    stake,
                })
            };
            sender.send(register).await
        }
        Command::Exit(node) => node.send(|identity| Action::Exit { identity }).await,
        Command::Campaign(node) => node.send(|identity| Action::Campaign { identity }).await,
    }
}

impl Owned {
    async fn send(self, action: fn([u8; 32]) -> Action) -> Result<()> {
        let identity = match self.identity {
            Some(identity) => identity,
            None => self
                .sender
                .target
                .home("--identity")?
                .identity()?
                .public_key(),
        };
        self.sender.send(|_, _| Ok(action(identity))).await
    }
}

impl Sender {
    /// Submits the action that `make` gives for the chain's name and the sending account.
    async fn send(&self, make: impl FnOnce(&str, [u8; 32]) -> Result<Action>) -> Result<()> {
        let key = match &self.key_file {
            Some(path) => Ed25519Key::load(path)?,
            None => self.target.home("--key")?.account()?,
        };
        let mut node = self.target.connect().await?;
        let request = proto::GetStatusRequest {};
        let status = node.call(async |api| api.get_status(request).await).await?;
        let genesis = Hash(status.genesis_hash[..].try_into()?);
        let action = make(&status.chain_id, key.public_key())?;
        let nonce = match self.nonce {
            Some(nonce) => nonce,
            None => {
                let sender = Bytes::copy_from_slice(&key.public_key());
                let request = proto::GetNonceRequest { sender };
                let nonces = node.call(async |api| api.get_nonce(request).await).await?;
                nonces.next
            }
        };
        let transaction = action.sign(genesis, &key, nonce);
        let (id, wait) = (Hash::of(&transaction), !self.no_wait);
        let request = proto::SubmitRequest { transaction, wait };
        let submitted = node.call(async |api| api.submit(request).await).await;
        let submitted = submitted.map_err(|failure| match failure.is::<NoAnswer>() {
            true => failure.context(format!(
                "transaction {id} may still commit; repeat it with --nonce {nonce}, \
                 so that it cannot commit twice"
            )),
            false => failure,
        });
        let height = submitted?.height;
        let text = match height {
            Some(height) => format!("committed {id} at height {height}"),
            None => format!("accepted {id}"),
        };
        let json = json!({
            "id": id.to_string(),
            "sender": to_hex(key.public_key()),
            "nonce": nonce,
            "committed": height.is_some(),
            "height": height,
        });
        self.output.print(&json, &text)
    }
}
