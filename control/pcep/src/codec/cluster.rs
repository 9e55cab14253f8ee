//! treesid's extension for PCEs that share their state and elect a leader.

use super::field::{Encoder, Field, Parsed};
use super::{Body, CodePoints, Message, MessageType, Notification, Tlv};

/// IANA has no experimental range for notifications. This type goes only to a peer that has shown
/// that it knows the extension.
const NOTIFICATION_TYPE: u8 = 255;

records! {
    /// This is a PCE's place in its cluster.
    #[derive(Copy)]
    Cluster {
        /// All members of one cluster have the same ID.
        id: u64,
        /// A follower has 0. Each leader has a higher term than the leaders before it.
        term: u64,
    }
}

impl Cluster {
    /// Returns the PCNtf by which a PCE announces this, and by which a PCC confirms it.
    pub fn to_message(self) -> Message {
        let tlvs = vec![Tlv::Cluster(self)];
        let notification = Notification { notification_type: NOTIFICATION_TYPE, value: 1, tlvs };
        Message::new(MessageType::NOTIFICATION, [Body::Notification(notification)])
    }

    /// Reads such a PCNtf, and returns `None` for any other message.
    pub fn from_message(message: &Message) -> Option<Self> {
        message.bodies().find_map(|body| match body {
            Body::Notification(it) if it.notification_type == NOTIFICATION_TYPE => {
                Self::among(&it.tlvs)
            }
            _ => None,
        })
    }

    pub(crate) fn among(tlvs: &[Tlv]) -> Option<Self> {
        tlvs.iter().find_map(|tlv| if let Tlv::Cluster(it) = tlv { Some(*it) } else { None })
    }
}
