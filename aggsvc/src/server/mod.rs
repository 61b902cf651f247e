//! The sidecar: the engine behind gRPC, with health, reflection and an HTTP port.

mod calls;
mod census;
mod intake;
mod listener;
mod operations;
mod profile;
mod service;

use std::{io, net::SocketAddr, pin::pin, time::Duration};

use futures_util::StreamExt;
use prometheus_client::registry::Registry;
use quorate_proto::aggsvc::v1::{FILE_DESCRIPTOR_SET, aggregator_server::SERVICE_NAME};
use tokio::{net::TcpListener, time::sleep};
use tokio_stream::wrappers::UnixListenerStream;
use tokio_util::sync::CancellationToken;
use tonic::transport::server::{Router, TcpIncoming};
use tonic_health::{ServingStatus, server::HealthReporter};

use self::{
    listener::{Listener, admitted},
    service::AggregatorService,
};
use crate::{
    Address, EngineConfig, ServerTls, SetupError,
    connections::{Bounded, Roster},
    engine::Engine,
    error::root_cause,
    limits::{CONNECTION_WINDOW, MAX_FRAME_BYTES, STREAM_WINDOW},
};

const MAX_CONNECTIONS: usize = 4096;
const MAX_HTTP_CONNECTIONS: usize = 256;
/// For health and reflection, whose requests are outside the memory budget.
const MAX_QUERY_BYTES: usize = 4 << 10;
const MAX_STREAMS_PER_CONNECTION: u32 = 1024;
/// A caller that vanishes without closing is noticed within twice this, and its work dropped.
const KEEPALIVE: Duration = Duration::from_secs(30);
/// While draining, this long without a call lets the last replies reach their callers.
const QUIET_PERIOD: Duration = Duration::from_secs(1);

/// Settings of a [`Server`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ServerConfig {
    /// Where to serve gRPC. Port 0 picks a free one.
    pub listen: Address,
    /// Where to serve `/metrics`, `/healthz` and `/readyz`.
    pub http: Option<Address>,
    /// TLS for gRPC.
    pub tls: Option<ServerTls>,
    /// Permits listening beyond loopback without TLS.
    pub allow_plaintext: bool,
    /// Adds `/debug/pprof/profile` to the HTTP port.
    pub pprof: bool,
    /// How long calls in progress may take to finish after the signal to stop.
    pub drain_timeout: Duration,
    /// Clients are asked to reconnect after this long, which is when they find new replicas.
    pub max_connection_age: Option<Duration>,
    /// The engine.
    pub engine: EngineConfig,
}

impl ServerConfig {
    /// The defaults, on `listen`.
    pub fn new(listen: Address) -> Self {
        Self {
            listen,
            http: None,
            tls: None,
            allow_plaintext: false,
            pprof: false,
            drain_timeout: Duration::from_secs(25),
            max_connection_age: None,
            engine: EngineConfig::default(),
        }
    }
}

/// A sidecar that has passed its self-test and holds its sockets.
///
/// ```
/// use quorate_aggsvc::{Client, ClientConfig, Server, ServerConfig};
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let server = Server::bind(ServerConfig::new("127.0.0.1:0".parse()?)).await?;
/// let mut config = ClientConfig::default();
/// config.addresses = vec![server.address().clone()];
/// config.fallback = false;
/// // It drains and stops once the future that it is given completes.
/// tokio::spawn(server.run(std::future::pending()));
///
/// let info = Client::new(config)?.info().await?;
/// assert!(info.threads >= 1);
/// # Ok(())
/// # }
/// ```
pub struct Server {
    address: Address,
    listener: Listener,
    grpc: Router,
    http: Option<(TcpListener, axum::Router)>,
    service: AggregatorService,
    health: HealthReporter,
    draining: CancellationToken,
    drain_timeout: Duration,
}

impl Server {
    /// Starts the engine, checks it against known answers, and binds the sockets.
    pub async fn bind(config: ServerConfig) -> Result<Self, SetupError> {
        let mut transport = transport(&config)?;
        let engine = Engine::new(&config.engine)?;
        let (backend, threads) = (engine.backend(), engine.threads());
        if !engine.self_test().await {
            return Err(SetupError::new(format!(
                "the {backend} back end failed its self-test; try --backend blst"
            )));
        }
        let mut registry = Registry::with_prefix("aggsvc");
        let service = AggregatorService::new(engine, &mut registry);

        let (health, health_service) = tonic_health::server::health_reporter();
        health
            .set_service_status(SERVICE_NAME, ServingStatus::Serving)
            .await;
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(FILE_DESCRIPTOR_SET)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let grpc = transport
            .add_service(service.clone())
            .add_service(health_service.max_decoding_message_size(MAX_QUERY_BYTES))
            .add_service(
                reflection()
                    .build_v1()
                    .map_err(SetupError::new)?
                    .max_decoding_message_size(MAX_QUERY_BYTES),
            )
            .add_service(
                reflection()
                    .build_v1alpha()
                    .map_err(SetupError::new)?
                    .max_decoding_message_size(MAX_QUERY_BYTES),
            );

        let draining = CancellationToken::new();
        let http = match &config.http {
            Some(address) => Some((
                bind_http(address).await?,
                operations::routes(registry, draining.clone(), config.pprof),
            )),
            None if config.pprof => return Err(SetupError::new("--pprof needs --http")),
            None => None,
        };
        let (listener, address) = Listener::bind(&config).await?;
        let server = Self {
            address,
            listener,
            grpc,
            http,
            service,
            health,
            draining,
            drain_timeout: config.drain_timeout,
        };
        let http = server.http_address().map(tracing::field::display);
        tracing::info!(address = %server.address, http, %backend, threads, tls = config.tls.is_some(), "listening");
        Ok(server)
    }

