//! Keeping the metrics' server at the address that the file names.

use std::io::ErrorKind;

use tracing::warn;
use treesid_management::call::Caller;
use treesid_management::metrics::Server;
use treesid_operator::ConfigError;

use super::state::is_restart;
use crate::config::{Config, MetricsSettings};

pub struct Metrics {
    pub settings: MetricsSettings,
    server: Option<Server>,
    caller: Caller<Config>,
}

impl Metrics {
    pub fn new(caller: Caller<Config>) -> Self {
        Self { settings: MetricsSettings::default(), server: None, caller }
    }

    /// Listens at the address that `config` names, if that is a new one. An address that cannot be had
    /// yet is no error if the old server holds its port, or the router is restarting.
    pub fn listen(
        &self,
        config: &Config,
        is_starting: bool,
    ) -> Result<Option<Server>, ConfigError> {
        let old = self.settings.listen;
        let Some(address) = config.metrics.listen.filter(|&wanted| Some(wanted) != old) else {
            return Ok(None);
        };
        let error = match Server::start(address, self.caller.clone()) {
            Ok(server) => return Ok(Some(server)),
            Err(error) => error,
        };
        let is_held_by_old = error.kind() == ErrorKind::AddrInUse
            && old.is_some_and(|old| old.port() == address.port());
        let cause = format!("cannot listen on {address}: {error}");
        if is_starting && is_restart(config) {
            warn!("{cause}; the metrics wait until it can");
        } else if !is_held_by_old {
            return Err(config.refuse_setting(
                ("metrics", "listen"),
                cause,
                "use an address of this host, and a free port".into(),
            ));
        }
        Ok(None)
    }

    /// `new` is what [`Self::listen`] returned for these settings.
    pub fn configure(&mut self, settings: MetricsSettings, new: Option<Server>) {
        self.settings = settings;
        self.server = new.or(self.server.take().filter(|old| Some(old.address) == settings.listen));
    }

    pub fn retry(&mut self) {
        if let (None, Some(address)) = (&self.server, self.settings.listen) {
            self.server = Server::start(address, self.caller.clone()).ok();
        }
    }
}
