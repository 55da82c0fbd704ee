//! Connecting, disconnecting, and the shape of frames.

use super::wire::{Call, Wire, laid_out};
use super::{Site, ids};

pub(super) fn read(isn: u64) -> Call {
    Call::go("L1").isn(isn).input('F', "AA.").output('R', 8)
}

pub(super) fn rename(isn: u64, id: &str) -> Call {
    Call::go("A1").isn(isn).options("H").input('F', "AA.").input('R', id)
}

/// Waits for the hold, so it sees the record once its holder's transaction has ended.
pub(super) fn settled(wire: &mut Wire, isn: u64) -> Vec<u8> {
    wire.ok(&read(isn).command("L4")).record().to_vec()
}

/// The requests are those of the Go client, and the replies are laid out as those it accepted.
#[test]
fn go_connects_and_opens() {
    let site = Site::new();
    let mut wire = site.dial();
    let who: [(usize, &[u8]); 4] = [
        (0, b"ADATCP01\0\0\0\x70"),
        (72, b"USER1   NODE1   \0\0\0\x04"),
        (96, &0x0006_6324_5BA4_A97B_u64.to_be_bytes()),
        (104, &[2, 1, 1]),
    ];
    let reply = wire.exchange(&laid_out(112, &[&who[..], &[(15, &[1])]].concat()));
    let session = &reply[16..32];
    let database: [(usize, &[u8]); 6] =
        [(15, &[2]), (16, session), (36, b"C"), (40, b"7.1.0.0"), (56, b"NUCLEUS"), (95, &[24])];
    assert_eq!(reply, laid_out(112, &[&who[..], &database].concat()));

    let both: [(usize, &[u8]); 10] = [
        (0, b"ADATCP01"),
        (16, session),
        (40, b"DATA0001"),
        (56, &[2]),
        (66, b"F2\xC0\0OP"),
        (80, &[24]),
        (120, &[b' '; 12]),
        (256, b"\x30\0G2F\0I\0\0\0\0\0\0\0\0\0\x01"),
        (304, b"\x30\0G2R\0I\0\0\0\0\0\0\0\0\0\x04"),
        (328, &[4]),
    ];
    let request: [(usize, &[u8]); 6] = [
        (10, &[1, 0x64, 0, 0, 0, 7]),
        (48, &[0x3C, 1, 0, 0, 1]),
        (74, &[148]),
        (288, &[1]),
        (336, &[4]),
        (352, b"UPD."),
    ];
    let mut reply = wire.exchange(&laid_out(356, &[&both[..], &request].concat()));
    // The command time and the session time vary, and OP itself fills Additions 2 to 5.
    [132..156, 208..216, 232..240].into_iter().for_each(|time| reply[time].fill(0));
    reply[128..132].fill(b' ');
    let answer: [(usize, &[u8]); 5] = [
        (10, &[1, 0x60, 0, 0, 0, 8]),
        (36, b"C"),
        (48, &[0x38, 1, 0, 0, 2]),
        (96, &[0, 0, 2, 0x21]),
        (104, &[0, 0, 1, 7]),
    ];
    assert_eq!(reply, laid_out(352, &[&both[..], &answer].concat()));
}

#[test]
fn a_repeated_connect_keeps_id_and_session() {
    let site = Site::new();
    let mut wire = site.connect();
    let first = wire.session;
    wire.ok(&rename(1, "CHANGED1"));
    wire.greet();
    assert_eq!(wire.session, first);
    wire.ok(&Call::node("ET"));
    assert_eq!(settled(&mut site.connect(), 1), b"CHANGED1");
}

#[test]
fn two_connects_may_arrive_together() {
    let site = Site::new();
    let mut wire = site.dial();
    wire.send(&wire.hello().repeat(2));
    assert_eq!(wire.receive(), wire.receive());
}

#[test]
fn nameless_clients_are_different_users() {
    let site = Site::new();
    let (mut one, mut other) = (site.connect(), site.connect());
    assert_ne!(one.session, other.session);
    one.ok(&read(1).command("L4"));
    assert_eq!(other.call(&read(1).command("L4").options("R")).response(), 145);
}

#[test]
fn a_lost_socket_backs_out() {
    let site = Site::new();
    site.connect().ok(&rename(1, "CHANGED1"));
    assert_eq!(settled(&mut site.connect(), 1), ids([1]));
}

#[test]
fn a_waiter_who_hangs_up_backs_out_while_the_holder_stays() {
    let site = Site::new();
    let (mut holder, mut waiter) = (site.connect(), site.connect());
    holder.ok(&read(1).command("L4"));
    waiter.ok(&rename(2, "CHANGED2"));
    waiter.send(&waiter.request(&read(1).command("L4")));
    drop(waiter);
    assert_eq!(settled(&mut site.connect(), 2), ids([2]));
}