    /// Where gRPC is served, with the real port.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// Where HTTP is served, with the real port.
    pub fn http_address(&self) -> Option<SocketAddr> {
        self.http.as_ref()?.0.local_addr().ok()
    }

    /// Serves until `shutdown` completes, then turns new callers away and finishes the calls in progress.
    pub async fn run(self, shutdown: impl Future<Output = ()>) -> io::Result<()> {
        let Self {
            listener,
            grpc,
            http,
            service,
            health,
            draining,
            drain_timeout,
            ..
        } = self;
        let stop = draining.cancelled();
        let roster = &mut Roster::new(MAX_CONNECTIONS);
        let grpc = async {
            match listener {
                Listener::Tcp(listener) => {
                    let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
                    grpc.serve_with_incoming_shutdown(admitted(incoming, roster), stop)
                        .await
                }
                Listener::Unix(listener, file) => {
                    // The file goes with the listener, at the start of the drain: by its end a successor may own the path.
                    let incoming = UnixListenerStream::new(listener).inspect(move |_| {
                        let _owned = &file;
                    });
                    grpc.serve_with_incoming_shutdown(admitted(incoming, roster), stop)
                        .await
                }
            }
        };
        let http = async {
            match http {
                Some((listener, routes)) => {
                    axum::serve(Bounded::new(listener, MAX_HTTP_CONNECTIONS), routes).await
                }
                None => std::future::pending().await,
            }
        };
        let drain = async {
            shutdown.await;
            tracing::info!("draining");
            for name in ["", SERVICE_NAME] {
                health
                    .set_service_status(name, ServingStatus::NotServing)
                    .await;
            }
            draining.cancel();
            if tokio::time::timeout(drain_timeout, quiet(&service))
                .await
                .is_err()
            {
                tracing::warn!("stopping with calls unanswered");
            }
        };
        // The gRPC server alone would wait for ever on a health watch, or on a client that is frozen.
        tokio::select! {
            outcome = pin!(grpc) => outcome.map_err(io::Error::other),
            outcome = http => outcome,
            () = drain => Ok(()),
        }
    }
}

async fn quiet(service: &AggregatorService) {
    const LOOKS: u32 = 20;
    let mut idle_looks = 0;
    while idle_looks < LOOKS {
        sleep(QUIET_PERIOD / LOOKS).await;
        idle_looks = if service.is_idle() { idle_looks + 1 } else { 0 };
    }
}

fn transport(config: &ServerConfig) -> Result<tonic::transport::Server, SetupError> {
    let mut transport = tonic::transport::Server::builder()
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(MAX_FRAME_BYTES)
        .max_concurrent_streams(MAX_STREAMS_PER_CONNECTION)
        // A client that fails over cancels all its calls at once; that is no reason to cut it off.
        .http2_max_pending_accept_reset_streams(Some(MAX_STREAMS_PER_CONNECTION as usize))
        .http2_keepalive_interval(Some(KEEPALIVE))
        .http2_keepalive_timeout(Some(KEEPALIVE));
    if let Some(age) = config.max_connection_age {
        transport = transport.max_connection_age(age);
    }
    let Some(tls) = &config.tls else {
        return Ok(transport);
    };
    transport.tls_config(tls.load()?).map_err(|error| {
        SetupError::new(format!(
            "cannot use {} with {}: {}",
            tls.cert.display(),
            tls.key.display(),
            root_cause(&error)
        ))
    })
}

async fn bind_http(address: &Address) -> Result<TcpListener, SetupError> {
    let crate::address::Socket::Tcp {
        authority,
        tls: None | Some(false),
    } = &address.socket
    else {
        return Err(SetupError::new(format!(
            "--http takes HOST:PORT, not {address}"
        )));
    };
    TcpListener::bind(authority).await.map_err(|error| {
        SetupError::new(format!(
            "cannot listen on {address}: {error}; choose another address with --http"
        ))
    })
}
