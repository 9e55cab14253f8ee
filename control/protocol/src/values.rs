//! Single values. Stray spaces, the case of a keyword and quotes around a number do not matter.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;

use ipnet::IpNet;
pub use treesid_operator::value::keyword;
use treesid_operator::value::{boolean, integer, list, mismatch, text};
use treesid_policy::model::{
    InstanceId, InterfaceName, InvalidName, Label, MacAddr, Payload, Sid, TreeId,
};

use crate::table::{FromValue, Value, ValueError};

/// Parses a string value. `wanted` names the expected kind of value in the error, and `cure` is its advice.
pub fn parsed<T: FromStr>(value: &Value, wanted: &str, cure: &str) -> Result<T, ValueError> {
    text(value).and_then(|text| text.parse().ok()).ok_or_else(|| mismatch(value, wanted, cure))
}

/// A whole number from `MIN` to `MAX`.
#[derive(Clone, Copy)]
pub struct Within<const MIN: u32, const MAX: u32>(pub u32);

impl<const MIN: u32, const MAX: u32> FromValue for Within<MIN, MAX> {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let cure = || format!("use a whole number from {MIN} to {MAX}");
        let number = integer(value).ok_or_else(|| mismatch(value, "a whole number", cure()))?;
        let within = u32::try_from(number).ok().filter(|number| (MIN..=MAX).contains(number));
        within.map(Self).ok_or_else(|| mismatch(value, "in range", cure()))
    }
}

/// A block of unreserved labels, written as its first and last.
pub struct Labels(pub RangeInclusive<u32>);

impl FromValue for Labels {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        match Vec::<Within<16, 1_048_575>>::from_value(value)?[..] {
            [first, last] if first.0 <= last.0 => Ok(Self(first.0..=last.0)),
            _ => Err(ValueError::new(
                value.span(),
                "this is not a range of labels",
                "write the first and the last, as [15000, 15999]",
            )),
        }
    }
}

/// A path must be absolute, since `apply` sends the file to a router that runs elsewhere. The error does
/// not quote the value, in case that is the secret itself.
impl FromValue for PathBuf {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let path = text(value).map(Self::from).filter(|path| path.is_absolute());
        path.ok_or_else(|| {
            ValueError::new(
                value.span(),
                "this is not the absolute path of a file",
                "start it with `/`",
            )
        })
    }
}

impl FromValue for u32 {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        Within::<0, { u32::MAX }>::from_value(value).map(|number| number.0)
    }
}

impl FromValue for u8 {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        Within::<0, 255>::from_value(value).map(|number| number.0 as u8)
    }
}

impl FromValue for TreeId {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        u32::from_value(value).map(Self)
    }
}

impl FromValue for InstanceId {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        Within::<0, 65535>::from_value(value).map(|number| Self(number.0 as u16))
    }
}

impl FromValue for bool {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        boolean(value)
    }
}

/// A name that the user chooses.
impl FromValue for String {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        match text(value) {
            Some(name) if name.contains('\u{fffd}') => {
                Err(mismatch(value, "UTF-8 text", "save the file as UTF-8"))
            }
            Some(name) if (1..=255).contains(&name.len()) => Ok(name.into()),
            _ => Err(mismatch(value, "a name", "write 1 to 255 bytes in double quotes")),
        }
    }
}

impl FromValue for InterfaceName {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let name = text(value).and_then(|text| text.parse().ok());
        name.ok_or_else(|| mismatch(value, "an interface name", InvalidName.to_string()))
    }
}

impl FromValue for IpAddr {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        parsed(
            value,
            "an IP address",
            "write it as \"192.0.2.1\" or \"2001:db8::1\", with no prefix length or zone",
        )
    }
}

impl FromValue for Ipv6Addr {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        parsed(value, "an IPv6 address", "write it as \"2001:db8::1\", with no prefix length")
    }
}

impl FromValue for SocketAddr {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        parsed(value, "an address and port", "write it as \"127.0.0.1:9464\" or \"[::1]:9464\"")
    }
}

impl FromValue for IpNet {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let prefix: Self =
            parsed(value, "a prefix", "write it as \"2001:db8::/32\" or \"192.0.2.0/24\"")?;
        if prefix != prefix.trunc() {
            let cure = format!("write \"{}\", or a longer length", prefix.trunc());
            return Err(ValueError::new(
                value.span(),
                format!("{prefix} has bits set beyond its length"),
                cure,
            ));
        }
        Ok(prefix)
    }
}

impl FromValue for MacAddr {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let mac: Self = parsed(value, "a MAC address", "write it as \"02:00:00:00:02:01\"")?;
        if mac.is_group() {
            Err(mismatch(value, "a unicast MAC address", "use one whose first byte is even"))
        } else {
            Ok(mac)
        }
    }
}

impl FromValue for Label {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let label = integer(value).and_then(|number| Self::new(number.try_into().ok()?));
        label.ok_or_else(|| mismatch(value, "an MPLS label", "use a number from 16 to 1048575"))
    }
}

impl FromValue for Sid {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        if integer(value).is_some() {
            return Label::from_value(value).map(Self::Label);
        }
        parsed(
            value,
            "a SID",
            "write an MPLS label as 15000, or an SRv6 SID as \"2001:db8:cccc:2:fa::\"",
        )
        .map(Self::Srv6)
    }
}

impl FromValue for Payload {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        keyword(value, &[("ip", Self::Ip), ("ethernet", Self::Ethernet)])
    }
}

impl<T: FromValue> FromValue for Vec<T> {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        list(value)?.iter().map(T::from_value).collect()
    }
}
