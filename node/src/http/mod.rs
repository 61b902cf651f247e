//! The HTTP port: the stable JSON routes, metrics, health checks and the status page.

mod assets;
mod explorer;
mod feed;
mod v1;

use std::sync::Arc;

use anyhow::Result;
use axum::extract::State;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use quorate_aggsvc::connections::Bounded;
use serde_json::json;
use tokio::net::TcpListener;
use tokio::sync::Mutex;

use crate::node::NodeHandle;

const MAX_CONNECTIONS: usize = 256;
/// Only the node's own files run, and no text can be turned into markup.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(crate) async fn serve(listener: TcpListener, node: NodeHandle) -> Result<()> {
    let unknown = async || Refusal::not_found("no such route: try / or /v1/status".into());
    let routes = Router::new()
        .route("/metrics", get(metrics).with_state(Lane::new(&node)))
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(ready).with_state(Lane::new(&node)))
        .merge(v1::routes(&node))
        .merge(assets::routes())
        .merge(feed::routes(&node))
        .merge(explorer::routes(&node))
        .fallback(unknown)
        .layer(axum::middleware::map_response(add_browser_rules));
    Ok(axum::serve(Bounded::new(listener, MAX_CONNECTIONS), routes).await?)
}

async fn add_browser_rules(mut response: Response) -> Response {
    let rules = [
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    for (name, value) in rules {
        (response.headers_mut()).insert(name, HeaderValue::from_static(value));
    }
    response
}

/// Runs a route's work one request at a time, off the threads that the consensus runs on. However
/// many callers it has, a lane takes one thread, and holds up no other lane.
#[derive(Clone)]
struct Lane<Memory = ()> {
    node: NodeHandle,
    memory: Arc<Mutex<Memory>>,
}

impl<Memory: Default + Send + 'static> Lane<Memory> {
    fn new(node: &NodeHandle) -> Self {
        Self {
            node: node.clone(),
            memory: Arc::default(),
        }
    }

    async fn run<T: Send + 'static>(
        self,
        work: impl FnOnce(&NodeHandle, &mut Memory) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        // The turn goes with the work, so a caller that hangs up does not let the next in early.
        let mut turn = self.memory.lock_owned().await;
        let work = tokio::task::spawn_blocking(move || work(&self.node, &mut turn));
        work.await.map_err(anyhow::Error::new)?
    }
}

struct Refusal(StatusCode, String);

impl Refusal {
    fn not_found(reason: String) -> Self {
        Self(StatusCode::NOT_FOUND, reason)
    }

    fn no_block(height: u64) -> Self {
        let reason = format!("this node holds no committed block at height {height}");
        Self::not_found(reason)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1 }))).into_response()
    }
}

impl From<anyhow::Error> for Refusal {
    fn from(error: anyhow::Error) -> Self {
        Self(StatusCode::INTERNAL_SERVER_ERROR, format!("{error:#}"))
    }
}

fn number(name: &str, text: &str) -> Result<u64, Refusal> {
    let refusal = |_| {
        Refusal(
            StatusCode::BAD_REQUEST,
            format!("the {name} {text:?} is not a number from 0 to {}", u64::MAX),
        )
    };
    text.parse().map_err(refusal)
}

/// Call it inside a lane: it encodes the value there and then.
fn json_reply(value: impl serde::Serialize) -> Result<Response, Refusal> {
    Ok(Json(value).into_response())
}

async fn metrics(State(lane): State<Lane>) -> Result<impl IntoResponse, Refusal> {
    let text = lane.run(|node, ()| Ok(crate::metrics::render(node)?));
    Ok(([(header::CONTENT_TYPE, OPEN_METRICS)], text.await?))
}

async fn ready(State(lane): State<Lane>) -> Result<(StatusCode, &'static str), Refusal> {
    let status = lane.run(|node, ()| Ok(node.status()?)).await?;
    Ok(match (status.ready, status.syncing) {
        (true, _) => (StatusCode::OK, "ready\n"),
        (_, true) => (StatusCode::SERVICE_UNAVAILABLE, "syncing\n"),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "waiting for peers\n"),
    })
}
