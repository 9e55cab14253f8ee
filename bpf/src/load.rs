//! Loading as much of the router's programs as this kernel takes. Nothing asks for its version.

use std::io;

use crate::counters::Counters;
use crate::growing_map::HashKind;
use crate::map::io_error;
use crate::object::{LoadedObject, Options};
use crate::{Replicator, Steering, VerifierError};

/// The router's programs, as an ELF object.
#[doc(hidden)]
pub static OBJECT: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/steer.o"));
/// The flags that `programs/steer.bpf.c` is compiled with, besides `-target bpf -O2 -g`.
#[doc(hidden)]
pub const CLANG_FLAGS: &str = env!("CLANG_FLAGS");

/// The folder that had libbpf's headers when this crate was built.
#[doc(hidden)]
pub const LIBBPF_HEADERS: &str = concat!(env!("OUT_DIR"), "/include");

const REPLICATOR: [&str; 5] = ["steer", "finish", "on_core", "after_queueing", "after_sending"];
const WITHOUT_REPLICATOR: &str = "steer_to_workers";
const TRACING: &str = "after_redirect_error";

/// Loads the router's programs. Nothing is attached to a device, and no kernel thread is started.
///
/// If the kernel takes only the program that steers to the workers, that is no error:
/// [`Replicator::load_error`] then says why.
///
/// # Errors
/// It needs `CAP_BPF`, `CAP_NET_ADMIN` and `CAP_PERFMON`. If the verifier refuses even the steering
/// program, the error carries a [`VerifierError`].
pub fn load() -> io::Result<(Steering, Replicator)> {
    load_object(OBJECT)
}

/// Like [`load`], for the same programs as another compiler has built them.
#[doc(hidden)]
pub fn load_object(elf: &[u8]) -> io::Result<(Steering, Replicator)> {
    let cpus = libbpf_rs::num_possible_cpus().map_err(io_error)? as u32;
    let attempt = |kind: HashKind, left_out: &[&str]| {
        let sizes = &[("cores", cpus), ("cpus", cpus)];
        let options = Options { sizes, left_out, inner: &kind.models()? };
        LoadedObject::with_options(elf, &options)
    };
    let mut kind = HashKind::Locked;
    let mut whole = attempt(kind, &[WITHOUT_REPLICATOR]);
    // Maps are made before any program is verified.
    if whole.as_ref().is_err_and(|error| VerifierError::of(error).is_none())
        && attempt(kind, &[&REPLICATOR[..], &[WITHOUT_REPLICATOR, TRACING]].concat()).is_err()
    {
        kind = HashKind::PerCpu;
        whole = attempt(kind, &[WITHOUT_REPLICATOR]);
    }
    let (object, steer, load_error) = match whole {
        Ok(object) => (object, "steer", None),
        Err(error) => {
            let object = attempt(kind, &REPLICATOR)
                .or_else(|_| attempt(kind, &[&REPLICATOR[..], &[TRACING]].concat()))?;
            (object, WITHOUT_REPLICATOR, Some(error))
        }
    };
    let counters = Counters::new(&object)?;
    let steering = Steering::new(&object, steer, kind, counters.clone())?;
    Ok((steering, Replicator::new(&object, load_error, counters)?))
}
