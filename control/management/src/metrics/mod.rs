//! The HTTP server that `[metrics]` configures. It serves `/metrics` for Prometheus, `/health` and
//! `/ready`.

mod families;
mod live_live;
mod membership;
mod mvpn;

use std::io;
use std::net::SocketAddr;

use axum::http::{StatusCode, header};
use axum::routing::get;
use tokio::net::TcpSocket;
use tokio::task::JoinHandle;
use treesid_operator::metrics::CONTENT_TYPE;

pub use self::families::Snapshot;
use crate::call::{Caller, Command, Route, call};
use crate::messages::{Answer, Response};

/// A running metrics server. Dropping it stops the listener.
pub struct Server {
    pub address: SocketAddr,
    task: JoinHandle<()>,
}

impl Server {
    /// Listens at `address`, and passes each request to the control loop through `calls`. It must
    /// be called inside a Tokio runtime.
    pub fn start<C: Send + 'static>(address: SocketAddr, calls: Caller<C>) -> io::Result<Self> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        let handler = |route| {
            let calls = calls.clone();
            get(async move || {
                let (status, text) = match call(&calls, Command::Metrics(route)).await {
                    Ok(Response::Done(Answer::Text(text))) => (StatusCode::OK, text),
                    Ok(Response::Failed(cause)) => (StatusCode::SERVICE_UNAVAILABLE, cause + "\n"),
                    _ => (StatusCode::SERVICE_UNAVAILABLE, "the router is stopping\n".into()),
                };
                (status, [(header::CONTENT_TYPE, CONTENT_TYPE)], text)
            })
        };
        let routes =
            [("/metrics", Route::Metrics), ("/health", Route::Health), ("/ready", Route::Ready)];
        let routes = routes
            .into_iter()
            .fold(axum::Router::new(), |routes, (path, route)| routes.route(path, handler(route)));
        Ok(Self {
            address,
            task: tokio::spawn(treesid_operator::http::serve(socket.listen(128)?, routes)),
        })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
    }
}
