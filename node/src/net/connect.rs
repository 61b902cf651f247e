//! Accepting and dialling.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep, timeout};

use super::{Handler, Network, PeerId, hello};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// Past this many unfinished handshakes the oldest is cut, so that idle sockets lock nobody out.
const MAX_HANDSHAKES: usize = 256;
const FIRST_RETRY: Duration = Duration::from_millis(50);
const LAST_RETRY: Duration = Duration::from_secs(2);
const WARNING_GAP: Duration = Duration::from_secs(5);

impl Network {
    /// Accepts connections until the node stops.
    pub async fn listen(self: Arc<Self>, listener: TcpListener, handler: Arc<dyn Handler>) {
        let mut handshakes = VecDeque::<AbortHandle>::new();
        let next_warning = Arc::new(Mutex::new(Instant::now()));
        while let Some(accepted) = self.stop.run_until_cancelled(listener.accept()).await {
            let Ok((socket, address)) =
                accepted.inspect_err(|error| tracing::warn!("cannot accept a peer: {error}"))
            else {
                sleep(LAST_RETRY).await;
                continue;
            };
            handshakes.retain(|handshake| !handshake.is_finished());
            if handshakes.len() >= MAX_HANDSHAKES
                && let Some(oldest) = handshakes.pop_front()
            {
                oldest.abort();
            }
            let (network, handler, next_warning) =
                (self.clone(), handler.clone(), next_warning.clone());
            let handshake = tokio::spawn(async move {
                if let Err(error) = network.answer(socket, &handler).await {
                    report_refusal(address, &error, &next_warning);
                }
            });
            handshakes.push_back(handshake.abort_handle());
        }
        handshakes.iter().for_each(AbortHandle::abort);
    }

    async fn answer(self: &Arc<Self>, socket: TcpStream, handler: &Arc<dyn Handler>) -> Result<()> {
        let handshake = async {
            let (id, mut stream) = self.tls.accept(socket).await?;
            hello::exchange(&mut stream, &self.chain).await?;
            self.admit(id, false, stream, handler)
        };
        timeout(HANDSHAKE_TIMEOUT, handshake)
            .await
            .context("the handshake timed out")?
    }

    /// Dials `id` whenever it is not connected.
    pub(super) async fn keep_dialling(
        self: Arc<Self>,
        id: PeerId,
        addresses: Vec<String>,
        handler: Arc<dyn Handler>,
    ) {
        let mut pause = FIRST_RETRY;
        let mut reported = vec![String::new(); addresses.len()];
        for (index, address) in addresses.iter().enumerate().cycle() {
            while let Some(peer) = self.peer(&id).filter(|peer| !peer.is_closed()) {
                let since = Instant::now();
                peer.closed().await;
                if since.elapsed() > LAST_RETRY {
                    pause = FIRST_RETRY;
                }
                sleep(pause).await;
            }
            if !self.table().is_banned(&id)
                && let Err(error) = self.dial(id, address, &handler).await
            {
                let cause = format!("{error:#}");
                if cause != reported[index] {
                    if error.is::<std::io::Error>() {
                        tracing::info!(peer = %id, ?address, "cannot connect yet: {cause}");
                    } else {
                        tracing::warn!(peer = %id, ?address, "refused a peer: {cause}");
                    }
                    reported[index] = cause;
                }
            }
            sleep(pause.mul_f64(rand::random_range(0.5..1.0))).await;
            pause = LAST_RETRY.min(pause * 2);
        }
    }

    async fn dial(
        self: &Arc<Self>,
        id: PeerId,
        address: &str,
        handler: &Arc<dyn Handler>,
    ) -> Result<()> {
        let handshake = async {
            let mut stream = self.tls.connect(address, id).await?;
            hello::exchange(&mut stream, &self.chain).await?;
            self.admit(id, true, stream, handler)
        };
        timeout(HANDSHAKE_TIMEOUT, handshake)
            .await
            .context("the handshake timed out")?
    }
}

/// Anyone can cause a refusal, so only a wrong genesis is a warning, and not every time.
fn report_refusal(address: SocketAddr, error: &anyhow::Error, next_warning: &Mutex<Instant>) {
    let mut next_warning = crate::lock(next_warning);
    if error.is::<hello::OtherGenesis>() && Instant::now() >= *next_warning {
        *next_warning = Instant::now() + WARNING_GAP;
        tracing::warn!(%address, "refused a peer: {error:#}");
    } else {
        tracing::debug!(%address, "refused a peer: {error:#}");
    }
}
