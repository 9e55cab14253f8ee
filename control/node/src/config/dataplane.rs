//! The `[dataplane]` section.

use treesid_engine::live::{DataplaneConfig, OffloadSettings, Switch};
use treesid_protocol::table::{FromValue, Table, Value, ValueError};
use treesid_protocol::values::{Within, keyword};

/// The `[dataplane]` section. Only `offload` and `spread` can change while the router runs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DataplaneSettings {
    /// The cores to run one worker on each. With `None`, one worker runs on the last core.
    pub cores: Option<Vec<usize>>,
    /// Whether trees are replicated inside XDP, and whether that work is moved to the workers' cores.
    pub offload: OffloadSettings,
    /// Which packets a hash spreads over the workers' cores.
    pub spread: Switch,
    /// Whether the workers poll their queues without sleeping.
    pub busy_poll: bool,
    /// Whether to use zero-copy sockets where the driver has them.
    pub zero_copy: bool,
    /// The number of descriptors in each socket's receive ring.
    pub rx_ring: u32,
    /// The number of descriptors in each socket's transmit ring.
    pub tx_ring: u32,
    /// How many sockets each worker has memory for, beyond those that it needs at start-up.
    pub spare_sockets: u32,
}

impl Default for DataplaneSettings {
    fn default() -> Self {
        Self {
            cores: None,
            offload: OffloadSettings::default(),
            spread: Switch::Auto,
            busy_poll: false,
            zero_copy: true,
            rx_ring: 2048,
            tx_ring: 1024,
            spare_sockets: 8,
        }
    }
}

impl DataplaneSettings {
    pub(crate) fn workers_on(&self, cores: Vec<usize>) -> DataplaneConfig {
        let Self { busy_poll, zero_copy, rx_ring, tx_ring, spare_sockets, .. } = *self;
        DataplaneConfig { cores, busy_poll, zero_copy, rx_ring, tx_ring, spare_sockets }
    }

    /// Returns the first key that differs and takes effect only at start-up.
    pub(crate) fn needs_restart(&self, new: &Self) -> Option<&'static str> {
        let keys = [
            ("cores", self.cores != new.cores),
            ("busy_poll", self.busy_poll != new.busy_poll),
            ("zero_copy", self.zero_copy != new.zero_copy),
            ("rx_ring", self.rx_ring != new.rx_ring),
            ("tx_ring", self.tx_ring != new.tx_ring),
            ("spare_sockets", self.spare_sockets != new.spare_sockets),
        ];
        keys.into_iter().find_map(|(key, differs)| differs.then_some(key))
    }
}

fn switch(value: &Value) -> Result<Switch, ValueError> {
    keyword(value, &[("auto", Switch::Auto), ("on", Switch::On), ("off", Switch::Off)])
}

impl FromValue for DataplaneSettings {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let table = Table::open(
            value,
            &[
                "cores",
                "offload",
                "cpumap",
                "spread",
                "busy_poll",
                "zero_copy",
                "rx_ring",
                "tx_ring",
                "spare_sockets",
            ],
        )?;
        let default = Self::default();
        Ok(Self {
            cores: cores(&table)?,
            offload: OffloadSettings {
                offload: table.optional_with("offload", switch)?.unwrap_or(Switch::Auto),
                cpumap: table.optional_with("cpumap", switch)?.unwrap_or(Switch::Auto),
            },
            spread: table.optional_with("spread", switch)?.unwrap_or(default.spread),
            busy_poll: table.or("busy_poll", default.busy_poll)?,
            zero_copy: table.or("zero_copy", default.zero_copy)?,
            rx_ring: ring(&table, "rx_ring", default.rx_ring)?,
            tx_ring: ring(&table, "tx_ring", default.tx_ring)?,
            spare_sockets: table.or("spare_sockets", Within::<0, 1024>(default.spare_sockets))?.0,
        })
    }
}

fn cores(table: &Table) -> Result<Option<Vec<usize>>, ValueError> {
    let Some(listed) = table.optional::<Vec<Within<0, 1023>>>("cores")? else { return Ok(None) };
    let cores: Vec<usize> = listed.iter().map(|core| core.0 as usize).collect();
    if cores.is_empty() {
        return Err(table.error_at(
            "cores",
            "there is no core to forward on",
            "list at least one, or leave `cores` out",
        ));
    }
    if let Some((_, core)) =
        cores.iter().enumerate().find(|(index, core)| cores[..*index].contains(core))
    {
        return Err(table.error_at(
            "cores",
            format!("core {core} is listed twice"),
            "list each core once",
        ));
    }
    Ok(Some(cores))
}

fn ring(table: &Table, key: &str, default: u32) -> Result<u32, ValueError> {
    let Within::<128, 32768>(size) = table.or(key, Within(default))?;
    if size.is_power_of_two() {
        return Ok(size);
    }
    Err(table.error_at(
        key,
        format!("{size} is not a power of two"),
        format!("use {}", size.next_power_of_two()),
    ))
}
