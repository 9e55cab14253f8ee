//! `treesid capture`, as tshark reads it.

use std::fs::{self, File};
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use treesid_lab::{RouterProcess, wait_until};

use super::prober::Prober;
use super::protection::on_each_path;
use super::rig::*;
use crate::support::cli::{binary, exit_of, run};
use crate::support::node::*;
use crate::support::plane::{Plane, srv6_sid_of};

/// It writes to its standard output, which is a file.
pub struct Capture<'a>(Child, &'a RouterProcess);

impl<'a> Capture<'a> {
    pub fn start(router: &'a RouterProcess, flags: &str) -> Self {
        let is_ready = || {
            let mut command = Command::new(binary());
            command
                .arg("capture")
                .args(flags.split_whitespace())
                .arg("--socket")
                .arg(router.socket_path());
            let mut child = command
                .stdin(Stdio::null())
                .stdout(File::create(router.path("pcapng"))?)
                .stderr(File::create(router.path("said"))?)
                .spawn()?;
            let said = || fs::read_to_string(router.path("said")).unwrap();
            wait_until("a word", || Ok(said().contains('\n')))?;
            if said().contains("is ready") {
                return Ok(Some(child));
            }
            // The router has yet to notice that the last one has gone.
            assert!(
                exit_of(&mut child).code() == Some(1) && said().contains("another capture"),
                "{}",
                said()
            );
            Ok(None)
        };
        Self(treesid_lab::wait_for("the capture", is_ready).unwrap(), router)
    }

    /// Once it has ended, a line of `fields` for each frame.
    pub fn read(mut self, fields: &[&str]) -> Vec<String> {
        assert!(exit_of(&mut self.0).success(), "{:?}", fs::read_to_string(self.1.path("said")));
        let mut tshark = Command::new("tshark");
        tshark
            .args(["-d", "udp.port==5000,data", "-T", "fields", "-e", "_ws.malformed", "-nr"])
            .arg(self.1.path("pcapng"));
        lines(&run(tshark.args(fields.iter().flat_map(|field| ["-e", field]))).succeeded().stdout)
    }
}

fn trees(plane: Plane) -> String {
    let tree = |number| {
        segment(
            number,
            &format!(
                "sid = $1500{number}\nbranch = [{{ sid = $10{number}, @b }}, {{ sid = $20{number}, @c }}]"
            ),
        )
    };
    config(&plane.expand(&(tree(1) + &tree(2))))
}

#[test]
fn what_comes_in_and_goes_out_is_recorded_on_both_paths_and_still_forwarded() {
    on_each_path(|rig, plane, path| {
        let (router, mut prober) = (rig.start(&trees(plane)), Prober::new(rig, plane));
        await_shown(&router, "segments", "/segments/0/path", path);
        let (field, shown) = if plane == Plane::Mpls {
            ("mpls.label", (|sid| format!("{sid}")) as fn(u32) -> String)
        } else {
            ("ipv6.dst", srv6_sid_of as _)
        };
        let [of_a, of_b, of_c] =
            [("a", 1, 15001), ("b", 2, 101), ("c", 2, 201)].map(|(port, direction, sid)| {
                format!("{port} 0x0000000{direction} {} 232.1.1.1", shown(sid))
            });
        let cases = [
            ("--group 232.1.1.1".into(), vec![&of_a, &of_b, &of_c]),
            (format!("--sid {}", shown(201)), vec![&of_c]),
            (
                "--direction out --interface a --interface b --source 198.51.100.1".into(),
                vec![&of_b],
            ),
            ("--direction in".into(), vec![&of_a]),
        ];
        for (flags, each) in cases {
            let capture = Capture::start(&router, &format!("{flags} --count {}", 20 * each.len()));
            prober.sees(15001, &[("b", &[101]), ("c", &[201])]);
            let mut frames = capture.read(&[
                "frame.interface_name",
                "frame.packet_flags_direction",
                field,
                "ip.dst",
            ]);
            assert_eq!(
                &frames[0],
                each.iter().find(|line| line.starts_with('a')).unwrap_or(&&frames[0]).as_str()
            );
            frames.sort();
            assert_eq!(
                frames,
                each.iter().flat_map(|line| vec![line.to_string(); 20]).collect::<Vec<_>>(),
                "{plane:?} {path} {flags}"
            );
        }
        assert_eq!(packets_in_xdp(&router), if path == "xdp" { 80 } else { 0 });
    });
}

#[test]
fn dropped_frames_are_recorded_too_and_a_capture_ends_cleanly() {
    let rig = Rig::new(&PORTS);
    let (router, mut prober) = (rig.start(&trees(Plane::Mpls)), Prober::new(&rig, Plane::Mpls));
    let before = std::time::SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    let capture = Capture::start(&router, "--snap-len 40 --count 2");
    ask(&router, "capture").failed_with(&["another capture is running"]);
    prober.send(777, 0);
    rig.tap("src").send(&Plane::Mpls.packet(15001, 1, 0).1).unwrap();
    let frames = capture.read(&[
        "frame.interface_name",
        "mpls.label",
        "frame.cap_len",
        "frame.len",
        "frame.time_epoch",
    ]);
    let (fields, times): (Vec<_>, Vec<_>) =
        frames.iter().map(|line| line.rsplit_once(' ').unwrap()).unzip();
    assert_eq!(fields, ["a 777 40 78", "src 15001 40 78"]);
    assert!((before - 1.0..before + 600.0).contains(&times[0].parse().unwrap()), "{times:?}");

    let capture = Capture::start(&router, "--group 232.9.9.9");
    prober.sees(15002, &[("b", &[102]), ("c", &[202])]);
    kill(Pid::from_raw(capture.0.id() as i32), Signal::SIGINT).unwrap();
    assert_eq!(capture.read(&["frame.len"]), [""; 0]);
    wait_until("its refusal", || {
        Ok(ask(&router, "capture --interface z").stderr.contains("no interface \"z\""))
    })
    .unwrap();
}
