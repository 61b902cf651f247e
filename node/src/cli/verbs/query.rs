//! `quorate query`.

use anyhow::{Context, Result, ensure};
use quorate_consensus::{Codec, Hash, Header};
use quorate_proto::node::v1 as proto;
use serde_json::json;

use super::connection::Target;
use super::parse_public_key;
use crate::StateProof;
use crate::cli::output::Output;
use crate::config::files::{parse_hex, to_hex};
use crate::ledger::{Entry, balance_key, read_balance};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  quorate query balance --home net/node0
  quorate query key greeting --node 127.0.0.1:26611 --prove --json")]
pub(crate) struct Args {
    #[command(subcommand)]
    subject: Subject,
    /// Read the state after this block [default: the latest]
    #[arg(long, global = true)]
    height: Option<u64>,
    /// Also print the Merkle proof, which is checked in any case
    #[arg(long, global = true)]
    prove: bool,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    output: Output,
}

#[derive(Debug, clap::Subcommand)]
enum Subject {
    /// An account's balance
    #[command(alias = "account")]
    #[command(after_help = "Example:\n  quorate query balance $ACCOUNT --home net/node0")]
    Balance {
        /// The account, in hex [default: the home's]
        #[arg(value_parser = parse_public_key)]
        account: Option<[u8; 32]>,
    },
    /// A value written by `tx put`
    #[command(after_help = "Example:\n  quorate query key greeting --home net/node0")]
    Key {
        /// Its key
        key: String,
    },
    /// Any key of the state, under any application
    #[command(after_help = "Example:\n  quorate query state 0x7072696e746572 --home net/node0")]
    State {
        /// The key, in hex
        key: String,
    },
}

pub(super) async fn run(args: Args) -> Result<()> {
    let key = match &args.subject {
        Subject::Balance { account } => balance_key(&match account {
            Some(account) => *account,
            None => args.target.home("an account")?.account()?.public_key(),
        }),
        Subject::Key { key } => Entry::state_key(key.as_bytes()),
        Subject::State { key } => parse_hex(key).context("the key")?,
    };
    let request = proto::QueryRequest {
        key: key.clone().into(),
        height: args.height,
        prove: true,
    };
    let mut node = args.target.connect().await?;
    let answer = node.call(async |api| api.query(request).await).await?;
    let block = check(&answer, &key, args.height).context("the node's answer is wrong")?;

    let stored = answer.value.as_deref();
    let mut json = json!({
        "height": answer.height,
        "block_hash": block.map(|hash| hash.to_string()),
        "state_root": to_hex(&answer.state_root),
        "found": stored.is_some(),
        "proof_valid": true,
    });
    let mut text = match args.subject {
        Subject::Balance { .. } => {
            let balance = stored.map_or(Some(0), read_balance);
            json["balance"] = balance.context("the value is not a balance")?.into();
            json["balance"].to_string()
        }
        Subject::Key { .. } => {
            let entry = stored.map(|stored| Entry::read(stored).context("not a ledger entry"));
            let entry = entry.transpose()?;
            let value = entry.as_ref().map(|entry| &entry.value[..]);
            let as_text = value.and_then(|value| str::from_utf8(value).ok());
            json["owner"] = entry.as_ref().map(|entry| to_hex(entry.owner)).into();
            json["value"] = as_text.into();
            json["value_hex"] = value.map(to_hex).into();
            (as_text.map(String::from).or(value.map(to_hex))).unwrap_or("no value".into())
        }
        Subject::State { .. } => {
            json["value_hex"] = stored.map(to_hex).into();
            stored.map_or("no value".into(), to_hex)
        }
    };
    if args.prove {
        let (root, proof) = (to_hex(&answer.state_root), to_hex(&answer.proof));
        text += &format!(
            "\nproved at height {} under state root {root}",
            answer.height
        );
        text += &format!("\nproof {proof}");
        json["proof"] = proof.into();
        json["state_key"] = to_hex(key).into();
    }
    args.output.print(&json, &text)
}

/// Follows the proof to the state root, and the root to a block. Returns that block's hash.
fn check(answer: &proto::QueryResponse, key: &[u8], height: Option<u64>) -> Result<Option<Hash>> {
    ensure!(
        height.is_none_or(|height| height == answer.height),
        "it is for another height"
    );
    let root = Hash(answer.state_root[..].try_into()?);
    StateProof(answer.proof.clone()).verify(root, key, answer.value.as_deref())?;
    if answer.height == 0 {
        return Ok(None);
    }
    let header = Header::decode(&answer.header).context("its header")?;
    ensure!(
        (header.height, header.state_root) == (answer.height, root),
        "its block has another state root"
    );
    Ok(Some(header.hash()))
}
