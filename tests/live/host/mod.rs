//! Sharing a host with its other daemons, devices and labels.
