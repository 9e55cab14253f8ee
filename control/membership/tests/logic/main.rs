//! The codec and the state machines, with a clock that jumps.

mod codec;
mod election;
mod host;
mod lan;
mod options;
mod tables;
