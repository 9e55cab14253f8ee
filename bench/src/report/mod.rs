//! The results of `treesid bench`. These types are its JSON.

mod controller;
mod membership;
mod server;

use std::{fmt, fs};

use serde::Serialize;

pub use self::controller::*;
pub use self::membership::*;
pub use self::server::*;
use crate::Case;
use crate::pktgen::Latency;

#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub machine: Machine,
    pub rounds: usize,
    pub cases: Vec<CaseResults>,
    /// For [`Case::BASE`].
    pub lossless: Vec<Lossless>,
    pub memory: Option<InMemory>,
    pub pcep: Vec<OverPcep>,
    pub protection: Vec<Repair>,
    pub controller: Option<ControllerResults>,
    pub learning: Option<Learning>,
    pub trees: Option<TreeQuality>,
    pub membership: Option<Membership>,
    pub scale: Vec<Scale>,
    pub server: Option<Server>,
    pub baseline: Option<Baseline>,
    pub targets: Vec<Target>,
    /// What could not be measured, and why.
    pub left_out: Vec<String>,
}

#[derive(Debug, Default, Serialize)]
pub struct Machine {
    pub cpu: String,
    pub cores: usize,
    pub kernel: String,
}

impl Machine {
    pub(crate) fn this() -> Self {
        let read = |path| fs::read_to_string(path).unwrap_or_default();
        let cpus = read("/proc/cpuinfo");
        let models: Vec<_> = cpus
            .lines()
            .filter_map(|line| line.strip_prefix("model name")?.split_once(": "))
            .collect();
        let cpu = models.first().map_or("unknown", |(_, name)| name).into();
        // Only the version: what follows it is local to the machine.
        let kernel = read("/proc/sys/kernel/osrelease")
            .split(['-', '+', '\n'])
            .next()
            .unwrap_or_default()
            .into();
        Self { cpu, cores: models.len(), kernel }
    }
}

#[doc(hidden)]
pub use self::{Dut as Contender, Summary as Spread};

/// The device under test (RFC 2544).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Dut {
    /// treesid with `offload = "auto"`, which in the lab replicates inside XDP.
    Xdp,
    /// treesid with `offload = "off"`.
    Workers,
    BareLoop,
    OpenVswitch,
    BareXdp,
}

impl fmt::Display for Dut {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Xdp => "treesid in XDP",
            Self::Workers => "treesid workers",
            Self::BareLoop => "bare AF_XDP loop",
            Self::OpenVswitch => "Open vSwitch",
            Self::BareXdp => "bare XDP broadcast",
        })
    }
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    pub median: f64,
    pub min: f64,
    pub max: f64,
    pub rounds: Vec<f64>,
}

impl Summary {
    pub(crate) fn push(&mut self, value: f64) {
        self.rounds.push(value);
        let mut sorted = self.rounds.clone();
        sorted.sort_by(f64::total_cmp);
        let last = sorted.len() - 1;
        (self.min, self.median, self.max) =
            (sorted[0], sorted[last / 2].midpoint(sorted[last.div_ceil(2)]), sorted[last]);
    }

    /// The median of the ratios within each round, in which a drift of the machine cancels out.
    pub fn ratio_to(&self, other: &Self) -> f64 {
        let mut ratios = Self::default();
        self.rounds.iter().zip(&other.rounds).for_each(|(own, other)| ratios.push(own / other));
        ratios.median
    }
}

#[derive(Debug, Serialize)]
pub struct CaseResults {
    #[serde(flatten)]
    pub case: Case,
    pub results: Vec<Measured>,
}

impl CaseResults {
    pub fn of(&self, contender: Dut) -> Option<&Summary> {
        self.results
            .iter()
            .find(|result| result.contender == contender)
            .map(|result| &result.copies_per_second)
    }
}

#[derive(Debug, Serialize)]
pub struct Measured {
    pub contender: Dut,
    /// Counted at the sinks.
    #[serde(flatten)]
    pub copies_per_second: Summary,
    /// In most rounds it forwarded nearly all that was sent, so the figure is the sender's limit.
    pub sender_bound: bool,
    /// Copies whose bytes were compared with what they should be.
    pub checked: u64,
}

#[derive(Debug, Serialize)]
pub struct Lossless {
    pub contender: Dut,
    /// The highest rate sent of which every copy arrived.
    pub packets_per_second: f64,
    /// At half that rate.
    pub latency_us: Option<Latency>,
}

