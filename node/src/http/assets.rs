//! The status page's files, compiled into the binary.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

/// Serves each named file of `page/` under `/ui/`.
macro_rules! serve {
    ($routes:expr, $kind:literal: $($name:literal),+) => {
        $routes$(.route(
            concat!("/ui/", $name),
            get(([(CONTENT_TYPE, $kind)], include_str!(concat!("page/", $name)))),
        ))+
    };
}

pub(super) fn routes() -> Router {
    let index = axum::response::Html(include_str!("page/index.html"));
    let routes = Router::new().route("/", get(index));
    let routes = serve!(routes, "image/svg+xml": "icon.svg");
    let routes = serve!(routes, "text/css; charset=utf-8": "style.css");
    serve!(routes, "text/javascript; charset=utf-8":
        "api.js", "block.js", "charts.js", "dom.js", "format.js", "health.js", "main.js",
        "overview.js", "pipeline.js", "proposers.js", "protocols.js", "validators.js")
}
