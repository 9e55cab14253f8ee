//! Loading a BPF object, with errors as `io::Error`.

use std::io;
use std::os::fd::{AsFd, OwnedFd};

use libbpf_rs::{ErrorKind, MapCore, MapFlags, MapHandle, Object, ObjectBuilder, PrintLevel};

pub fn io_error(error: libbpf_rs::Error) -> io::Error {
    let kind = match error.kind() {
        ErrorKind::PermissionDenied => io::ErrorKind::PermissionDenied,
        ErrorKind::OutOfMemory => io::ErrorKind::OutOfMemory,
        _ => io::ErrorKind::Other,
    };
    io::Error::new(kind, format!("{error:#}"))
}

/// A loaded object. What is taken from it keeps its own descriptor, and outlives it.
pub struct Loaded(Object);

impl Loaded {
    pub fn from_elf(elf: &[u8]) -> io::Result<Self> {
        // The verifier's log is for developers; users get the error that we return.
        libbpf_rs::set_print(Some((PrintLevel::Warn, |_, text| {
            tracing::debug!("{}", text.trim_end())
        })));
        let open = ObjectBuilder::default().open_memory(elf).map_err(io_error)?;
        open.load().map(Self).map_err(io_error)
    }

    pub fn map(&self, name: &str) -> io::Result<Map> {
        let map = self.0.maps().find(|map| map.name() == name).ok_or(io::ErrorKind::NotFound)?;
        MapHandle::try_from(&map).map(Map).map_err(io_error)
    }

    pub fn program(&self, name: &str) -> io::Result<OwnedFd> {
        let program = self.0.progs().find(|program| program.name() == name);
        program.ok_or(io::ErrorKind::NotFound)?.as_fd().try_clone_to_owned()
    }
}

#[derive(Debug)]
pub struct Map(pub MapHandle);

impl Map {
    pub fn put(&self, key: &[u8], value: &[u8]) -> io::Result<()> {
        self.0.update(key, value, MapFlags::ANY).map_err(io_error)
    }

    pub fn put_at(&self, index: u32, value: &[u8]) -> io::Result<()> {
        self.put(&index.to_ne_bytes(), value)
    }

    /// Removing what is absent succeeds.
    pub fn remove(&self, key: &[u8]) -> io::Result<()> {
        match self.0.delete(key) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(io_error(error)),
            _ => Ok(()),
        }
    }

    /// Adds up, over all CPUs, an entry that is an array of counters.
    pub fn sum<const COUNTERS: usize>(&self, index: u32) -> io::Result<[u64; COUNTERS]> {
        let per_cpu =
            self.0.lookup_percpu(&index.to_ne_bytes(), MapFlags::ANY).map_err(io_error)?;
        let mut sums = [0; COUNTERS];
        for value in per_cpu.unwrap_or_default() {
            for (sum, counter) in sums.iter_mut().zip(value.as_chunks().0) {
                *sum += u64::from_ne_bytes(*counter);
            }
        }
        Ok(sums)
    }
}
