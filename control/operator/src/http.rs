//! An HTTP server that idle or numerous clients cannot exhaust.

use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

/// Further connections wait in the listen queue.
const MAX_CONNECTIONS: usize = 256;
/// This limits the wait for a request's headers, so it also closes idle connections.
const HEADER_READ_TIMEOUT: Duration = Duration::from_secs(30);

/// Serves `routes` over HTTP/1 until the future is dropped. It holds at most 256 connections, and
/// closes one that takes more than 30 seconds to send a request's headers.
pub async fn serve(listener: TcpListener, routes: axum::Router) {
    let (service, permits) =
        (TowerToHyperService::new(routes), Arc::new(Semaphore::new(MAX_CONNECTIONS)));
    while let Ok(permit) = Arc::clone(&permits).acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEADER_READ_TIMEOUT)
            .serve_connection(TokioIo::new(stream), service.clone());
        tokio::spawn(async move { drop((connection.await, permit)) });
    }
}
