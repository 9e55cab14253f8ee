//! Converting SIDs between PCEP and the router.

use treesid_pcep::codec::U20;
use treesid_pcep::p2mp::ReplicationSid;
use treesid_policy::model::{Label, Sid};

pub fn label_of(label: U20) -> Label {
    Label::new(label.get()).expect("both have 20 bits")
}

pub fn sid_from_wire(sid: ReplicationSid) -> Sid {
    match sid {
        ReplicationSid::Label(label) => Sid::Label(label_of(label)),
        ReplicationSid::Srv6(sid) => Sid::Srv6(sid),
    }
}

pub fn sid_to_wire(sid: Sid) -> ReplicationSid {
    match sid {
        Sid::Label(label) => {
            ReplicationSid::Label(U20::new(label.value()).expect("both have 20 bits"))
        }
        Sid::Srv6(sid) => ReplicationSid::Srv6(sid),
    }
}