#[test]
fn disconnect_gets_48_bytes_after_the_holds_are_gone() {
    let site = Site::new();
    let mut wire = site.connect();
    wire.ok(&rename(1, "CHANGED1"));
    let reply = wire.exchange(&wire.frame(4, &[0; 8]));
    assert_eq!(reply, laid_out(48, &[(0, b"ADATCP01\0\0\0\x30\0\0\0\x05"), (16, &wire.session), (36, b"C")]));
    assert_eq!(site.connect().ok(&read(1).command("L4").options("R")).record(), ids([1]));
    assert!(wire.is_closed());
}

#[test]
fn a_session_opens_again_after_cl() {
    let site = Site::new();
    let mut wire = site.connect();
    for _ in 0..2 {
        wire.ok(&Call::node("OP").output('F', 0).input('R', "UPD=11."));
        assert_eq!(wire.ok(&read(3)).record(), ids([3]));
        wire.ok(&Call::node("CL"));
    }
}

#[test]
fn any_database_id_is_accepted() {
    let site = Site::new();
    let mut wire = site.connect();
    for id in [0_u32, 1, 24, 177] {
        assert_eq!(wire.ok(&read(3).put(16, id.to_le_bytes())).record(), ids([3]));
    }
}

#[test]
fn buffers_may_be_shipped_whole_though_less_is_to_be_sent() {
    let site = Site::new();
    let search = Call::go("S1").buffer('F', 6, 3, b"AA.xyz").output('R', 8);
    let found = site.connect().ok(&search.buffer('S', 9, 5, b"AE,4.\0\0\0\0").input('V', "ADAM"));
    assert_eq!((found.quantity(), found.record()), (4, &ids([2])[..]));
}

#[test]
fn a_refusal_has_all_abds_and_its_subcode_and_field_in_both_places() {
    let site = Site::new();
    let mut wire = site.connect();
    assert_eq!(wire.call(&Call::node("LF").file(99).options(" S").zeros('R', 65_536)).response(), 17);

    let refused = wire.call(&read(1).input('F', "AA,QQ."));
    assert_eq!(refused.response(), 41);
    assert_eq!((&refused.acbx[112..114], &refused.acbx[64..66]), (&b"QQ"[..], &b"QQ"[..]));
    assert_ne!(refused.get(114, 2), 0);
    assert_eq!(refused.get(114, 2), refused.get(66, 2));
}

#[test]
fn what_is_no_connect_gets_112_bytes_of_type_3_and_the_door() {
    let site = Site::new();
    let stranger = site.dial();
    let unknown_order = stranger.frame(1, &laid_out(72, &[(64, &[9, 1, 1])]));
    for bytes in [
        b"GET / HTTP/1.1\r\n\r\n".to_vec(),
        unknown_order,
        stranger.request(&read(1)),
        stranger.frame(1, &[]),
    ] {
        let mut wire = site.dial();
        let reply = wire.exchange(&bytes);
        assert_eq!((reply.len(), reply[15]), (112, 3));
        assert!(wire.is_closed());
    }
}

#[test]
fn a_malformed_call_gets_type_9_and_backs_out() {
    let site = Site::new();
    // The frame type, the data header's name and type, the number of ABDs, and a length to send.
    for (at, byte) in [(15, 8), (40, b'X'), (52, 3), (56, 200), (304 + 24, 5)] {
        let mut wire = site.connect();
        wire.ok(&rename(1, "CHANGED1"));
        let mut frame = wire.request(&read(1));
        frame[at] = byte;
        assert_eq!(wire.exchange(&frame)[15], 9, "byte {at}");
        assert!(wire.is_closed());
        assert_eq!(settled(&mut site.connect(), 1), ids([1]));
    }
}

#[test]
fn stopping_the_server_backs_out_holders_and_waiters_and_leaves_the_database_open() {
    let site = Site::new();
    let (mut holder, mut waiter, mut silent) = (site.connect(), site.connect(), site.dial());
    holder.ok(&rename(1, "CHANGED1"));
    waiter.ok(&rename(2, "CHANGED2"));
    waiter.send(&waiter.request(&rename(1, "CHANGED3")));
    site.server.stop();
    assert!(holder.is_closed() && silent.is_closed());
    let mut client = site.database.client();
    client.set_waiting(false);
    for isn in [1, 2] {
        assert_eq!(
            client.read_held(11, nucleus::Isn::new(isn).unwrap()).unwrap()["AA"],
            super::id(isn).as_str()
        );
    }
}
