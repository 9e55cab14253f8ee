//! Tests of the built binary. Those under `live` and `vm` need root, and fail without it.

mod live;
mod offline;
mod support;
mod vm;
