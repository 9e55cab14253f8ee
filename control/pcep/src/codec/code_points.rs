//! The code points that IANA has not made permanent. The permanent ones are beside their layouts.

/// TLV types, but for the association type. Both ends must use the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CodePoints {
    pub sr_p2mp_capability: u16,
    pub ipv4_p2mp_id: u16,
    pub ipv6_p2mp_id: u16,
    pub p2mp_association_type: u16,
    pub multipath_backup: u16,
    pub policy_id: u16,
    pub candidate_path_id: u16,
    pub candidate_path_attributes: u16,
    pub node_role: u16,
    pub srv6_replication_sid: u16,
}

impl Default for CodePoints {
    fn default() -> Self {
        Self {
            // IANA's temporary registrations.
            sr_p2mp_capability: 73,
            ipv4_p2mp_id: 74,
            ipv6_p2mp_id: 75,
            p2mp_association_type: 9,
            multipath_backup: 62,
            // Ours, from the experimental range.
            policy_id: 65520,
            candidate_path_id: 65521,
            candidate_path_attributes: 65522,
            node_role: 65523,
            srv6_replication_sid: 65524,
        }
    }
}

impl CodePoints {
    /// Each by the name that a configuration gives it.
    pub fn named(&mut self) -> [(&'static str, &mut u16); 10] {
        [
            ("p2mp_association_type", &mut self.p2mp_association_type),
            ("sr_p2mp_capability", &mut self.sr_p2mp_capability),
            ("ipv4_p2mp_id", &mut self.ipv4_p2mp_id),
            ("ipv6_p2mp_id", &mut self.ipv6_p2mp_id),
            ("multipath_backup", &mut self.multipath_backup),
            ("policy_id", &mut self.policy_id),
            ("candidate_path_id", &mut self.candidate_path_id),
            ("candidate_path_attributes", &mut self.candidate_path_attributes),
            ("node_role", &mut self.node_role),
            ("srv6_replication_sid", &mut self.srv6_replication_sid),
        ]
    }
}
