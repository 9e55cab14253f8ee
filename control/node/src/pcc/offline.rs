//! The PCC with no session: requests in, reports out.

use std::net::Ipv4Addr;
use std::time::Instant;

use anyhow::Result;
use treesid_pcep::codec::MessageType;
use treesid_pcep::p2mp::Rejection;
use treesid_pcep::session::{Capabilities, Item};
use treesid_policy::Router;

use super::Pcc;
use super::procedures::Request;
use super::serving::Stop;
use crate::config::Config;
use crate::kernel::Links;
use crate::state::Records;

pub struct OfflinePcc {
    pcc: Pcc,
    router: Router,
}

impl OfflinePcc {
    /// As a live node starts with `config`, and with `records` in its state file.
    pub fn new(config: &Config, records: &Records) -> Result<Self> {
        let (mut pcc, mut router) =
            (Pcc { settings: config.pcep.clone(), ..Pcc::default() }, Router::new(1));
        crate::offline::configure(&mut router, config)?;
        pcc.restore(records, &config.intent, &mut router)?;
        router.compile();
        Ok(Self { pcc, router })
    }

    pub fn router(&self) -> &Router {
        &self.router
    }

    /// Carries out one request of a PCE that has `agreed` to those capabilities, and returns its reports.
    pub fn serve(&mut self, item: Item, agreed: &Capabilities) -> Result<Vec<Item>, Rejection> {
        let Self { pcc, router } = self;
        let (request, mark) =
            (Request::read(item, agreed, &pcc.settings.offer.codes)?, pcc.database.mark());
        let pce = (Ipv4Addr::LOCALHOST, treesid_pcep::codec::TCP_PORT).into();
        let outcome =
            pcc.carry_out(pce, &request, (router, &Links::default()), false, Instant::now());
        let reports = match outcome.inspect_err(|_| pcc.database.roll_back(mark)) {
            Ok(done) => done.reports,
            Err(Stop::Refused(rejection)) => return Err(rejection),
            Err(Stop::Unresolved(_)) => Vec::new(),
        };
        pcc.database.confirm();
        router.compile();
        let codes = &pcc.settings.offer.codes;
        Ok(reports
            .into_iter()
            .map(|report| report.statement.write(MessageType::REPORT, agreed, codes))
            .collect())
    }

    /// What its state file would hold.
    pub fn records(&mut self) -> Records {
        self.pcc.mark_all_unsaved();
        let edits = self.pcc.take_unsaved(self.router.intent());
        edits.into_iter().filter_map(|(name, record)| Some((name, record?))).collect()
    }
}
