mod mempool;
mod snapshots;
mod state;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;

use super::testing::{self, Replica};
use crate::application::{
    Application, BlockInfo, Bls, Chain, Refusal, State, Ticket, Unavailable, require,
};
use crate::config::Settings;

/// Transactions are `SENDER NONCE STEP…`, where a step is `KEY=VALUE`, `KEY=` to delete, `KEY?` to
/// insist that the key is unset, `panic` or `forged`. Sender `!` is urgent.
#[derive(Clone, Default)]
struct Script {
    verified: Arc<AtomicUsize>,
}

fn words(transaction: &[u8]) -> Result<Vec<&str>, Refusal> {
    let text = str::from_utf8(transaction).map_err(Refusal::new)?;
    let words: Vec<_> = text.split(' ').collect();
    require!(words.len() >= 2, "too short");
    Ok(words)
}

impl Application for Script {
    fn name(&self) -> &str {
        "script"
    }

    fn ticket(&self, transaction: &[u8]) -> Result<Ticket, Refusal> {
        let words = words(transaction)?;
        let sender = crate::application::Hash::of(words[0].as_bytes()).0;
        let ticket = Ticket::new(sender, words[1].parse().map_err(Refusal::new)?);
        Ok(match words[0] {
            "!" => ticket.urgent(),
            _ => ticket,
        })
    }

    fn verify(
        &self,
        _: &Chain,
        transactions: &[Bytes],
        _: &Bls,
    ) -> Result<Vec<Result<(), Refusal>>, Unavailable> {
        (self.verified).fetch_add(transactions.len(), Ordering::SeqCst);
        let judge = |bytes: &Bytes| {
            require!(!bytes.ends_with(b"forged"), "forged");
            Ok(())
        };
        Ok(transactions.iter().map(judge).collect())
    }

    fn apply(&self, _: &BlockInfo, transaction: &[u8], state: &mut State) -> Result<(), Refusal> {
        for step in &words(transaction)?[2..] {
            assert_ne!(*step, "panic");
            match step.split_once('=') {
                Some((key, "")) => state.delete(key),
                Some((key, value)) => state.put(key, value)?,
                None => require!(state.get(step.trim_end_matches('?')).is_none(), "{step}"),
            }
        }
        Ok(())
    }
}

fn replica_of(script: Script, change: impl FnOnce(&mut Settings)) -> Replica {
    static GENESIS: std::sync::LazyLock<crate::config::Genesis> = std::sync::LazyLock::new(|| {
        let mut genesis = testing::genesis(1, 0, 1_000);
        genesis.application = "script".into();
        genesis.consensus.max_block_bytes = 128 << 10;
        genesis
    });
    let mut settings = Settings::default();
    change(&mut settings);
    Replica::with_settings(script, &GENESIS, settings)
}

fn replica() -> Replica {
    replica_of(Script::default(), |_| {})
}

fn transactions_of(block: &quorate_consensus::Block) -> Vec<Bytes> {
    super::payload::split(block.payload()).unwrap()
}
