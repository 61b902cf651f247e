//! A load of transfers, and the most that signature checks alone would allow.

use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use bytes::Bytes;
use ed25519_zebra::{SigningKey, VerificationKeyBytes, batch};
use quorate_node::application::Hash;
use quorate_node::config::Funding;
use quorate_node::keys::Ed25519Key;
use quorate_node::ledger::Action;
use quorate_proto::node::v1::SubmitBatchRequest;
use rand_chacha_03::ChaCha8Rng;
use rand_chacha_03::rand_core::SeedableRng;
use rayon::prelude::*;
use tokio::task::JoinSet;

use super::Cluster;

/// Each client sends one transfer from each of its accounts, and waits for their commit.
const ACCOUNTS_PER_CLIENT: usize = 256;

/// Signatures a second that all cores batch-verify, 1,024 at a time and each by its own key.
pub fn verification_rate() -> Result<f64> {
    const BATCH: usize = 1024;
    let message = [7; 135];
    let sign = |number: usize| {
        let key = SigningKey::from(Hash::of(&number.to_be_bytes()).0);
        (VerificationKeyBytes::from(&key), key.sign(&message))
    };
    let signed: Vec<_> = (0..BATCH).into_par_iter().map(sign).collect();
    let verify = |_| {
        let mut batch = batch::Verifier::new();
        for &(key, signature) in &signed {
            batch.queue((key, signature, &message));
        }
        batch.verify(ChaCha8Rng::from_seed(rand::random())).is_ok()
    };
    let (start, mut batches) = (Instant::now(), 0);
    while start.elapsed() < Duration::from_secs(1) {
        let round = batches..batches + 4 * super::cores();
        batches = round.end;
        ensure!(round.into_par_iter().all(verify), "a batch failed");
    }
    Ok((batches * BATCH) as f64 / start.elapsed().as_secs_f64())
}

/// Transfers that are signed beforehand, so that the load takes little of the machine.
pub struct Load {
    /// Each client's batches, in order.
    clients: Vec<Vec<Vec<Bytes>>>,
}

impl Load {
    /// Funds `accounts` accounts in genesis, and signs about `count` transfers between them.
    pub fn prepare(cluster: &mut Cluster, accounts: usize, count: usize) -> Result<Self> {
        let key = |number: usize| Ed25519Key::from_seed(&Hash::of(&number.to_be_bytes()).0);
        let keys: Vec<_> = (0..accounts).into_par_iter().map(key).collect();
        let funding = keys.iter().map(|key| Funding {
            account: key.public_key(),
            balance: 1 << 32,
        });
        let genesis = cluster.fund(funding)?.hash();
        let batch = |senders: &[Ed25519Key], nonce| {
            let transfer = |key| {
                let to = keys[rand::random_range(0..accounts)].public_key();
                Action::Transfer { to, amount: 1 }.sign(genesis, key, nonce)
            };
            senders.iter().map(transfer).collect()
        };
        let nonces = 0..count.div_ceil(accounts) as u64 + 4;
        let client = |senders| nonces.clone().map(|nonce| batch(senders, nonce)).collect();
        let clients = keys.par_chunks(ACCOUNTS_PER_CLIENT).map(client).collect();
        Ok(Self { clients })
    }

    /// Spreads the clients over the running nodes. It returns only with a failure.
    pub async fn run(self, cluster: &Cluster) -> Result<std::convert::Infallible> {
        let nodes: Vec<_> = cluster.running().collect();
        let mut clients = JoinSet::new();
        for (batches, &node) in self.clients.into_iter().zip(nodes.iter().cycle()) {
            let mut api = cluster.api(node).await?;
            clients.spawn(async move {
                for transactions in batches {
                    let wait = true;
                    let reply = api.submit_batch(SubmitBatchRequest { transactions, wait });
                    for result in reply.await?.into_inner().results {
                        ensure!(result.height.is_some(), "not committed: {}", result.reason);
                    }
                }
                Ok(())
            });
        }
        clients.join_next().await.transpose()?.transpose()?;
        bail!("the clients ran out of signed transfers")
    }
}
