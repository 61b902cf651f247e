//! The HTTP port: metrics, liveness, readiness and profiles.

use std::sync::Arc;

use axum::{
    Router,
    extract::State,
    http::{StatusCode, header},
    response::IntoResponse,
    routing::get,
};
use prometheus_client::{encoding::text::encode, registry::Registry};
use tokio_util::sync::CancellationToken;

use super::profile;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// Served only once the self-test has passed, so ready means not draining.
pub(super) fn routes(registry: Registry, draining: CancellationToken, pprof: bool) -> Router {
    let routes = Router::new()
        .route("/metrics", get(metrics).with_state(Arc::new(registry)))
        .route("/healthz", get("alive\n"))
        .route("/readyz", get(readiness).with_state(draining));
    if pprof {
        routes.route("/debug/pprof/profile", get(profile::serve))
    } else {
        routes
    }
}

async fn metrics(State(registry): State<Arc<Registry>>) -> Result<impl IntoResponse, StatusCode> {
    let mut text = String::new();
    encode(&mut text, &registry).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok(([(header::CONTENT_TYPE, OPEN_METRICS)], text))
}

async fn readiness(State(draining): State<CancellationToken>) -> impl IntoResponse {
    match draining.is_cancelled() {
        true => (StatusCode::SERVICE_UNAVAILABLE, "draining\n"),
        false => (StatusCode::OK, "ready\n"),
    }
}
