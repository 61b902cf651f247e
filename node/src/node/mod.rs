//! A running node.

mod handle;
mod peering;
mod shared;
mod tasks;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use quorate_aggsvc::Client;
use quorate_consensus::{Codec, Record};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, watch};
use tokio::task::{JoinHandle, spawn_blocking};
use tokio_util::sync::{CancellationToken, DropGuard};

pub use self::handle::{Finality, NodeHandle, NodeStatus};
pub(crate) use self::shared::Shared;
pub(crate) use self::tasks::{Stopped, Tasks};
use crate::application::Application;
use crate::config::{Genesis, Home, Settings};
use crate::driver::{self, Bls, Keys};
use crate::host::Host;
use crate::metrics::Metrics;
use crate::net::{Chain, Network};
use crate::store::Store;
use crate::wal::Wal;

/// A node that runs on the caller's tokio runtime. Dropping it stops it.
pub struct Node {
    handle: NodeHandle,
    running: JoinHandle<Result<()>>,
    _stop: DropGuard,
}

impl Node {
    /// Locks the home, recovers what it holds, and joins the chain with `application`.
    ///
    /// It returns once the three ports are listening. A port of 0 in `settings` means any free one:
    /// [`NodeHandle::settings`] tells which.
    pub async fn start(
        home: &Home,
        mut settings: Settings,
        application: Arc<dyn Application>,
    ) -> Result<Self> {
        let genesis = home.genesis()?;
        let home_lock = home.lock()?;
        let peer_listener = listen(&mut settings.peer_listen, "peer_listen").await?;
        let grpc_listener = listen(&mut settings.grpc_listen, "grpc_listen").await?;
        let http_listener = listen(&mut settings.http_listen, "http_listen").await?;
        let client = settings.aggsvc_client()?;
        genesis
            .verify_keys(&client)
            .await
            .with_context(|| home.genesis_path().display().to_string())?;

        let home = home.clone();
        let (node, start) =
            spawn_blocking(move || open(&home, home_lock, genesis, settings, application, client))
                .await??;
        let stop = node.stop.clone().drop_guard();
        let handle = NodeHandle(node.clone());
        let mut tasks = Tasks::new(node.clone());
        peering::spawn(&node, peer_listener, &mut tasks);
        driver::spawn(&node, start, &mut tasks)?;
        tasks.task(crate::sync::run(node.clone()));
        tasks.task(crate::http::serve(http_listener, handle.clone()));
        tasks.task(crate::api::serve(grpc_listener, handle.clone()));

        tracing::info!(
            chain = ?node.genesis.chain_id,
            identity = %node.network.me(),
            height = node.committed_height(),
            peers = %node.settings.peer_listen,
            grpc = %node.settings.grpc_listen,
            http = %node.settings.http_listen,
            "started"
        );
        Ok(Self {
            handle,
            running: tokio::spawn(tasks.finish()),
            _stop: stop,
        })
    }

    /// A way to read the chain and the node's state.
    pub fn handle(&self) -> NodeHandle {
        self.handle.clone()
    }

    /// Runs until `signal` completes or the node fails, then finishes the commits under way.
    ///
    /// The home is unlocked on return, unless the caller still holds a [`NodeHandle`].
    pub async fn run_until(self, signal: impl Future<Output = ()>) -> Result<()> {
        const LINGER: Duration = Duration::from_secs(2);
        let stop = self.handle.0.stop.clone();
        stop.run_until_cancelled(signal).await;
        stop.cancel();
        let outcome = self.running.await?;
        // Connections and clients' calls end by themselves, a moment later.
        let give_up = tokio::time::Instant::now() + LINGER;
        while Arc::strong_count(&self.handle.0) > 1 && tokio::time::Instant::now() < give_up {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        outcome
    }

    /// Stops the node, as [`Self::run_until`] does.
    pub async fn stop(self) -> Result<()> {
        self.run_until(async {}).await
    }
}

pub(crate) async fn listen(address: &mut SocketAddr, setting: &str) -> Result<TcpListener> {
    let listener = TcpListener::bind(*address).await.with_context(|| {
        format!(
            "cannot listen on {address}; --{} chooses another address",
            setting.replace('_', "-")
        )
    })?;
    *address = listener.local_addr()?;
    Ok(listener)
}

/// Reads the keys and everything stored.
fn open(
    home: &Home,
    home_lock: File,
    genesis: Genesis,
    settings: Settings,
    application: Arc<dyn Application>,
    client: Client,
) -> Result<(Arc<Shared>, driver::Start)> {
    let config = genesis.consensus_config();
    let identity = home.identity()?;
    let keys = home.validator_key(&settings)?.map(|bls| Keys {
        identity: identity.clone(),
        bls,
    });

    home.expect_signing_record()?;
    let (wal_path, store_path) = (home.wal_path(), home.store_path());
    let (wal, records) = Wal::open(&wal_path)?;
    let records = (records
        .iter()
        .map(|record| Record::decode(record))
        .collect::<Result<_, _>>())
    .with_context(|| format!("cannot read the signing record {}", wal_path.display()))?;
    let store = Store::open(
        &store_path,
        settings.store_cache_bytes,
        &config,
        genesis.committee()?,
    )?;
    let anchor = store.read(|chain| chain.anchor())?;
    let last = anchor.proof.as_ref().map(|proof| &proof.subject.header);
    let (height, epoch) = last.map_or((0, 0), |last| (last.height, last.epoch));
    let host = Host::open(
        application,
        &genesis,
        &settings,
        store.db().clone(),
        client.clone(),
        last,
    )?;

    let stop = CancellationToken::new();
    let metrics = Metrics::new(&client, &config);
    let chain = Chain {
        name: genesis.chain_id.clone(),
        genesis: config.genesis.0,
    };
    let (events, inbox) = mpsc::unbounded_channel();
    let node = Arc::new(Shared {
        network: Network::new(&identity, chain, metrics.traffic.clone(), stop.clone())?,
        bls: Bls::new(client),
        sources: Default::default(),
        committed: watch::Sender::new(height),
        committee: watch::Sender::new(anchor.committee.clone()),
        consensus: Default::default(),
        _home_lock: home_lock,
        genesis,
        settings,
        config,
        store,
        host,
        metrics,
        events,
        stop,
    });

    if let Some(checkpoint) = node.settings.checkpoint
        && let Some(proof) = node
            .store
            .read(|chain| chain.epoch_proof(checkpoint.epoch))?
    {
        node.respect_checkpoint(&proof)?;
    }
    // Evidence that had not reached a block when the node stopped.
    let admissible = epoch.saturating_sub(node.genesis.ledger.evidence_epochs);
    for evidence in node.store.read(|chain| chain.evidence(admissible))? {
        node.report(&evidence)?;
    }
    Ok((
        node,
        driver::Start {
            keys,
            anchor,
            wal,
            records,
            events: inbox,
        },
    ))
}
