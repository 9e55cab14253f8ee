//! The counters and recent errors of one PCE, and its rate-limited log.

use std::collections::VecDeque;
use std::fmt::Display;
use std::time::Instant;

use tracing::warn;
use treesid_management::views::{PceCounters, PcepErrorView};
use treesid_operator::{Throttle, printable};
use treesid_pcep::codec::ErrorCode;

use crate::lsp::PceId;

const MAX_RECENT_ERRORS: usize = 16;
const LOG_LINES_PER_SECOND: u64 = 50;

pub struct History {
    pub counters: PceCounters,
    /// The reason that there is no session, or what is wrong with the one that there is.
    pub failure: Option<String>,
    /// The reason before that. Two source addresses are tried in turn, and each has its own.
    earlier_failure: Option<String>,
    pce: PceId,
    errors: VecDeque<(Instant, PcepErrorView)>,
    throttle: Throttle,
}

impl History {
    pub fn new(pce: PceId) -> Self {
        Self {
            counters: PceCounters::default(),
            failure: None,
            earlier_failure: None,
            pce,
            errors: VecDeque::new(),
            throttle: Throttle::new(LOG_LINES_PER_SECOND),
        }
    }

    pub fn log(&mut self, text: impl Display) {
        self.log_suppressed();
        if self.throttle.admits(Instant::now()) {
            warn!(event = "pcep_fault", pce = %self.pce, "PCE {}: {}", self.pce, printable(&text.to_string()));
        }
    }

    pub fn log_suppressed(&mut self) {
        if let Some(count) = self.throttle.take_suppressed(Instant::now()) {
            warn!("PCE {}: {count} more lines were left out", self.pce);
        }
    }

    /// Records why there is no session. A cause that repeats is logged only once.
    pub fn failed(&mut self, cause: String) {
        if self.failure.as_ref() == Some(&cause) {
            return;
        }
        if self.earlier_failure.as_ref() != Some(&cause) {
            self.log(format_args!("no session: {cause}"));
        }
        self.earlier_failure = self.failure.replace(cause);
    }

    /// Records a new session, and what is wrong with it if anything is.
    pub fn established(&mut self, fault: Option<String>) {
        (self.failure, self.earlier_failure) = (fault, None);
        self.counters.sessions += 1;
    }

    pub fn sent_error(&mut self, srp_id: Option<u32>, error: ErrorCode, cause: Option<String>) {
        self.counters.errors_sent += 1;
        let request = srp_id.map_or("a message".into(), |id| format!("request {id}"));
        let because = cause.as_ref().map_or(String::new(), |cause| format!(": {cause}"));
        self.log(format_args!("refused {request} with {error}{because}"));
        self.keep("sent", srp_id, error, cause);
    }

    pub fn received_error(&mut self, srp_id: Option<u32>, error: ErrorCode) {
        self.counters.errors_received += 1;
        self.log(format_args!("it sent {error}"));
        self.keep("received", srp_id, error, None);
    }

    fn keep(
        &mut self,
        direction: &str,
        srp_id: Option<u32>,
        error: ErrorCode,
        cause: Option<String>,
    ) {
        let view = PcepErrorView {
            seconds_ago: 0,
            direction: direction.into(),
            srp_id,
            error_type: error.kind,
            error_value: error.value,
            meaning: error.meaning().map(Into::into),
            cause,
        };
        self.errors.push_front((Instant::now(), view));
        self.errors.truncate(MAX_RECENT_ERRORS);
    }

    /// Returns the recent errors, newest first.
    pub fn errors(&self) -> Vec<PcepErrorView> {
        self.errors
            .iter()
            .map(|(when, error)| PcepErrorView {
                seconds_ago: when.elapsed().as_secs(),
                ..error.clone()
            })
            .collect()
    }
}
