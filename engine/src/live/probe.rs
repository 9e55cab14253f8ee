//! Trying what a start would do, without starting: loading the programs, and binding a socket.

use std::io;

use af_xdp::{Device, Mode, Pool, ReceiveSocket, SocketConfig};

use super::bind::{retry_while_busy, why_copy_mode};
use super::budget::{self, PAGE_CHUNK};
use super::config::DataplaneConfig;
use super::error::DataplaneError;
use super::port::DeviceSpec;

/// Loads the programs, and unloads them. Returns why there is no replication inside XDP, if there is none.
pub fn probe_programs() -> Result<Option<String>, DataplaneError> {
    let (_, replicator) = treesid_bpf::load().map_err(DataplaneError::load)?;
    Ok(replicator.load_error().map(io::Error::to_string))
}

/// Binds a socket to the first queue of `device` and closes it, with the frames that a router on
/// `all` would have. Returns why the socket is in copy mode, if it is. No program is attached, since
/// that resets many NICs.
pub fn probe_socket(
    config: &DataplaneConfig,
    all: &[DeviceSpec],
    device: &DeviceSpec,
) -> Result<Option<String>, DataplaneError> {
    let all_needs: Vec<_> = all.iter().filter_map(|device| device.needs().ok()).collect();
    let chunk_size = budget::chunk_size(config, &all_needs);
    let like = Pool::new(1, chunk_size as u32).map_err(DataplaneError::workers)?;
    let nic_ring = Device::named(&device.name).and_then(|it| it.rx_ring_len()).unwrap_or(0);
    let bind = |mode| {
        let (ifindex, rx_frames) = (device.ifindex, config.rx_ring);
        let socket =
            SocketConfig { ifindex, queue: 0, mode, rx_frames, tx_frames: 1, busy_poll: None };
        let frames = budget::receive_frames(config, mode, nic_ring);
        retry_while_busy(|| ReceiveSocket::bind(&socket, frames, like.umem())).map(drop)
    };
    let cause = match config.zero_copy.then(|| bind(Mode::ZeroCopy)) {
        None => "zero_copy is off".into(),
        Some(Ok(())) => return Ok(None),
        Some(Err(error)) if error.kind() == io::ErrorKind::ResourceBusy => {
            return Err(DataplaneError::bind(&device.name, 0, error));
        }
        Some(Err(error)) => why_copy_mode(&error, chunk_size > PAGE_CHUNK),
    };
    bind(Mode::Copy)
        .map(|()| Some(cause))
        .map_err(|error| DataplaneError::bind(&device.name, 0, error))
}
