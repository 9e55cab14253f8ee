//! Connecting to a PCE, with a backoff between attempts.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::Result;
use treesid_pcep::session::{Config, Speaker};
use treesid_transport::{Backoff, Connection, connect};

use crate::settings::{OpenSettings, PceSettings};

#[derive(Default)]
pub struct Dialer {
    attempt: Option<Pin<Box<dyn Future<Output = Result<Connection>>>>>,
    backoff: Backoff,
    pause: Duration,
    session_id: u8,
}

impl Dialer {
    /// Drives the current connection attempt, or starts one. Each attempt but the first begins with
    /// a pause.
    pub fn poll(
        &mut self,
        cx: &mut Context,
        settings: &PceSettings,
        open_settings: &OpenSettings,
    ) -> Poll<Result<Connection>> {
        let (pause, session_id) = (self.pause, self.session_id);
        let attempt = self.attempt.get_or_insert_with(|| {
            let mut config = Config::new(Speaker::Pcc, open_settings.capabilities());
            (config.keepalive, config.dead_timer) = (settings.keepalive, settings.dead_timer);
            (config.session_id, config.codes) = (session_id, open_settings.codes);
            Box::pin(dial(pause, settings.clone(), config))
        });
        let outcome = std::task::ready!(attempt.as_mut().poll(cx));
        (self.attempt, self.pause) = (None, self.backoff.next_delay());
        self.session_id = self.session_id.wrapping_add(outcome.is_ok().into());
        Poll::Ready(outcome)
    }

    /// Returns to the shortest pause, as is right after a stable session.
    pub fn reset_backoff(&mut self) {
        self.backoff = Backoff::default();
        self.pause = self.backoff.next_delay();
    }
}

async fn dial(pause: Duration, settings: PceSettings, config: Config) -> Result<Connection> {
    tokio::time::sleep(pause).await;
    let (key, tls) = settings.credentials()?;
    let stream = connect(settings.address, settings.source, key).await?;
    Ok(Connection::new(stream, config, tls)?)
}
