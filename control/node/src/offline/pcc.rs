//! The PCC with no session: requests in, reports out.

use anyhow::Result;
use serde_json::value::RawValue;
use treesid_pcc::Pcc;
use treesid_pcep::p2mp::RequestError;
use treesid_pcep::session::{Capabilities, Item};
use treesid_policy::Router;

use super::node::configure;
use crate::config::Config;
use crate::state::Records;

/// A router's PCC without sessions or a fast path, for testing what requests do.
pub struct OfflinePcc {
    pcc: Pcc,
    router: Router,
}

impl OfflinePcc {
    /// Starts as a live node would with `config`, and with `records` in its state file.
    pub fn new(config: &Config, records: &Records) -> Result<Self> {
        let (mut pcc, mut router) = (Pcc::offline(config.pcep.clone()), Router::new(1));
        configure(&mut router, config)?;
        pcc.restore(records, &mut router)?;
        router.compile();
        Ok(Self { pcc, router })
    }

    /// Returns the router, compiled after the last request.
    pub fn router(&self) -> &Router {
        &self.router
    }

    /// Carries out one request of a PCE that has `agreed` to those capabilities, and returns its reports.
    pub fn serve(&mut self, item: Item, agreed: &Capabilities) -> Result<Vec<Item>, RequestError> {
        let reports = self.pcc.serve_offline(item, agreed, &mut self.router)?;
        self.router.compile();
        Ok(reports)
    }

    /// Returns what its state file would hold.
    pub fn records(&mut self) -> Records {
        self.pcc.mark_all_unsaved();
        let edits = self.pcc.take_unsaved(&self.router);
        let raw = |record: Box<str>| RawValue::from_string(record.into()).ok();
        edits.into_iter().filter_map(|(name, record)| Some((name, raw(record?)?))).collect()
    }
}
