//! Loading a BPF object, with errors as `io::Error`.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use libbpf_rs::{
    AsRawLibbpf, ErrorKind, MapCore, MapFlags, MapHandle, MapInfo, MapType, Object, ObjectBuilder,
    libbpf_sys as sys,
};

use crate::verifier;

pub fn io_error(error: libbpf_rs::Error) -> io::Error {
    let kind = match error.kind() {
        ErrorKind::PermissionDenied => io::ErrorKind::PermissionDenied,
        ErrorKind::OutOfMemory => io::ErrorKind::OutOfMemory,
        _ => io::ErrorKind::Other,
    };
    io::Error::new(kind, format!("{error:#}"))
}

/// The first flag is the lowest bit.
pub fn bits<const FLAGS: usize>(flags: [bool; FLAGS]) -> u8 {
    flags.into_iter().rev().fold(0, |bits, flag| bits << 1 | u8::from(flag))
}

#[derive(Default)]
pub struct Options<'a> {
    /// The number of entries of maps that depend on the machine.
    pub sizes: &'a [(&'a str, u32)],
    /// Programs that are not loaded.
    pub left_out: &'a [&'a str],
    /// Maps of maps, each with a model that replaces the one in its definition.
    pub inner: &'a [(&'a str, Map)],
}

/// A loaded object. What is taken from it keeps its own descriptor, and outlives it.
pub struct Loaded(Object);

impl Loaded {
    pub fn from_elf(elf: &[u8]) -> io::Result<Self> {
        Self::with_options(elf, &Options::default())
    }

    pub fn with_options(elf: &[u8], options: &Options) -> io::Result<Self> {
        verifier::explained(|| {
            let mut open = ObjectBuilder::default().open_memory(elf).map_err(io_error)?;
            for mut map in open.maps_mut() {
                let name = map.name().to_owned();
                if let Some((_, entries)) = options.sizes.iter().find(|(other, _)| name == *other) {
                    map.set_max_entries(*entries).map_err(io_error)?;
                }
                if let Some((_, model)) = options.inner.iter().find(|(other, _)| name == *other) {
                    map.set_inner_map_fd(model.0.as_fd()).map_err(io_error)?;
                }
            }
            for mut program in open.progs_mut() {
                let is_wanted = options.left_out.iter().all(|name| program.name() != *name);
                program.set_autoload(is_wanted);
            }
            open.load().map(Self).map_err(io_error)
        })
    }

    pub fn map(&self, name: &str) -> io::Result<Map> {
        let map = self.0.maps().find(|map| map.name() == name).ok_or(io::ErrorKind::NotFound)?;
        MapHandle::try_from(&map).map(Map).map_err(io_error)
    }

    /// The types of a map's key and value.
    pub fn types_of(&self, name: &str) -> io::Result<Types> {
        let info = MapInfo::new(self.map(name)?.0.as_fd()).map_err(io_error)?.info;
        // SAFETY: the pointer is to the object that `self` owns.
        let btf = unsafe { sys::bpf_object__btf_fd(self.0.as_libbpf_object().as_ptr()) };
        if btf < 0 {
            return Err(io::Error::other("the kernel did not take the programs' BTF"));
        }
        // SAFETY: the object keeps that descriptor open.
        let btf = unsafe { BorrowedFd::borrow_raw(btf) }.try_clone_to_owned()?;
        Ok(Types { btf, key: info.btf_key_type_id, value: info.btf_value_type_id })
    }

    pub fn program(&self, name: &str) -> io::Result<OwnedFd> {
        let program = self.0.progs().find(|program| program.name() == name && program.autoload());
        program.ok_or(io::ErrorKind::NotFound)?.as_fd().try_clone_to_owned()
    }
}

#[derive(Debug)]
pub struct Types {
    btf: OwnedFd,
    key: u32,
    value: u32,
}

/// The bytes of `WRITTEN_IN_PLACE`, at the end of a value.
const LOCK: [u8; 4] = [0; 4];

#[derive(Debug)]
pub struct Map(pub MapHandle);

impl Map {
    pub fn create(
        kind: MapType,
        key: usize,
        value: usize,
        entries: usize,
        flags: u32,
    ) -> io::Result<Self> {
        let options = sys::bpf_map_create_opts { map_flags: flags, ..Default::default() };
        Self::create_with(kind, [key, value, entries], options)
    }

    /// A hash map for [`Map::put_in_place`].
    pub fn create_hash(
        types: &Types,
        key: usize,
        value: usize,
        entries: usize,
    ) -> io::Result<Self> {
        let options = sys::bpf_map_create_opts {
            map_flags: sys::BPF_F_NO_PREALLOC,
            btf_fd: types.btf.as_raw_fd() as u32,
            btf_key_type_id: types.key,
            btf_value_type_id: types.value,
            ..Default::default()
        };
        Self::create_with(MapType::Hash, [key, value + LOCK.len(), entries], options)
    }

    fn create_with(
        kind: MapType,
        [key, value, entries]: [usize; 3],
        mut options: sys::bpf_map_create_opts,
    ) -> io::Result<Self> {
        options.sz = size_of_val(&options) as _;
        let map = MapHandle::create(
            kind,
            Some("treesid"),
            key as u32,
            value as u32,
            entries as u32,
            &options,
        );
        map.map(Self).map_err(io_error)
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        MapHandle::try_from(&self.0).map(Self).map_err(io_error)
    }

    /// The value that puts this map in a map of maps.
    pub fn descriptor(&self) -> [u8; 4] {
        self.0.as_fd().as_raw_fd().to_ne_bytes()
    }

    pub fn put(&self, key: &[u8], value: &[u8]) -> io::Result<()> {
        self.0.update(key, value, MapFlags::ANY).map_err(io_error)
    }

    /// For a hash map that programs are reading. `value` is without its lock.
    pub fn put_in_place(&self, key: &[u8], value: &[u8]) -> io::Result<()> {
        self.0.update(key, &[value, &LOCK].concat(), MapFlags::LOCK).map_err(io_error)
    }

    /// For a per-CPU map: gives every CPU the same value, in place.
    pub fn put_for_all_cpus(&self, key: &[u8], value: &[u8]) -> io::Result<()> {
        let cpus = libbpf_rs::num_possible_cpus().map_err(io_error)?;
        self.0.update_percpu(key, &vec![value.to_vec(); cpus], MapFlags::ANY).map_err(io_error)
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
