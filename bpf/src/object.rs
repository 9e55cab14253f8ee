//! Loading a BPF object, with errors as `io::Error`.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use libbpf_rs::{
    AsRawLibbpf, MapCore, MapHandle, MapInfo, Object, ObjectBuilder, libbpf_sys as sys,
};

use crate::layout::Plain;
use crate::map::{Map, MapBtf, MapOfMaps, io_error};
use crate::verifier;

/// `typed_map!(object, maps.ports)` opens the map `ports`, with the key and value types that C gives it.
macro_rules! typed_map {
    ($object:expr, $maps:ident.$name:ident) => {
        $object.map(stringify!($name), |maps: &$crate::layout::$maps| {
            (maps.$name.key, maps.$name.value)
        })
    };
}
pub(crate) use typed_map;

#[derive(Default)]
pub struct Options<'a> {
    /// The number of entries of maps that depend on the machine.
    pub sizes: &'a [(&'a str, u32)],
    /// Programs that are not loaded.
    pub left_out: &'a [&'a str],
    /// Maps of maps, each with a model that replaces the one in its definition.
    pub inner: &'a [(&'a str, MapHandle)],
}

/// A loaded object. What is taken from it keeps its own descriptor, and outlives it.
pub struct LoadedObject(Object);

impl LoadedObject {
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
                    map.set_inner_map_fd(model.as_fd()).map_err(io_error)?;
                }
            }
            for mut program in open.progs_mut() {
                let is_wanted = options.left_out.iter().all(|name| program.name() != *name);
                program.set_autoload(is_wanted);
            }
            open.load().map(Self).map_err(io_error)
        })
    }

    pub fn handle(&self, name: &str) -> io::Result<MapHandle> {
        let map = self.0.maps().find(|map| map.name() == name).ok_or(io::ErrorKind::NotFound)?;
        MapHandle::try_from(&map).map_err(io_error)
    }

    /// Use [`typed_map`] instead. `_types` is never called: it only gives the compiler `K` and `V`.
    pub fn map<Maps, K: Plain, V: Plain>(
        &self,
        name: &str,
        _types: fn(&Maps) -> (*mut K, *mut V),
    ) -> io::Result<Map<K, V>> {
        self.handle(name).map(Map::new)
    }

    pub fn map_of_maps(&self, name: &str) -> io::Result<MapOfMaps> {
        self.handle(name).map(Map::new)
    }

    pub fn btf_of(&self, map: &impl AsFd) -> io::Result<MapBtf> {
        let info = MapInfo::new(map.as_fd()).map_err(io_error)?.info;
        // SAFETY: the pointer is to the object that `self` owns.
        let btf = unsafe { sys::bpf_object__btf_fd(self.0.as_libbpf_object().as_ptr()) };
        if btf < 0 {
            return Err(io::Error::other("the kernel did not take the programs' BTF"));
        }
        // SAFETY: the object keeps that descriptor open.
        let btf = unsafe { BorrowedFd::borrow_raw(btf) }.try_clone_to_owned()?;
        Ok(MapBtf { btf, key: info.btf_key_type_id, value: info.btf_value_type_id })
    }

    pub fn program(&self, name: &str) -> io::Result<OwnedFd> {
        let program = self.0.progs().find(|program| program.name() == name && program.autoload());
        program.ok_or(io::ErrorKind::NotFound)?.as_fd().try_clone_to_owned()
    }
}
