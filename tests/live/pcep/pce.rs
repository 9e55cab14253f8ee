//! A PCE that sends the bytes that a test gives it, and compares those that come back.

use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Instant;

use treesid_lab::{Namespace, RouterProcess, WAIT_TIMEOUT, wait_for};

use super::draft::*;
use crate::live::rig::Rig;
use crate::support::captures::tshark_fields;
use crate::support::node::{PORTS, config};

pub const UPDATE: u8 = 11;
pub const INITIATE: u8 = 12;
pub const AT_LOOPBACK: &str = "[[pce]]\naddress = \"127.0.0.1\"\n";
/// The address of the node of `support::node`.
pub const HERE: &str = "192.0.2.2";

pub trait Io: Read + Write + Send {}
impl<T: Read + Write + Send> Io for T {}

pub struct Listener(pub TcpListener);

impl Listener {
    pub fn at(namespace: &Namespace, address: &str) -> Self {
        Self(namespace.enter(|| Ok(TcpListener::bind(address)?)).unwrap())
    }

    pub fn connection(&self) -> TcpStream {
        self.0.set_nonblocking(true).unwrap();
        let (stream, _) = wait_for("the router to connect", || Ok(self.0.accept().ok())).unwrap();
        stream
            .set_read_timeout(Some(WAIT_TIMEOUT))
            .and_then(|()| stream.set_nodelay(true))
            .unwrap();
        stream
    }

    /// With the session up, and the synchronization still to be read.
    pub fn accept(&self) -> Pce {
        Pce::over(self.connection()).opened(&full_offer())
    }
}

pub struct Pce {
    stream: Box<dyn Io>,
    last_srp_id: u32,
    /// Of its requests, and of the reports that it expects.
    pub setup_type: u8,
    /// Every message from the router.
    pub heard: Vec<Raw>,
}

fn shown(bytes: &[u8]) -> String {
    bytes
        .chunks(4)
        .map(|word| word.iter().map(|byte| format!("{byte:02x}")).collect::<String>() + " ")
        .collect()
}

impl Pce {
    pub fn over(stream: impl Io + 'static) -> Self {
        Self { stream: Box::new(stream), last_srp_id: 0, setup_type: 2, heard: Vec::new() }
    }

    pub fn opened(mut self, offer: &str) -> Self {
        assert_eq!(self.next()[1], 1, "an Open");
        self.send(&[open(30, 120, offer), KEEPALIVE.into()].concat());
        assert_eq!(self.read().unwrap(), KEEPALIVE);
        self
    }

    pub fn send(&mut self, bytes: &[u8]) {
        self.stream.write_all(bytes).unwrap();
    }

    /// None once the router has closed the connection.
    pub fn read(&mut self) -> Option<Raw> {
        let mut bytes = vec![0; 4];
        match self.stream.read_exact(&mut bytes) {
            Err(error)
                if [ErrorKind::UnexpectedEof, ErrorKind::ConnectionReset]
                    .contains(&error.kind()) =>
            {
                return None;
            }
            outcome => outcome.expect("a message from the router"),
        }
        bytes.resize(u16::from_be_bytes([bytes[2], bytes[3]]).into(), 0);
        self.stream.read_exact(&mut bytes[4..]).unwrap();
        self.heard.push(bytes.clone());
        Some(bytes)
    }

    /// The next message that is not a Keepalive. Those reset the socket's timeout, so this has its own.
    pub fn next(&mut self) -> Raw {
        let start = Instant::now();
        loop {
            let bytes = self.read().expect("the session to go on");
            if bytes != KEEPALIVE {
                return bytes;
            }
            assert!(start.elapsed() < WAIT_TIMEOUT, "the router sends only Keepalives");
        }
    }

    #[track_caller]
    pub fn hears(&mut self, expected: &[u8]) -> &mut Self {
        assert_eq!(shown(&self.next()), shown(expected));
        self
    }

    /// The reports before the marker that ends it.
    pub fn synchronization(&mut self) -> Vec<Raw> {
        let marker = message(10, &(lsp(0, 0) + &ero("")));
        std::iter::from_fn(|| Some(self.next())).take_while(|report| *report != marker).collect()
    }

    #[track_caller]
    pub fn synchronized_to(mut self, reports: &[String]) -> Self {
        let expected: Vec<_> = reports
            .iter()
            .map(|objects| shown(&message(10, &(request_for(self.setup_type, 0, false) + objects))))
            .collect();
        assert_eq!(
            self.synchronization().iter().map(|report| shown(report)).collect::<Vec<_>>(),
            expected
        );
        self
    }

    /// With the next SRP-ID.
    pub fn ask(&mut self, kind: u8, removes: bool, objects: &str) -> &mut Self {
        self.last_srp_id += 1;
        self.send(&message(
            kind,
            &(request_for(self.setup_type, self.last_srp_id, removes) + objects),
        ));
        self
    }

