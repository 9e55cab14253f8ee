//! An HTTP server that idle or numerous clients cannot exhaust.

use std::future::ready;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;

/// Further connections wait in the listen queue.
const MAX_CONNECTIONS: usize = 256;
/// This limits the wait for a request's headers, so it also closes idle connections.
const HEADER_READ_TIMEOUT: Duration = Duration::from_secs(30);

/// Serves `routes` over HTTP/1 until the future is dropped. It holds at most 256 connections, and
/// closes one that takes more than 30 seconds to send a request's headers.
pub async fn serve(listener: TcpListener, routes: axum::Router) {
    serve_with(listener, routes, |stream| ready(Ok(stream))).await
}

/// Does what [`serve`] does, but first passes each connection through `handshake`, such as that of
/// TLS. The handshake has 30 seconds too.
pub async fn serve_with<S, F>(
    listener: TcpListener,
    routes: axum::Router,
    handshake: impl Fn(TcpStream) -> F,
) where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    F: Future<Output = io::Result<S>> + Send + 'static,
{
    let (service, permits) =
        (TowerToHyperService::new(routes), Arc::new(Semaphore::new(MAX_CONNECTIONS)));
    while let Ok(permit) = Arc::clone(&permits).acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        let (handshake, service) = (handshake(stream), service.clone());
        tokio::spawn(async move {
            let Ok(Ok(stream)) = timeout(HEADER_READ_TIMEOUT, handshake).await else { return };
            let connection = http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(HEADER_READ_TIMEOUT)
                .serve_connection(TokioIo::new(stream), service);
            drop((connection.await, permit))
        });
    }
}
