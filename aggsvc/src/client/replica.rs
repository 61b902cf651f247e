//! One sidecar: its connection, its load, and whether it is fit to be called.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU32, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use quorate_proto::aggsvc::v1::GetInfoRequest;
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};
use tonic::{
    Code, Status,
    transport::{ClientTlsConfig, Endpoint},
};

use super::call::Stub;
use crate::{
    Address, SetupError,
    address::Socket,
    engine::cost::Cost,
    error::root_cause,
    limits::{CONNECTION_WINDOW, MAX_FRAME_BYTES, MAX_REQUEST_BYTES, STREAM_WINDOW},
};

const PROBE_INTERVAL: Duration = Duration::from_millis(250);
/// A replica that answers probes but fails calls rests twice as long each time, up to 32 s.
const MAX_REST_DOUBLINGS: u32 = 7;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// A connection that is silent for twice this long is replaced.
const KEEPALIVE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Health {
    Up,
    Down,
    /// Caught in a lie, and never called again.
    Abandoned,
}

pub(super) struct Replica {
    pub(super) address: Address,
    pub(super) stub: Stub,
    timeout: Duration,
    health: watch::Sender<Health>,
    backend: watch::Sender<Option<String>>,
    outstanding: AtomicU64,
    /// A moving average over small calls.
    latency_micros: AtomicU64,
    /// Times it has gone down since it last answered a real call.
    failures: AtomicU32,
}

impl Replica {
    /// Connects on first use, and again whenever the connection is lost.
    pub(super) fn new(
        address: Address,
        tls: Option<&ClientTlsConfig>,
        timeout: Duration,
    ) -> Result<Self, SetupError> {
        let endpoint = endpoint(&address, tls)
            .map_err(|cause| SetupError::new(format!("sidecar {address}: {cause}")))?;
        let channel = endpoint
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(KEEPALIVE)
            .keep_alive_timeout(KEEPALIVE)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .max_frame_size(MAX_FRAME_BYTES)
            .connect_lazy();
        Ok(Self {
            address,
            // A certificate holds its request's messages, and its bitmaps besides.
            stub: Stub::new(channel).max_decoding_message_size(2 * MAX_REQUEST_BYTES),
            timeout,
            health: watch::Sender::new(Health::Up),
            backend: watch::Sender::new(None),
            outstanding: AtomicU64::new(0),
            latency_micros: AtomicU64::new(0),
            failures: AtomicU32::new(0),
        })
    }

    pub(super) fn is_up(&self) -> bool {
        *self.health.borrow() == Health::Up
    }

    pub(super) fn is_abandoned(&self) -> bool {
        *self.health.borrow() == Health::Abandoned
    }

    pub(super) fn backend(&self) -> Option<String> {
        self.backend.borrow().clone()
    }

    pub(super) fn outstanding(&self) -> Cost {
        self.outstanding.load(Relaxed)
    }

    /// Counts `cost` as outstanding until the result is dropped.
    pub(super) fn take_on(&self, cost: Cost) -> Load<'_> {
        self.outstanding.fetch_add(cost, Relaxed);
        Load {
            replica: self,
            cost,
        }
    }

    /// How long a trivial call may take. A replica that has been slow gets up to twice as long:
    /// leaving it would only move its load onto a machine that may be just as busy.
    pub(super) fn patience(&self) -> Duration {
        self.timeout
            + self
                .timeout
                .min(Duration::from_micros(4 * self.latency_micros.load(Relaxed)))
    }

    pub(super) fn answered(&self, small_call_took: Option<Duration>) {
        self.failures.store(0, Relaxed);
        if let Some(took) = small_call_took {
            let average = self.latency_micros.load(Relaxed);
            self.latency_micros
                .store((7 * average + took.as_micros() as u64) / 8, Relaxed);
        }
    }

    pub(super) async fn gone_down(&self) {
        self.health
            .subscribe()
            .wait_for(|health| *health != Health::Up)
            .await
            .ok();
    }

    pub(super) fn mark_down(&self, cause: &str) {
        if self.change(Health::Up, Health::Down) {
            self.failures.fetch_add(1, Relaxed);
            tracing::warn!(sidecar = %self.address, cause, "sidecar is down");
        }
    }

    pub(super) fn abandon(&self) {
        if self.health.send_replace(Health::Abandoned) != Health::Abandoned {
            tracing::error!(sidecar = %self.address, "audit caught the sidecar in a lie; it is abandoned until restart");
        }
    }

    fn change(&self, from: Health, to: Health) -> bool {
        self.health.send_if_modified(|health| {
            let applies = *health == from;
            if applies {
                *health = to;
            }
            applies
        })
    }

    /// Probes the replica, so that a hang is noticed during long calls and between calls, and a
    /// recovery without risking a call.
    pub(super) async fn monitor(self: Arc<Self>) {
        while !self.is_abandoned() {
            let was_up = self.is_up();
            if !was_up {
                let doublings = self
                    .failures
                    .load(Relaxed)
                    .saturating_sub(1)
                    .min(MAX_REST_DOUBLINGS);
                sleep(PROBE_INTERVAL * ((1 << doublings) - 1)).await;
            }
            match timeout(
                self.patience(),
                self.stub.clone().get_info(GetInfoRequest {}),
            )
            .await
            {
                Ok(Ok(info)) => {
                    self.backend.send_replace(Some(info.into_inner().backend));
                    if !was_up && self.change(Health::Down, Health::Up) {
                        tracing::info!(sidecar = %self.address, "sidecar is back");
                    }
                }
                // Full, but alive.
                Ok(Err(status)) if status.code() == Code::ResourceExhausted => {}
                Ok(Err(status)) => self.mark_down(&describe(&status)),
                Err(_) => self.mark_down("no answer to a probe"),
            }
            sleep(PROBE_INTERVAL).await;
        }
    }
}

pub(super) struct Load<'a> {
    replica: &'a Replica,
    cost: Cost,
}

impl Drop for Load<'_> {
    fn drop(&mut self) {
        self.replica.outstanding.fetch_sub(self.cost, Relaxed);
    }
}

pub(super) fn describe(status: &Status) -> String {
    match std::error::Error::source(status) {
        Some(source) => root_cause(source),
        None => format!("{:?}: {}", status.code(), status.message()),
    }
}

fn endpoint(address: &Address, tls: Option<&ClientTlsConfig>) -> Result<Endpoint, String> {
    let endpoint = match (&address.socket, tls) {
        (Socket::Unix(path), _) => Endpoint::from_shared(format!("unix://{}", path.display())),
        (
            Socket::Tcp {
                tls: Some(true), ..
            },
            None,
        ) => return Err("https needs --aggsvc-ca".into()),
        (
            Socket::Tcp {
                authority,
                tls: None | Some(true),
            },
            Some(tls),
        ) => Endpoint::from_shared(format!("https://{authority}"))
            .and_then(|endpoint| endpoint.tls_config(tls.clone())),
        (Socket::Tcp { authority, .. }, _) => {
            let is_loopback = authority.starts_with("localhost:")
                || authority
                    .parse::<std::net::SocketAddr>()
                    .is_ok_and(|socket| socket.ip().is_loopback());
            if !is_loopback {
                tracing::warn!(sidecar = %address, "no TLS to this sidecar: whoever controls the link can forge verdicts");
            }
            Endpoint::from_shared(format!("http://{authority}"))
        }
    };
    endpoint.map_err(|error| root_cause(&error))
}
