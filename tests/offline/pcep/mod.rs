//! PCEP. The bytes here are written out from the RFCs and drafts.

mod alarm;
mod codec;
mod decode;
mod fragments;
mod session;
mod wire;
