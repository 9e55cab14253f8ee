//! Frames of every size up to the largest MTU.

use serde_json::json;

use super::rig::*;
use crate::support::node::*;
use crate::support::packets::*;

fn rig_with_mtu(mtu: usize) -> Rig {
    let mut rig = Rig::new(&[]);
    PORTS.into_iter().for_each(|port| rig.connect(port, &format!("mtu {mtu}")));
    rig
}

/// For an IPv4 packet of `len` bytes, no two pages of which are alike.
fn data(len: usize) -> Bytes {
    (0..len - 28).map(|at| (at % 251 + len) as u8).collect()
}

/// Where a frame grows into another of the kernel's buffers or of our pages, and the largest.
fn sizes(largest: usize) -> Vec<usize> {
    let edges =
        [1792, 3500, 3840, 4096, 7680, 7936, 8192].into_iter().flat_map(|edge| edge - 60..edge + 4);
    edges.filter(|&len| len < largest).chain([100, largest]).collect()
}

fn bud(dataplane: &str) -> String {
    let items =
        segment(1, "sid = 15000\nleaf = true\nbranch = [{ sid = 101, @b }, { sid = 102, @c }]")
            + &service("tv", 1, "egress = [\"rx\"]");
    with_dataplane(&config(&items), dataplane)
}

fn labelled(label: u32, ttl: u8, len: usize) -> Bytes {
    labels(&[(label, 0, ttl)], &group_v4(9).udp(&data(len)))
}

/// Sends `input` for each size, and expects exactly `outputs`, in any order.
#[track_caller]
fn assert_intact(
    rig: &Rig,
    sizes: &[usize],
    input: impl Fn(usize) -> On,
    outputs: &[&dyn Fn(usize) -> On],
) {
    let sender = rig.tap(input(100).0);
    let taps = Vec::from_iter(outputs.iter().map(|output| rig.tap(output(100).0)));
    // No more at once than a veth's ring holds.
    for some in sizes.chunks(100) {
        some.iter().for_each(|&len| sender.send(&input(len).1).unwrap());
        for (tap, output) in taps.iter().zip(outputs) {
            let mut expected = Vec::from_iter(some.iter().map(|&len| output(len).1));
            let mut frames = collect(tap, some.len(), |frame| {
                frame[..14] == expected[0][..14] && frame.len() > 100
            });
            [&mut frames, &mut expected].into_iter().for_each(|all| all.sort_by_key(Vec::len));
            let damaged = frames.iter().zip(&expected).find(|(frame, expected)| frame != expected);
            assert_eq!(
                (frames.len(), damaged.map(|(_, expected)| expected.len())),
                (some.len(), None)
            );
        }
    }
}

#[test]
fn a_bud_replicates_and_delivers_every_size_intact() {
    let cases = [
        (1770, "offload = \"off\""),
        (3818, "offload = \"off\""),
        (9000, "offload = \"off\"\ntx_ring = 128"),
        (9000, "offload = \"auto\""),
        (9216, "cores = [0, 1]"),
    ];
    for (mtu, dataplane) in cases {
        let rig = rig_with_mtu(mtu);
        let is_offloaded = dataplane.contains("auto");
        PORTS.iter().filter(|_| is_offloaded).for_each(|port| rig.set_gro(port, "on"));
        let router = rig.start(&bud(dataplane));
        assert_eq!(show(&router, "interfaces")["interfaces"][0]["xdp_mode"], "native");
        assert_intact(
            &rig,
            &sizes(mtu - 4),
            |len| arriving("a", MPLS, &labelled(15000, 64, len)),
            &[
                &|len| leaving("b", MPLS, &labelled(101, 63, len)),
                &|len| leaving("c", MPLS, &labelled(102, 63, len)),
                &|len| delivered("rx", &group_v4(8), &data(len)),
            ],
        );
        assert_eq!(
            reason_counts(&show(&router, "counters")).into_keys().find(|reason| reason != "host"),
            None
        );
        assert_eq!(
            (packets_in_xdp(&router) > 0, &show(&router, "interfaces")["frames_lost"]),
            (is_offloaded, &json!(0))
        );
    }
}

#[test]
fn a_plain_socket_gets_what_a_plain_socket_sends_through_a_root() {
    let rig = rig_with_mtu(9000);
    let items = root(1, "", "sid = 15000\nleaf = true\nbranch = [{ sid = 101, @b }]")
        + &rooted_here(&service("tv", 1, "ingress = [{ interface = \"src\" }]\negress = [\"rx\"]"));
    let router = rig.start(&config(&items));
    let channel = treesid_lab::Channel("232.1.1.1:5000".parse().unwrap());
    let (receiver, core) = (channel.receiver(&rig.peers["rx"]).unwrap(), rig.tap("b"));
    let (sender, mut buffer) = (channel.sender(&rig.peers["src"]).unwrap(), [0; 9000]);
    for len in [8996, 8997, 9000] {
        sender.send(&data(len)).unwrap();
        let got =
            treesid_lab::wait_for("the datagram", || Ok(receiver.recv(&mut buffer).ok())).unwrap();
        assert!(buffer[..got] == data(len));
    }
    // The label leaves no room for the other two.
    assert!(collect(&core, 1, is_mpls)[0].ends_with(&data(8996)));
    await_shown(&router, "counters", "/drops/too_big", 2);
}

#[test]
fn an_mtu_beyond_the_largest_is_named_and_its_longest_frames_are_counted() {
    let rig = rig_with_mtu(20000);
    let router = rig.start(&bud(""));
    assert!(
        router.log().contains(
            "interface a: MTU 20000 exceeds the workers' frames, so packets over 9216 bytes"
        ),
        "{}",
        router.log()
    );
    let sender = rig.tap("a");
    for len in [19000, 12000] {
        sender.send(&arriving("a", MPLS, &labelled(15000, 64, len)).1).unwrap();
    }
    await_shown(&router, "counters", "/drops/too_big", 3);
    await_shown(&router, "counters", "/drops/rx_overflow", 1);
    rig.assert_forwards(
        &arriving("a", MPLS, &labelled(15000, 64, 9212)),
        &leaving("b", MPLS, &labelled(101, 63, 9212)),
    );
    assert_eq!(show(&router, "interfaces")["frames_lost"], 0);
}
