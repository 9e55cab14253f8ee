//! A PCE that programs numbered transit segments as fast as the router takes them.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use treesid_lab::{check_interrupt, wait_for};
use treesid_pcep::codec::{
    Adjacency, CodePoints, Instance, LspFlags, MessageType, MplsSid, Nai, NodeInterface,
    Operational, Role, SrHop, Subobject, U20,
};
use treesid_pcep::p2mp::{Instruction, LspEntry, Path, ReplicationSid};
use treesid_pcep::session::{Capabilities, Config, Event, Session, Speaker};

use super::trees::FIRST_PCE_LABEL;

/// Requests that may be unanswered. They fit the socket's buffers, so writing never waits for reading.
const WINDOW: usize = 512;

pub struct ScriptedPce {
    stream: TcpStream,
    session: Session,
    /// The kernel's indexes of the interfaces that each segment has a branch on.
    outputs: Vec<u32>,
    last_srp_id: u32,
}

impl ScriptedPce {
    /// Returns it with how long the router's synchronization took, and the number of its reports.
    pub fn accept(listener: &TcpListener, outputs: &[u32]) -> Result<(Self, Duration, usize)> {
        listener.set_nonblocking(true)?;
        let (stream, _) = wait_for("the router to connect", || Ok(listener.accept().ok()))?;
        let (start, codes) = (Instant::now(), CodePoints::default());
        stream
            .set_nodelay(true)
            .and_then(|()| stream.set_read_timeout(Some(Duration::from_secs(60))))?;
        let session =
            Session::new(Config::new(Speaker::Pce, Capabilities::for_trees(0, &codes)), start);
        let (mut pce, mut reports) =
            (Self { stream, session, outputs: outputs.into(), last_srp_id: 0 }, 0);
        while pce.next_report()?.plsp_id != U20::ZERO {
            reports += 1;
        }
        Ok((pce, start.elapsed(), reports))
    }

    fn next_report(&mut self) -> Result<LspEntry> {
        loop {
            match self.session.poll_event(Instant::now()) {
                Some(Event::Item(item)) => {
                    return Ok(LspEntry::read(
                        item,
                        self.session.agreed(),
                        &CodePoints::default(),
                    )?);
                }
                Some(Event::Up) => {}
                Some(other) => bail!("the router did not take a request: {other:?}"),
                None => {
                    self.stream.write_all(self.session.output())?;
                    self.session.advance_output(self.session.output().len());
                    let mut buffer = [0; 1 << 16];
                    let len =
                        self.stream.read(&mut buffer).context("the router does not answer")?;
                    ensure!(len > 0, "the router closed the session");
                    self.session.handle_input(&buffer[..len]);
                    check_interrupt()?;
                }
            }
        }
    }

    /// Segment N has PLSP-ID N + 1, if they are initiated in order. Each update changes every label that it sends.
    fn request(&mut self, kind: MessageType, number: u32) -> Result<()> {
        let label = |value| U20::new(value).context("there are too many segments");
        self.last_srp_id += 1;
        let downstream = label(16 + self.last_srp_id % 1_000_000)?;
        let branch = |(id, &interface_id)| {
            let end = |node: u16, interface_id| NodeInterface {
                node: Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, node),
                interface_id,
            };
            let nai =
                Some(Nai::LinkLocal(Adjacency { local: end(1, interface_id), remote: end(2, 0) }));
            let hops = [
                SrHop { nai, ..SrHop::default() },
                SrHop { sid: Some(MplsSid::Label(downstream)), ..SrHop::default() },
            ];
            Path {
                id,
                role: Some(Role::TRANSIT),
                hops: hops.map(|hop| Subobject::Sr(hop).into()).into(),
                ..Path::default()
            }
        };
        let lsp = LspEntry {
            srp_id: Some(self.last_srp_id),
            plsp_id: label(if kind == MessageType::UPDATE { number + 1 } else { 0 })?,
            flags: LspFlags::DELEGATE,
            instance: Some(Instance {
                root: Ipv4Addr::new(192, 0, 2, 9).into(),
                tree_id: number,
                instance_id: 1,
            }),
            segments: vec![Instruction {
                cc_id: 1,
                sid: ReplicationSid::Label(label(FIRST_PCE_LABEL + number)?),
                is_allocated_by_pcc: false,
            }],
            paths: (1..).zip(&self.outputs).map(branch).collect(),
            ..LspEntry::default()
        };
        let item = lsp.into_item(kind, self.session.agreed(), &CodePoints::default());
        Ok(self.session.send_item(item, Instant::now())?)
    }

    /// Returns the time until the last is reported up.
    pub fn program(
        &mut self,
        kind: MessageType,
        numbers: impl IntoIterator<Item = u32>,
    ) -> Result<Duration> {
        let (start, mut numbers, mut unanswered) = (Instant::now(), numbers.into_iter(), 0);
        loop {
            for number in numbers.by_ref().take(WINDOW - unanswered) {
                self.request(kind, number)?;
                unanswered += 1;
            }
            if unanswered == 0 {
                return Ok(start.elapsed());
            }
            let report = self.next_report()?;
            ensure!(report.operational == Operational::UP, "a segment is not up: {report:?}");
            unanswered -= usize::from(report.srp_id != Some(0));
        }
    }
}
