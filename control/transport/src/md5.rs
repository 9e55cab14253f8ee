//! TCP-MD5 (RFC 2385), which the kernel does once it has the key.

use std::net::IpAddr;
use std::os::fd::AsFd;
use std::path::Path;
use std::{fmt, fs, io};

use anyhow::{Context, Result, anyhow, ensure};
use nix::sys::socket::setsockopt;
use nix::{setsockopt_impl, sockopt_impl};

const MAX_KEY_LEN: usize = 80;
/// These offsets are in `struct tcp_md5sig`, which holds a `sockaddr_storage`, flags, a prefix
/// length, the key's length, an interface index and the key.
const KEY_LEN_OFFSET: usize = 130;
const KEY_OFFSET: usize = 136;

sockopt_impl!(
    Md5Signature,
    SetOnly,
    libc::IPPROTO_TCP,
    libc::TCP_MD5SIG,
    [u8; KEY_OFFSET + MAX_KEY_LEN]
);

/// This is a shared secret for TCP-MD5. Its `Debug` output hides the bytes.
#[derive(Clone, PartialEq, Eq)]
pub struct Md5Key(Vec<u8>);

impl fmt::Debug for Md5Key {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("Md5Key(secret)")
    }
}

impl Md5Key {
    /// Makes a key from its bytes. It fails unless there are 1 to 80 of them.
    pub fn new(key: &[u8]) -> Result<Self> {
        ensure!((1..=MAX_KEY_LEN).contains(&key.len()), "a key has 1 to {MAX_KEY_LEN} bytes");
        Ok(Self(key.into()))
    }

    /// Reads a key from a file, without any byte-order mark or trailing whitespace. It fails unless
    /// 1 to 80 bytes remain.
    pub fn read(path: &Path) -> Result<Self> {
        let content = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        let key = content.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&content).trim_ascii_end();
        Self::new(key).map_err(|_| {
            anyhow!("{} does not hold a key of 1 to {MAX_KEY_LEN} bytes", path.display())
        })
    }

    /// Makes the kernel sign all that `socket` exchanges with `peer`, and drop unsigned segments.
    /// On an IPv6 socket, give an IPv4 peer as a mapped address. It fails if the kernel lacks
    /// TCP-MD5.
    pub fn protect(&self, socket: &impl AsFd, peer: IpAddr) -> io::Result<()> {
        set_key(socket, peer, &self.0)
    }

    /// Undoes [`protect`](Self::protect). It fails if `socket` has no key for `peer`.
    pub fn remove(socket: &impl AsFd, peer: IpAddr) -> io::Result<()> {
        set_key(socket, peer, &[])
    }
}

/// An empty key removes the one that the peer has.
fn set_key(socket: &impl AsFd, peer: IpAddr, key: &[u8]) -> io::Result<()> {
    let mut option = [0; KEY_OFFSET + MAX_KEY_LEN];
    let mut put = |at: usize, bytes: &[u8]| option[at..at + bytes.len()].copy_from_slice(bytes);
    let family = match peer {
        IpAddr::V4(peer) => {
            put(4, &peer.octets());
            libc::AF_INET
        }
        IpAddr::V6(peer) => {
            put(8, &peer.octets());
            libc::AF_INET6
        }
    };
    put(0, &(family as u16).to_ne_bytes());
    put(KEY_LEN_OFFSET, &(key.len() as u16).to_ne_bytes());
    put(KEY_OFFSET, key);
    setsockopt(socket, Md5Signature, &option)
        .map_err(|error| io::Error::other(format!("the kernel refuses TCP-MD5: {error}")))
}
