//! The page's files. They hold no state, so they need no token.

use axum::Router;
use axum::http::header;
use axum::routing::get;

use crate::handle::Handle;

/// Lists the route, the media type and the text of each file.
macro_rules! assets {
    ($($kind:literal: [$($name:literal,)*])*) => {
        &[
            ("/", "text/html; charset=utf-8", include_str!("../../page/index.html")),
            $($((concat!("/", $name), $kind, include_str!(concat!("../../page/", $name))),)*)*
        ]
    };
}

const ASSETS: &[(&str, &str, &str)] = assets! {
    "image/svg+xml": ["icon.svg",]
    "text/css; charset=utf-8": ["map.css", "style.css",]
    "text/javascript; charset=utf-8": [
        "api.js", "details.js", "dom.js", "editor.js", "fields.js", "graph.js", "labels.js",
        "layout.js", "link.js", "lists.js", "main.js", "map.js", "overlays.js", "preview.js",
        "route.js", "scene.js", "search.js", "theme.js", "viewport.js", "widgets.js",
    ]
};

pub(super) fn is_asset(path: &str) -> bool {
    ASSETS.iter().any(|(known, ..)| *known == path)
}

pub(super) fn routes() -> Router<Handle> {
    let add = |router: Router<Handle>, &(path, kind, text): &(&str, &'static str, &'static str)| {
        router.route(path, get(async move || ([(header::CONTENT_TYPE, kind)], text)))
    };
    ASSETS.iter().fold(Router::new(), add)
}
