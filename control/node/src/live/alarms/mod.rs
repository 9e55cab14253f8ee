//! Alarms: a tree can be up and still lose every packet, as when its copies exceed an MTU.
//!
//! Once a second, `losses` reads what was dropped. A loss that keeps recurring raises an alarm, which is
//! logged once, shown in the views, and told to the protocols. The work depends on the number of ports
//! and of losses, and not on the number of segments.

mod losses;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use tracing::{info, warn};
use treesid_management::views::{AlarmIndex, AlarmView};
use treesid_operator::Throttle;
use treesid_policy::Router;
use treesid_policy::model::{Key, SegmentId};
use treesid_protocol::Protocols;

use self::losses::{Loss, LossReader, Reading};
use super::ports::Ports;

/// A loss raises an alarm once it has been seen in this many readings. One burst, as when a tree moves,
/// can fall into two.
const READINGS_TO_RAISE: u32 = 3;
/// A loss has ended once it is missing from this many readings in a row.
const READINGS_TO_CLEAR: u32 = 5;
const MAX_LOSSES: usize = 4096;
const LOG_LINES_PER_SECOND: u64 = 10;

/// What is known of a loss that has not ended.
struct LossHistory {
    since: Instant,
    readings: u32,
    quiet_readings: u32,
    first: Reading,
    needed_mtu: Option<u32>,
    /// The leaf delivers other services meanwhile, so it only leaves out those that it does not have.
    is_intended: bool,
    is_raised: bool,
    /// The log shows the alarm as raised.
    is_logged: bool,
}

pub struct Alarms {
    reader: LossReader,
    losses: BTreeMap<Loss, LossHistory>,
    /// What the protocols were last told of each segment.
    told: BTreeMap<SegmentId, String>,
    throttle: Throttle,
}

impl Default for Alarms {
    fn default() -> Self {
        let (reader, losses, told) = Default::default();
        Self { reader, losses, told, throttle: Throttle::new(LOG_LINES_PER_SECOND) }
    }
}

impl Alarms {
    /// Takes one reading, and raises and clears alarms by it.
    pub fn tick(&mut self, ports: &mut Ports, router: &Router, protocols: &mut Protocols) {
        let now = Instant::now();
        self.losses.values_mut().for_each(|history| history.quiet_readings += 1);
        for (loss, reading) in self.reader.read(ports, router) {
            if self.losses.len() < MAX_LOSSES || self.losses.contains_key(&loss) {
                let history =
                    self.losses.entry(loss).or_insert_with(|| LossHistory::new(reading, now));
                history.add(reading);
            }
        }
        self.losses.retain(|loss, history| {
            let has_ended =
                history.quiet_readings >= READINGS_TO_CLEAR || history.is_cured(loss, router);
            let is_raised =
                !has_ended && !history.is_intended && history.readings >= READINGS_TO_RAISE;
            if std::mem::replace(&mut history.is_raised, is_raised) != is_raised {
                // A reader of the log must learn that an alarm in it has ended.
                let is_logged = history.is_logged || self.throttle.admits(now);
                history.is_logged = is_raised && is_logged;
                if is_logged {
                    history.log(loss, router);
                }
            }
            !has_ended
        });
        if let Some(lines) = self.throttle.take_suppressed(now) {
            warn!("{lines} more alarms were raised or cleared; `treesid show alarms` lists them");
        }
        self.notify(router, protocols);
    }

