//! System calls, with errors as `io::Result`.

use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use libc::c_int;

pub fn check(result: c_int) -> io::Result<c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

pub fn socket(domain: c_int, kind: c_int) -> io::Result<OwnedFd> {
    // SAFETY: the call takes no pointers.
    let fd = check(unsafe { libc::socket(domain, kind | libc::SOCK_CLOEXEC, 0) })?;
    // SAFETY: the descriptor is new, so nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(fd) })
}

pub fn bind<Address>(fd: &OwnedFd, address: &Address) -> io::Result<()> {
    let (pointer, size) = (std::ptr::from_ref(address).cast(), size_of::<Address>() as u32);
    // SAFETY: the kernel reads at most `size` bytes at `pointer`.
    check(unsafe { libc::bind(fd.as_raw_fd(), pointer, size) }).map(drop)
}

pub fn set_option<T>(fd: &OwnedFd, level: c_int, name: c_int, value: &T) -> io::Result<()> {
    let (pointer, size) = (std::ptr::from_ref(value).cast(), size_of::<T>() as u32);
    // SAFETY: the kernel reads at most `size` bytes at `pointer`.
    check(unsafe { libc::setsockopt(fd.as_raw_fd(), level, name, pointer, size) }).map(drop)
}

/// Reads and clears the socket's pending error number.
pub fn take_error(fd: &OwnedFd) -> io::Result<c_int> {
    let (mut error, mut size): (c_int, _) = (0, size_of::<c_int>() as u32);
    let (fd, pointer) = (fd.as_raw_fd(), std::ptr::from_mut(&mut error).cast());
    // SAFETY: the kernel writes at most `size` bytes at `pointer`.
    check(unsafe { libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_ERROR, pointer, &mut size) })?;
    Ok(error)
}

/// Reads an option that is a structure of 64-bit fields.
pub fn option<const FIELDS: usize>(
    fd: &OwnedFd,
    level: c_int,
    name: c_int,
) -> io::Result<[u64; FIELDS]> {
    let mut fields = [0; FIELDS];
    let mut size = size_of_val(&fields) as u32;
    let pointer = fields.as_mut_ptr().cast();
    // SAFETY: the kernel writes at most `size` bytes at `pointer`, and any bits are a valid u64.
    check(unsafe { libc::getsockopt(fd.as_raw_fd(), level, name, pointer, &mut size) })?;
    Ok(fields)
}

/// Returns how many frames a packet socket has had no room for since the last call.
pub fn take_packet_drops(fd: &OwnedFd) -> u32 {
    let statistics = option::<1>(fd, libc::SOL_PACKET, libc::PACKET_STATISTICS);
    // `struct tpacket_stats` has two 32-bit counts, of which the drops are the second.
    let [_, _, _, _, drops @ ..] = statistics.unwrap_or_default()[0].to_ne_bytes();
    u32::from_ne_bytes(drops)
}
