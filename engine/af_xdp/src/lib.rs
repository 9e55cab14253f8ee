//! AF_XDP behind a safe batch API.
//!
//! A [`Pool`] owns the frames of one [`Umem`]. A [`Frame`] has one owner at a time: the pool, the
//! caller, or the kernel, to which a [`Socket`] lends it. Any number of sockets, on any devices,
//! can use one pool, so a packet received on one leaves by another without being copied.
//!
//! Nothing on the packet path locks or allocates.

mod device;
mod frame;
mod mapping;
mod multi_buffer;
mod packet_socket;
mod pool;
mod priority;
mod receive_socket;
mod ring;
mod socket;
mod sys;
mod waiter;

pub use device::{Device, Queues};
pub use frame::Frame;
pub use multi_buffer::has_multi_buffer;
pub use packet_socket::{PacketSocket, ReceiveFilter};
pub use pool::{FillFrames, HEADROOM, LentFrames, Pool, Umem};
pub use priority::set_realtime_priority;
pub use receive_socket::ReceiveSocket;
pub use socket::{Mode, Socket, SocketConfig, SocketHandle, Statistics};
pub use waiter::{Doorbell, Waiter};

// These names were released in 0.1.0.
#[doc(hidden)]
pub use self::{LentFrames as Loan, set_realtime_priority as run_before_others};