#[derive(Debug, Serialize)]
pub struct OverPcep {
    pub contender: Dut,
    pub segments: u32,
    /// Until they are reported up.
    pub installed_per_second: Summary,
    pub resynchronization_seconds: Summary,
    /// From a PCUpd to its report, which comes after the fast path has changed.
    pub update_latency_us: Latency,
    /// Of [`Case::BASE`], while the churn goes to another router, and then to this one.
    pub copies_per_second: Summary,
    pub copies_per_second_under_churn: Summary,
    /// The churn that was reached.
    pub updates_per_second: Summary,
    /// From `kill -9` until a tenth of `segments` forwards again, with no PCE.
    pub restart_seconds: Summary,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Failure {
    Carrier,
    /// The link stays up, and BFD at 3 x 10 ms finds it.
    Silent,
}

impl fmt::Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(if *self == Self::Carrier { "loss of carrier" } else { "silent failure" })
    }
}

#[derive(Debug, Serialize)]
pub struct Repair {
    pub contender: Dut,
    pub trees: u32,
    pub failure: Failure,
    /// From the sending of the first packet that was lost to that of the one after the last.
    pub outage_milliseconds: Summary,
    /// These three are over all rounds.
    pub duplicates: u64,
    pub lost_on_other_branches: u64,
    pub lost_in_reverting: u64,
}

#[derive(Debug, Default, Serialize)]
pub struct InMemory {
    /// Under callgrind, if valgrind is installed.
    pub instructions_per_copy: Option<f64>,
    /// The same for the other roles.
    pub instructions_by_role: Vec<Instructions>,
    pub nanoseconds_per_copy: Summary,
    pub bare_nanoseconds_per_copy: Summary,
    /// Each of two workers, running at once.
    pub paired_nanoseconds_per_copy: Summary,
    /// Committing a changed segment, compiling it, and freeing the old tables.
    pub change_microseconds_among_1000: Summary,
    pub change_microseconds_among_100000: Summary,
    /// A plain leaf, and then the live-live ones.
    pub leaves: Vec<LeafTime>,
}

#[derive(Debug, Serialize)]
pub struct LeafTime {
    #[serde(flatten)]
    pub case: Case,
    /// The time for each packet that arrives, whether it is delivered or not.
    pub nanoseconds_per_packet: Summary,
}

#[derive(Debug, Serialize)]
pub struct Instructions {
    #[serde(flatten)]
    pub case: Case,
    pub per_copy: f64,
}

/// This build beside another, on each forwarding path.
#[derive(Debug, Default, Serialize)]
pub struct Baseline {
    pub installed_per_second: Vec<Comparison>,
    pub start_seconds: Vec<Comparison>,
    pub peak_bytes: Vec<Comparison>,
}

#[derive(Debug, Serialize)]
pub struct Comparison {
    pub contender: Dut,
    pub segments: u32,
    pub own: Summary,
    pub baseline: Summary,
}

impl Comparison {
    pub(crate) fn of(contender: Dut, segments: u32, [own, baseline]: [Summary; 2]) -> Self {
        Self { contender, segments, own, baseline }
    }

    pub fn ratio(&self) -> f64 {
        self.own.ratio_to(&self.baseline)
    }
}

/// One run of a router whose file has so many segments of four branches.
#[derive(Debug, Serialize)]
pub struct Scale {
    pub contender: Dut,
    pub segments: u32,
    pub start_seconds: f64,
    /// Of the process, and so without the kernel's maps.
    pub peak_bytes: u64,
    pub resident_bytes: u64,
    pub copies_per_second: f64,
}

#[derive(Debug, Serialize)]
pub struct Target {
    pub measure: String,
    pub value: f64,
    pub target: f64,
    /// Whether the target is an upper bound.
    pub lower_is_better: bool,
    pub met: bool,
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spread(values: &[f64]) -> Summary {
        let mut spread = Summary::default();
        values.iter().for_each(|&value| spread.push(value));
        spread
    }

    #[test]
    fn medians_and_ratios_by_round() {
        let (odd, even) = (spread(&[9.0, 1.0, 4.0]), spread(&[9.0, 1.0, 4.0, 2.0]));
        assert_eq!([odd.min, odd.median, odd.max, even.median], [1.0, 4.0, 9.0, 3.0]);
        assert_eq!(odd.ratio_to(&spread(&[3.0, 1.0, 2.0])), 2.0);
    }
}