    /// An alarm whose cause has just been removed is left out, though it is cleared only at the next tick.
    fn raised<'a>(
        &'a self,
        router: &'a Router,
    ) -> impl Iterator<Item = (&'a Loss, &'a LossHistory)> {
        self.losses
            .iter()
            .filter(move |(loss, history)| history.is_raised && !history.is_cured(loss, router))
    }

    fn notify(&mut self, router: &Router, protocols: &mut Protocols) {
        let mut texts = BTreeMap::new();
        for (loss, history) in self.raised(router) {
            if let Some(id) = loss.segment {
                texts.entry(id).or_insert_with(|| history.text(loss, router));
            }
        }
        for id in BTreeSet::from_iter(self.told.keys().chain(texts.keys())) {
            if self.told.get(id) != texts.get(id) {
                protocols.alarm(*id, texts.get(id).map(String::as_str), router);
            }
        }
        self.told = texts;
    }

    pub fn index(&self, router: &Router) -> AlarmIndex {
        let mut index = AlarmIndex::default();
        for (loss, history) in self.raised(router) {
            let service = loss.service.as_ref().and_then(|name| router.intent().services.get(name));
            let tree = loss.segment.map(|id| id.policy).or(service.map(|service| service.tree));
            let alarm = AlarmView {
                interface: loss.interface.to_string(),
                counter: loss.counter.into(),
                reason: history.text(loss, router),
                seconds: history.since.elapsed().as_secs(),
                mtu: history.needed_mtu.and(loss.mtu(router)),
                needed_mtu: history.needed_mtu,
                root: tree.map(|tree| tree.root()),
                tree_id: tree.map(|tree| tree.tree_id().0),
                instance_id: loss.segment.map(|id| id.instance_id.0),
                service: loss.service.as_deref().map(String::from),
            };
            index.add(tree, loss.segment, alarm);
        }
        index
    }
}

impl LossHistory {
    fn new(first: Reading, since: Instant) -> Self {
        Self {
            since,
            readings: 0,
            quiet_readings: 0,
            first,
            needed_mtu: None,
            is_intended: false,
            is_raised: false,
            is_logged: false,
        }
    }

    fn add(&mut self, reading: Reading) {
        (self.readings, self.quiet_readings) = (self.readings.saturating_add(1), 0);
        self.needed_mtu = self.needed_mtu.max(reading.needed_mtu);
        self.is_intended |= reading.delivered != self.first.delivered;
    }

    /// Returns whether the loss cannot go on, because what it names is gone or the MTU now suffices.
    fn is_cured(&self, loss: &Loss, router: &Router) -> bool {
        let intent = router.intent();
        !intent.interfaces.contains_key(&loss.interface)
            || loss.segment.is_some_and(|id| !intent.segments.contains_key(&id))
            || loss.service.as_ref().is_some_and(|name| !intent.services.contains_key(name))
            || self.needed_mtu.zip(loss.mtu(router)).is_some_and(|(needed, mtu)| needed <= mtu)
    }

    /// The text has no count in it, so that a PCE hears of it only when the fault changes.
    fn text(&self, loss: &Loss, router: &Router) -> String {
        let Loss { interface, counter, .. } = loss;
        match self.needed_mtu.zip(loss.mtu(router)) {
            Some((needed, mtu)) => {
                format!("{counter} on {interface}: its MTU is {mtu}, and the copies need {needed}")
            }
            None => {
                let (initial, rest) = self.first.meaning.split_at_checked(1).unwrap_or_default();
                format!("{counter} on {interface}: {}{rest}", initial.to_lowercase())
            }
        }
    }

    fn log(&self, loss: &Loss, router: &Router) {
        let Loss { interface, counter, .. } = loss;
        let item = loss.service.clone().map(Key::Service).or(loss.segment.map(Key::Segment));
        let item = item.map_or("the router".into(), |key| key.to_string());
        let segment = loss.segment.map(tracing::field::display);
        if self.is_raised {
            let (mtu, needed_mtu) = (self.needed_mtu.and(loss.mtu(router)), self.needed_mtu);
            let text = self.text(loss, router);
            warn!(event = "alarm_raised", %interface, counter, segment, mtu, needed_mtu, "{item} is losing packets: {text}");
        } else {
            info!(event = "alarm_cleared", %interface, counter, segment, "{item} no longer loses packets as {counter} on {interface}");
        }
    }
}
