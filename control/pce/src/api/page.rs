//! The page's files. They hold no state, so they need no token.

use axum::Router;
use axum::http::header;
use axum::routing::get;

use crate::handle::Handle;

const SCRIPT: &str = "text/javascript; charset=utf-8";
const ASSETS: [(&str, &str, &str); 8] = [
    ("/", "text/html; charset=utf-8", include_str!("../../page/index.html")),
    ("/icon.svg", "image/svg+xml", include_str!("../../page/icon.svg")),
    ("/style.css", "text/css; charset=utf-8", include_str!("../../page/style.css")),
    ("/main.js", SCRIPT, include_str!("../../page/main.js")),
    ("/dom.js", SCRIPT, include_str!("../../page/dom.js")),
    ("/layout.js", SCRIPT, include_str!("../../page/layout.js")),
    ("/map.js", SCRIPT, include_str!("../../page/map.js")),
    ("/panels.js", SCRIPT, include_str!("../../page/panels.js")),
];

pub(super) fn is_asset(path: &str) -> bool {
    ASSETS.iter().any(|(known, ..)| *known == path)
}

pub(super) fn routes() -> Router<Handle> {
    let add = |router: Router<Handle>, (path, kind, text)| {
        router.route(path, get(async move || ([(header::CONTENT_TYPE, kind)], text)))
    };
    ASSETS.into_iter().fold(Router::new(), add)
}
