//! Catching up from peers. Nothing downloaded counts until a verified proof shows it committed, and
//! the consensus is paused only with such a proof in hand.

mod fast;
mod full;
mod serve;
mod sources;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use quorate_consensus::{Certificate, Committee, Input, PeerId};
use tokio::sync::oneshot;

pub(crate) use self::serve::Server;
#[cfg(test)]
pub(crate) use self::serve::answer;
pub(crate) use self::sources::Sources;
use crate::driver::{Commit, Event};
use crate::node::{Shared, Stopped};

const RETRY_PAUSE: Duration = Duration::from_millis(250);

/// Why a download ended early.
enum Failure {
    /// The peer sent what no correct node sends, or stalled.
    Faulty(PeerId, anyhow::Error),
    /// The peer has left, or does not hold what was asked for.
    Unhelpful(PeerId, &'static str),
    /// This node cannot go on.
    Fatal(anyhow::Error),
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self::Fatal(error)
    }
}

trait OrBlame<T> {
    fn or_blame(self, peer: PeerId) -> Result<T, Failure>;
}

impl<T, E: Into<anyhow::Error>> OrBlame<T> for Result<T, E> {
    fn or_blame(self, peer: PeerId) -> Result<T, Failure> {
        self.map_err(|error| Failure::Faulty(peer, error.into()))
    }
}

/// Downloads whenever a peer claims blocks that the consensus cannot fetch by itself.
pub(crate) async fn run(node: Arc<Shared>) -> Result<()> {
    loop {
        let source = node.sources.wait_for_one(&node).await;
        let mut session = Session {
            node: &node,
            paused: false,
        };
        let outcome = match node.settings.fast_sync && node.committed_height() == 0 {
            true => fast::download(&mut session, source).await,
            false => full::download(&mut session, source).await,
        };
        match outcome {
            Ok(()) => {}
            Err(Failure::Fatal(error)) => return Err(error),
            Err(Failure::Faulty(peer, error)) => {
                node.sources.demote(peer);
                node.network.ban(peer, &error);
            }
            Err(Failure::Unhelpful(peer, reason)) => {
                if node.sources.demote(peer).is_power_of_two() {
                    tracing::warn!(%peer, height = node.committed_height(), "cannot sync from a peer: {reason}");
                }
            }
        }
        session.resume()?;
    }
}

struct Session<'a> {
    node: &'a Arc<Shared>,
    paused: bool,
}

impl Session<'_> {
    /// Pauses the consensus, and returns once its commits and `download` are on disk.
    async fn commit(&mut self, download: Option<Commit>) -> Result<()> {
        self.paused = true;
        let (done, finished) = oneshot::channel();
        self.node.tell(Event::Download(download, done));
        finished.await.context(Stopped)
    }

    fn resume(&mut self) -> Result<()> {
        if std::mem::take(&mut self.paused) && !self.node.awaits_checkpoint() {
            let anchor = self.node.store.read(|chain| chain.anchor())?;
            tracing::info!(
                height = self.node.committed_height(),
                "the consensus resumes after a download"
            );
            self.node
                .tell(Event::Input(Input::Resume(Box::new(anchor))));
        }
        Ok(())
    }
}

/// Checks what `peer` sent in one batch, waiting out any outage.
async fn verify(
    node: &Shared,
    peer: PeerId,
    committee: &Committee,
    certificates: &[Certificate],
) -> Result<(), Failure> {
    loop {
        match node.bls.all_valid(committee, certificates).await {
            Ok(true) => return Ok(()),
            Ok(false) => {
                return Err(Failure::Faulty(
                    peer,
                    anyhow::anyhow!("it served a forged certificate"),
                ));
            }
            Err(error) => tracing::warn!("downloaded certificates went unjudged: {error:#}"),
        }
        tokio::time::sleep(RETRY_PAUSE).await;
    }
}
