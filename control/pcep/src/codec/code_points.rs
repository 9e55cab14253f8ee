//! The code points that IANA has not made permanent. The permanent ones are beside their layouts.

/// These code points are configurable because IANA has not fixed them. Both ends must use the same
/// values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CodePoints {
    /// This is the type of the TLV that offers SR P2MP. The default is 73.
    pub sr_p2mp_capability: u16,
    /// This is the type of the TLV that names an instance with an IPv4 root. The default is 74.
    pub ipv4_p2mp_id: u16,
    /// This is the type of the TLV that names an instance with an IPv6 root. The default is 75.
    pub ipv6_p2mp_id: u16,
    /// This is the association type of an SR P2MP policy, and not a TLV type. The default is 9.
    pub p2mp_association_type: u16,
    /// This is the type of the MULTIPATH-BACKUP TLV. The default is 62.
    pub multipath_backup: u16,
    /// This is the type of the P2MP-SRPOLICY-POL-ID TLV. The default is 65520.
    pub policy_id: u16,
    /// This is the type of the P2MP-SRPOLICY-CPATH-ID TLV. The default is 65521.
    pub candidate_path_id: u16,
    /// This is the type of the P2MP-SRPOLICY-CPATH-ATTR TLV. The default is 65522.
    pub candidate_path_attributes: u16,
    /// This is the type of the TLV that gives a segment's role. The default is 65523.
    pub node_role: u16,
    /// This is the type of treesid's own TLV for an SRv6 Replication-SID. The default is 65524.
    pub srv6_replication_sid: u16,
    /// This is the type of treesid's own TLV for a segment's alarm. The default is 65525.
    pub segment_alarm: u16,
    /// This is the type of treesid's own TLV for a cluster of PCEs. The default is 65526.
    pub cluster: u16,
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
            // treesid chose these from the experimental range.
            policy_id: 65520,
            candidate_path_id: 65521,
            candidate_path_attributes: 65522,
            node_role: 65523,
            srv6_replication_sid: 65524,
            segment_alarm: 65525,
            cluster: 65526,
        }
    }
}

impl CodePoints {
    /// Pairs each code point with its key in a configuration file, so that a reader can set it by
    /// name.
    pub fn entries(&mut self) -> Vec<(&'static str, &mut u16)> {
        vec![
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
            ("segment_alarm", &mut self.segment_alarm),
            ("cluster", &mut self.cluster),
        ]
    }

    // This was released in 0.1.0, which had the first ten code points.
    #[doc(hidden)]
    pub fn named(&mut self) -> [(&'static str, &mut u16); 10] {
        let mut entries = self.entries().into_iter();
        std::array::from_fn(|_| entries.next().expect("no code point is ever removed"))
    }
}
