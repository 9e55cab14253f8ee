//! Serving the API over TLS.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::Result;
use axum::Router;
use tokio::net::TcpListener;
use tracing::warn;
use treesid_operator::{http, printable};

use super::settings::TlsTable;

/// A connection reads the files again after this long, so a renewed certificate needs no restart.
const RELOAD_INTERVAL: Duration = Duration::from_secs(1);

pub(super) fn spawn(listener: TcpListener, routes: Router, files: TlsTable) -> Result<()> {
    let loaded = Mutex::new((files.load()?, Instant::now(), None));
    tokio::spawn(http::serve_with(listener, routes, move |stream| {
        let mut loaded = loaded.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        let (acceptor, loaded_at, last_error) = &mut *loaded;
        if loaded_at.elapsed() >= RELOAD_INTERVAL {
            let error = files.load().map(|new| *acceptor = new).err().map(|it| format!("{it:#}"));
            if let Some(error) = error.as_ref().filter(|_| error != *last_error) {
                warn!("the API keeps its old certificate: {}", printable(error));
            }
            (*loaded_at, *last_error) = (Instant::now(), error);
        }
        acceptor.accept(stream)
    }));
    Ok(())
}