    pub fn initiate(&mut self, objects: &str) -> &mut Self {
        self.ask(INITIATE, false, objects)
    }

    pub fn update(&mut self, objects: &str) -> &mut Self {
        self.ask(UPDATE, false, objects)
    }

    pub fn remove(&mut self, objects: &str) -> &mut Self {
        self.ask(INITIATE, true, objects)
    }

    #[track_caller]
    pub fn answer_is(&mut self, objects: &str) -> &mut Self {
        self.hears(&message(10, &(request_for(self.setup_type, self.last_srp_id, false) + objects)))
    }

    #[track_caller]
    pub fn removal_is(&mut self, objects: &str) -> &mut Self {
        self.hears(&message(10, &(request_for(self.setup_type, self.last_srp_id, true) + objects)))
    }

    /// A report that answers nothing.
    #[track_caller]
    pub fn is_told(&mut self, objects: &str) -> &mut Self {
        self.hears(&message(10, &(request_for(self.setup_type, 0, false) + objects)))
    }

    /// Skips to the first answer to the last request.
    pub fn answer(&mut self) -> Raw {
        let srp_id = self.last_srp_id.to_be_bytes();
        std::iter::from_fn(|| Some(self.next()))
            .find(|bytes| bytes.get(12..16) == Some(&srp_id))
            .unwrap()
    }

    /// Returns the report's PLSP-ID.
    #[track_caller]
    pub fn succeeds(&mut self) -> u32 {
        let answer = self.answer();
        assert_eq!(answer[1], 10, "{}", shown(&answer));
        u32::from_be_bytes(answer[28..32].try_into().unwrap()) >> 12
    }

    /// 19/1 is followed by the LSP object, which is not compared.
    #[track_caller]
    pub fn is_refused(&mut self, kind: u8, value: u8) -> &mut Self {
        let (answer, expected) = (self.answer(), error(Some(self.last_srp_id), kind, value));
        let extra = if (kind, value) == (19, 1) { 8 } else { 0 };
        assert_eq!(
            (answer[1], shown(&answer[4..answer.len() - extra])),
            (6, shown(&expected[4..])),
            "{kind}/{value}"
        );
        self
    }

    /// tshark remarks only on what it does not know: CCI, PATH-ATTRIB, and in Debian's version the SRv6 subobject.
    pub fn assert_well_formed(&self) {
        let mut sequence = 1;
        let frame = |bytes: &Raw| {
            sequence += bytes.len() as u32;
            tcp_frame(sequence - bytes.len() as u32, 0x18, bytes)
        };
        let frames: Vec<_> =
            self.heard.iter().filter(|bytes| bytes.len() < 1400).take(100).map(frame).collect();
        assert!(!frames.is_empty(), "the router has sent nothing");
        let lines = tshark_fields(&frames, &["pcep.msg", "_ws.malformed", "_ws.expert.message"]);
        for (line, frame) in lines.iter().zip(&frames) {
            let [kind, malformed, remarks] = line.split('\t').collect::<Vec<_>>()[..] else {
                panic!("{line}")
            };
            let is_expected = |remark: &str| {
                remark.is_empty()
                    || remark == "PCEP Object BODY non defined (1)"
                        && remarks.starts_with("Unknown object")
                    || ["object (44)", "object (45)", "subobject (40)"]
                        .iter()
                        .any(|unknown| remark.ends_with(unknown))
            };
            assert!(
                kind == frame[55].to_string()
                    && malformed.is_empty()
                    && remarks.split(',').all(is_expected),
                "{line}"
            );
        }
    }
}

/// The node of `support::node`, with a PCE on its loopback.
pub struct Setting {
    pub router: RouterProcess,
    pub listener: Listener,
    pub rig: Rig,
}

impl Setting {
    pub fn new(items: &str) -> Self {
        Self::on(Rig::new(&PORTS), items)
    }

    pub fn on(rig: Rig, items: &str) -> Self {
        let listener = Listener::at(&rig.node, "127.0.0.1:4189");
        Self { router: rig.start(&(config(items) + "\n" + AT_LOOPBACK)), listener, rig }
    }

    /// With the synchronization read.
    pub fn pce(&self) -> Pce {
        let mut pce = self.listener.accept();
        pce.synchronization();
        pce
    }

    pub fn apply(&self, items: &str) -> anyhow::Result<()> {
        self.router.apply(&(config(items) + "\n" + AT_LOOPBACK))
    }
}

/// A segment of another root's tree.
pub fn transit(plsp_id: u32, name: &str) -> Lsp<'_> {
    Lsp { plsp_id, name, root: "192.0.2.1", tree_id: plsp_id, instance_id: 1 }
}

/// To the neighbor on `a`, `b` or `c`.
pub fn towards(port: &str, sid: u32) -> String {
    node(&format!("10.0.{}.2", PORTS.iter().position(|name| *name == port).unwrap())) + &label(sid)
}
