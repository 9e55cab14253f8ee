//! What has happened with one PCE: counted, kept for `show`, and logged at a bounded rate.

use std::collections::VecDeque;
use std::fmt::Display;
use std::time::{Duration, Instant};

use tracing::warn;
use treesid_pcep::codec::ErrorCode;

use super::lsp::PceId;
use crate::diagnostic::printable;
use crate::views::{PceCounters, PcepErrorView};

const KEPT_ERRORS: usize = 16;
const LINES_A_SECOND: u64 = 50;

pub struct History {
    pub counters: PceCounters,
    /// Why there is no session.
    pub failure: Option<String>,
    pce: PceId,
    errors: VecDeque<(Instant, PcepErrorView)>,
    /// When this second of the log began, and the lines that were wanted in it.
    second: (Instant, u64),
}

impl History {
    pub fn new(pce: PceId) -> Self {
        Self {
            counters: PceCounters::default(),
            failure: None,
            pce,
            errors: VecDeque::new(),
            second: (Instant::now(), 0),
        }
    }

    pub fn log(&mut self, text: impl Display) {
        self.begin_second();
        self.second.1 += 1;
        if self.second.1 <= LINES_A_SECOND {
            warn!("PCE {}: {}", self.pce, printable(&text.to_string()));
        }
    }

    pub fn begin_second(&mut self) {
        if self.second.0.elapsed() >= Duration::from_secs(1) {
            let (_, wanted) = std::mem::replace(&mut self.second, (Instant::now(), 0));
            if wanted > LINES_A_SECOND {
                warn!("PCE {}: {} more lines were left out", self.pce, wanted - LINES_A_SECOND);
            }
        }
    }

    /// The same failure is logged once, however often it repeats.
    pub fn failed(&mut self, cause: String) {
        if self.failure.as_ref() != Some(&cause) {
            self.log(format_args!("no session: {cause}"));
        }
        self.failure = Some(cause);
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
        self.errors.truncate(KEPT_ERRORS);
    }

    /// Newest first.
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
