//! IGMP and MLD on the router's ports: the querier, and the joins of a root.
