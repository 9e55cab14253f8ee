//! `[bgp]` and `[[mvpn]]`.

mod bgp;
mod vpn;

use treesid_bgp::Md5Key;
use treesid_policy::FieldStep::{Field, Index};
use treesid_policy::model::Intent;
use treesid_protocol::table::{Table, ValueError};
use treesid_protocol::{SettingError, Settings};

pub use self::bgp::{BgpSettings, NeighborSettings};
pub use self::vpn::VpnSettings;

/// The settings of BGP and of the multicast VPNs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct MvpnSettings {
    /// The `[bgp]` section, which there is if there is any VPN.
    pub bgp: Option<BgpSettings>,
    /// The `[[mvpn]]` sections. No two share a name, an interface, a route target or a distinguisher.
    pub vpns: Vec<VpnSettings>,
}

impl Settings for MvpnSettings {
    fn keys() -> &'static [&'static str] {
        &["bgp", "mvpn"]
    }

    fn read(file: &Table, intent: &Intent) -> Result<Self, ValueError> {
        let bgp =
            file.optional_with("bgp", |value| BgpSettings::read(value, intent.node.address))?;
        let mut vpns = Vec::new();
        for value in file.section("mvpn")? {
            vpns.push(VpnSettings::read(value, intent, &vpns)?);
            if bgp.is_none() {
                let cure = "add [bgp] with its `asn`, and a [[bgp.neighbor]] for each peer";
                return Err(ValueError::new(value.span(), "a multicast VPN needs BGP", cure));
            }
        }
        Ok(Self { bgp, vpns })
    }

    fn check_host(&self) -> Result<(), SettingError> {
        let neighbors = self.bgp.iter().flat_map(|bgp| &bgp.neighbors);
        neighbors.enumerate().try_for_each(|(index, neighbor)| {
            let key = neighbor.md5_key_file.as_deref().map(Md5Key::read).transpose();
            key.map(drop).map_err(|error| SettingError {
                path: vec![Field("bgp"), Field("neighbor"), Index(index), Field("md5_key_file")],
                cause: format!("{error:#}"),
                cure: "correct the path or the file, which the router's user must be able to read"
                    .into(),
            })
        })
    }
}
