//! Tests of the built binary. Those under `live` need root, and fail without it.

mod live;
mod offline;
mod support;
