//! Connecting to a PCE: the backoff between attempts, and the choice of the source address.
//!
//! A PCE knows a router by the address that it connects from. Without a `source`, that is the
//! kernel's choice for as long as the PCE accepts it, and otherwise the node's address.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::Result;
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};
use treesid_pcep::session::Config;
use treesid_policy::model::Node;
use treesid_transport::{Backoff, Connection, Md5Key, connect_from};

use crate::lsp::address_like;
use crate::settings::{OpenSettings, PceSettings};

/// The other source address is tried when the PCE has not answered the first for this long.
const FALLBACK_DELAY: Duration = Duration::from_secs(1);
/// A source address that has had a session is given up only after this many refusals in a row, so
/// that a PCE which is restarting does not see the router change its identity.
const MAX_REFUSALS: u8 = 3;

/// A connection whose session is about to open.
pub struct Dialed {
    pub connection: Connection,
    pub source: SocketAddr,
}

#[derive(Default)]
pub struct Dialer {
    attempt: Option<Pin<Box<dyn Future<Output = Result<Dialed>>>>>,
    backoff: Backoff,
    pause: Duration,
    session_id: u8,
    /// Whether the node's address is tried before the kernel's choice.
    prefers_node_address: bool,
    /// How many more refusals that preference survives.
    spare_refusals: u8,
}

impl Dialer {
    /// Drives the current connection attempt, or starts one. Each attempt but the first begins with
    /// a pause.
    pub fn poll(
        &mut self,
        cx: &mut Context,
        settings: &PceSettings,
        open_settings: &OpenSettings,
        node: &Node,
    ) -> Poll<Result<Dialed>> {
        let node_address = address_like(node, settings.address.ip());
        let attempt = self.attempt.get_or_insert_with(|| {
            let mut config = settings.session_config(open_settings);
            config.session_id = self.session_id;
            let (pause, settings) = (self.pause, settings.clone());
            Box::pin(dial(pause, settings, config, node_address, self.prefers_node_address))
        });
        let outcome = std::task::ready!(attempt.as_mut().poll(cx));
        (self.attempt, self.pause) = (None, self.backoff.next_delay());
        self.session_id = self.session_id.wrapping_add(outcome.is_ok().into());
        self.prefers_node_address = match &outcome {
            Ok(dialed) => Some(dialed.source.ip()) == node_address,
            Err(_) => self.prefers_node_address && self.spare_refusals > 0,
        };
        Poll::Ready(outcome)
    }

    /// Notes that the PCE has accepted the source address of the last connection.
    pub fn accepted(&mut self) {
        self.spare_refusals = MAX_REFUSALS - 1;
    }

    /// Notes that the PCE has ended the last connection without an Open, as it does if it does not
    /// know the source address.
    pub fn refused(&mut self) {
        match self.spare_refusals.checked_sub(1) {
            Some(spare) => self.spare_refusals = spare,
            None => self.prefers_node_address ^= true,
        }
    }

    /// Returns to the shortest pause, as is right after a stable session.
    pub fn reset_backoff(&mut self) {
        self.backoff = Backoff::default();
        self.pause = self.backoff.next_delay();
    }
}

async fn dial(
    pause: Duration,
    settings: PceSettings,
    config: Config,
    node_address: Option<IpAddr>,
    prefers_node_address: bool,
) -> Result<Dialed> {
    sleep(pause).await;
    let (key, tls) = settings.credentials()?;
    let from = |source| connect(&settings, source, key.clone());
    let is_local = |address: &IpAddr| UdpSocket::bind((*address, 0)).is_ok();
    let stream = match node_address.filter(|_| settings.source.is_none()).filter(is_local) {
        None => from(settings.source).await?,
        own if prefers_node_address => connect_either(from, own, None).await?,
        own => connect_either(from, None, own).await?,
    };
    let source = stream.local_addr()?;
    Ok(Dialed { connection: Connection::new(stream, config, tls)?, source })
}

/// Connects from `first`, or from `second` if only that gets an answer. A PCE is silent if it has no
/// route back to an address, or no TCP-MD5 key for it.
async fn connect_either<F: Future<Output = io::Result<TcpStream>>>(
    from: impl Fn(Option<IpAddr>) -> F,
    first: Option<IpAddr>,
    second: Option<IpAddr>,
) -> io::Result<TcpStream> {
    let fallback = async {
        sleep(FALLBACK_DELAY).await;
        from(second).await
    };
    let stream = tokio::select! {
        biased;
        outcome = from(first) => return outcome,
        Ok(stream) = fallback => stream,
    };
    // The PCE may only just have become reachable, and would then answer the first address too.
    Ok(timeout(FALLBACK_DELAY, from(first)).await.ok().and_then(Result::ok).unwrap_or(stream))
}

/// Connects from `source_port` if that is possible. A program that listens on that port of this host
/// makes it impossible, and most PCEs accept any port.
async fn connect(
    settings: &PceSettings,
    source: Option<IpAddr>,
    key: Option<Md5Key>,
) -> io::Result<TcpStream> {
    let from = |port| connect_from(settings.address, source, port, key.clone());
    let Some(port) = settings.source_port else { return from(0).await };
    match from(port).await {
        Err(error) if error.kind() == io::ErrorKind::AddrInUse => from(0).await,
        Err(error)
            if error.raw_os_error().is_some()
                && error.kind() == io::ErrorKind::AddrNotAvailable =>
        {
            let cause = format!("this host has another connection to it from port {port}");
            Err(io::Error::new(error.kind(), cause))
        }
        outcome => outcome,
    }
}
