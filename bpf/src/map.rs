//! BPF maps with typed keys and values.

use std::io;
use std::marker::PhantomData;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};

use libbpf_rs::{ErrorKind, MapCore, MapFlags, MapHandle, MapInfo, MapType, libbpf_sys as sys};

use crate::layout::{Plain, bpf_devmap_val};

pub fn io_error(error: libbpf_rs::Error) -> io::Error {
    let kind = match error.kind() {
        ErrorKind::PermissionDenied => io::ErrorKind::PermissionDenied,
        ErrorKind::OutOfMemory => io::ErrorKind::OutOfMemory,
        _ => io::ErrorKind::Other,
    };
    io::Error::new(kind, format!("{error:#}"))
}

/// The BTF of a map's key and value, from which the kernel learns where the value's lock is.
#[derive(Debug)]
pub struct MapBtf {
    pub btf: OwnedFd,
    pub key: u32,
    pub value: u32,
}

#[derive(Debug)]
pub struct Map<K, V>(MapHandle, PhantomData<fn(K) -> V>);

/// An array of maps. A map is put into it by its [descriptor](Map::descriptor).
pub type MapOfMaps = Map<u32, RawFd>;

impl<K: Plain, V: Plain> Map<K, V> {
    pub fn new(handle: MapHandle) -> Self {
        Self(handle, PhantomData)
    }

    pub fn create(kind: MapType, entries: usize, flags: u32) -> io::Result<Self> {
        let options = sys::bpf_map_create_opts { map_flags: flags, ..Default::default() };
        Self::create_with(kind, entries, options)
    }

    /// Creates a hash map whose values have a lock, for [`Map::put_in_place`].
    pub fn create_locked(types: &MapBtf, entries: usize) -> io::Result<Self> {
        let options = sys::bpf_map_create_opts {
            map_flags: sys::BPF_F_NO_PREALLOC,
            btf_fd: types.btf.as_raw_fd() as u32,
            btf_key_type_id: types.key,
            btf_value_type_id: types.value,
            ..Default::default()
        };
        Self::create_with(MapType::Hash, entries, options)
    }

    fn create_with(
        kind: MapType,
        entries: usize,
        mut options: sys::bpf_map_create_opts,
    ) -> io::Result<Self> {
        options.sz = size_of_val(&options) as _;
        let (key, value) = (size_of::<K>() as u32, size_of::<V>() as u32);
        MapHandle::create(kind, Some("treesid"), key, value, entries as u32, &options)
            .map(Self::new)
            .map_err(io_error)
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        MapHandle::try_from(&self.0).map(Self::new).map_err(io_error)
    }

    pub fn into_handle(self) -> MapHandle {
        self.0
    }

    /// Returns the value that puts this map in a [`MapOfMaps`].
    pub fn descriptor(&self) -> RawFd {
        self.0.as_fd().as_raw_fd()
    }

    /// Returns the number by which the kernel names this map in tracepoints.
    pub fn id(&self) -> io::Result<u32> {
        MapInfo::new(self.0.as_fd()).map(|map| map.info.id).map_err(io_error)
    }

    /// Returns the number of entries that the map has room for.
    pub fn capacity(&self) -> usize {
        self.0.max_entries() as usize
    }

    pub fn get(&self, key: K) -> io::Result<Option<V>> {
        let value = self.0.lookup(key.as_bytes(), MapFlags::ANY).map_err(io_error)?;
        Ok(value.and_then(|bytes| V::read(&bytes)))
    }

    /// Returns each CPU's value in a per-CPU map.
    pub fn get_per_cpu(&self, key: K) -> io::Result<Vec<V>> {
        let values = self.0.lookup_percpu(key.as_bytes(), MapFlags::ANY).map_err(io_error)?;
        Ok(values.iter().flatten().filter_map(|bytes| V::read(bytes)).collect())
    }

    pub fn put(&self, key: K, value: &V) -> io::Result<()> {
        self.0.update(key.as_bytes(), value.as_bytes(), MapFlags::ANY).map_err(io_error)
    }

    /// Writes all of `entries` with one system call.
    pub fn put_batch(&self, entries: impl Iterator<Item = (K, V)>) -> io::Result<()> {
        let (mut keys, mut values, mut count) = (Vec::new(), Vec::new(), 0);
        for (key, value) in entries {
            keys.extend(key.as_bytes());
            values.extend(value.as_bytes());
            count += 1;
        }
        self.0.update_batch(&keys, &values, count, MapFlags::ANY, MapFlags::ANY).map_err(io_error)
    }

    /// Overwrites an element of a hash map that programs may be reading. The value must have a lock.
    pub fn put_in_place(&self, key: K, value: &V) -> io::Result<()> {
        self.0.update(key.as_bytes(), value.as_bytes(), MapFlags::LOCK).map_err(io_error)
    }

    /// Gives every CPU the same value in a per-CPU map. The kernel writes these in place too.
    pub fn put_for_all_cpus(&self, key: K, value: &V) -> io::Result<()> {
        let cpus = libbpf_rs::num_possible_cpus().map_err(io_error)?;
        let values = vec![value.as_bytes().to_vec(); cpus];
        self.0.update_percpu(key.as_bytes(), &values, MapFlags::ANY).map_err(io_error)
    }

    /// Removes a key. It is no error if the key is absent.
    pub fn remove(&self, key: K) -> io::Result<()> {
        match self.0.delete(key.as_bytes()) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(io_error(error)),
            _ => Ok(()),
        }
    }
}

impl<K, V> AsFd for Map<K, V> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Creates a devmap with an entry for each of `ifindexes`, which runs `program` on its frames.
pub fn devmap(
    ifindexes: impl Iterator<Item = u32> + Clone,
    program: &OwnedFd,
) -> io::Result<Map<u32, bpf_devmap_val>> {
    let devmap = Map::create(MapType::Devmap, ifindexes.clone().count(), 0)?;
    for (index, ifindex) in (0..).zip(ifindexes) {
        let mut entry = bpf_devmap_val { ifindex, bpf_prog: Default::default() };
        entry.bpf_prog.fd = program.as_raw_fd();
        devmap.put(index, &entry)?;
    }
    Ok(devmap)
}
