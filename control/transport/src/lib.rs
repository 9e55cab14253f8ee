//! PCEP sessions on real sockets, for a PCC or a PCE: TCP, TCP-MD5 (RFC 2385) and TLS (RFC 8253).
//!
//! Get a TCP stream from [`connect`] or [`listen`], and wrap it in a [`Connection`]. Call
//! [`Connection::poll_events`] until the session closes, and then [`Connection::finish`]. All of
//! these need a Tokio runtime. The BGP speaker shares [`connect`], [`Md5Key`] and [`Backoff`].

#![warn(missing_docs)]

mod backoff;
mod connection;
mod md5;
pub mod pem;
mod pinned;
mod tcp;
mod tls;

pub use backoff::Backoff;
pub use connection::Connection;
pub use md5::Md5Key;
pub use pinned::Fingerprint;
pub use tcp::{connect, connect_from, listen};
pub use tls::{Tls, TlsFiles};
