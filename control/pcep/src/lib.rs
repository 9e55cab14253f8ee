//! PCEP (RFC 5440) with the extensions that SR P2MP needs, for a PCC or a PCE.
//!
//! The crate opens no socket and reads no clock. The caller passes in bytes and the time, and takes
//! out bytes and events. `treesid-transport` does that over TCP and TLS.
//!
//! # Layers
//!
//! | Module | Works on | Job |
//! |---|---|---|
//! | [`codec`] | [`Message`](codec::Message) | Converts between bytes and messages, objects and TLVs |
//! | [`session`] | [`Item`](session::Item) | Opens the session, runs its timers, reassembles fragments and enforces the agreed capabilities |
//! | [`p2mp`] | [`LspEntry`](p2mp::LspEntry) | Converts between an item's objects and the candidate path or Replication segment that they describe |
//!
//! The LSP database, delegation and state synchronization are left to the caller.
//!
//! # Driving a session
//!
//! Create a [`Session`](session::Session) once TCP is connected. It queues its first message at
//! once. Then repeat these steps:
//!
//! 1. If [`wants_input`](session::Session::wants_input) is true, read from the socket and pass the
//!    bytes to [`handle_input`](session::Session::handle_input).
//! 2. Call [`poll_event`](session::Session::poll_event) until it returns `None`. After
//!    [`Event::Up`](session::Event::Up), you may call [`send_item`](session::Session::send_item).
//! 3. Write [`output`](session::Session::output) to the socket, and tell
//!    [`advance_output`](session::Session::advance_output) how much was written. If any was, go back
//!    to step 2, because a congested session leaves its input waiting.
//! 4. Sleep until the socket is ready or the [`deadline`](session::Session::deadline) passes.
//!
//! After [`Event::Closed`](session::Event::Closed), write the remaining output and close the socket.
//!
//! # Example
//!
//! A PCC and a PCE are joined in memory, and the PCE asks for a Replication segment on a leaf.
//!
//! ```
//! use std::time::Instant;
//!
//! use treesid_pcep::codec::{CodePoints, Instance, MessageType, Role, Text, U20};
//! use treesid_pcep::p2mp::{Instruction, LspEntry, Path, ReplicationSid};
//! use treesid_pcep::session::{Capabilities, Config, Event, Session, Speaker};
//!
//! /// Stands in for the socket, and returns the receiver's events.
//! fn deliver(from: &mut Session, to: &mut Session, now: Instant) -> Vec<Event> {
//!     to.handle_input(from.output());
//!     from.advance_output(from.output().len());
//!     std::iter::from_fn(|| to.poll_event(now)).collect()
//! }
//!
//! let (now, codes) = (Instant::now(), CodePoints::default());
//! let mut pcc = Session::new(Config::new(Speaker::Pcc, Capabilities::for_trees(8, &codes)), now);
//! let mut pce = Session::new(Config::new(Speaker::Pce, Capabilities::for_trees(0, &codes)), now);
//!
//! // Each end sends an Open, and accepts the other's with a Keepalive.
//! assert_eq!(deliver(&mut pcc, &mut pce, now), []);
//! assert_eq!(deliver(&mut pce, &mut pcc, now), [Event::Up]);
//! assert_eq!(deliver(&mut pcc, &mut pce, now), [Event::Up]);
//!
//! let sid = ReplicationSid::Label(U20::new(15000).unwrap());
//! let request = LspEntry {
//!     srp_id: Some(1),
//!     name: Some(Text("example".into())),
//!     instance: Some(Instance { root: "192.0.2.1".parse()?, tree_id: 7, instance_id: 1 }),
//!     segments: vec![Instruction { cc_id: 1, sid, is_allocated_by_pcc: false }],
//!     paths: vec![Path { id: 1, role: Some(Role::LEAF), ..Path::default() }],
//!     ..LspEntry::default()
//! };
//! pce.send_item(request.write(MessageType::INITIATE, pce.agreed(), &codes), now)?;
//!
//! let Some(Event::Item(item)) = deliver(&mut pce, &mut pcc, now).pop() else {
//!     panic!("the PCC did not accept the request");
//! };
//! let received = LspEntry::read(item, pcc.agreed(), &codes)?;
//! assert_eq!(received.segments[0].sid, sid);
//! assert!(Path::any_delivers(&received.paths));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![warn(missing_docs)]

pub mod codec;
pub mod p2mp;
pub mod session;
