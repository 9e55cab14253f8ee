//! The `treesid` binary: arguments and output only.

mod arguments;
mod bench;
mod capture;
mod commands;
mod explain;
mod log;
mod manual;
mod oam;
mod output;
mod pce;
mod pcep_tree;
mod pktgen;
mod show;
mod soak;
mod tables;
mod top;

use std::io;
use std::process::ExitCode;

use clap::Parser;
use mimalloc::MiMalloc;

use crate::arguments::Arguments;
use crate::output::Output;

/// Reading a long file and serving a PCE make many small allocations, which are slower in glibc.
/// The libraries leave this choice to the binary.
#[global_allocator]
static ALLOCATOR: MiMalloc = MiMalloc;

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let output = Output { json: arguments.json };
    match commands::run(arguments, output) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            // A reader such as `head` that has seen enough needs no message.
            let io_kind = error.downcast_ref::<io::Error>().map(io::Error::kind);
            if io_kind != Some(io::ErrorKind::BrokenPipe) {
                output.failure(&error);
            }
            ExitCode::FAILURE
        }
    }
}
