//! No client takes more than its share.

use std::io::Write;
use std::time::Duration;

use nucleus::server::ServerOptions;

use super::frames::{read, rename, settled};
use super::wire::Call;
use super::{Site, ids};

const MOMENT: Duration = Duration::from_millis(20);

#[test]
fn a_request_may_arrive_one_byte_at_a_time() {
    let site = Site::new();
    let mut wire = site.dial();
    wire.hello().iter().for_each(|&byte| wire.send(&[byte]));
    let reply = wire.receive();
    wire.session.copy_from_slice(&reply[16..32]);
    wire.request(&read(5)).iter().for_each(|&byte| wire.send(&[byte]));
    assert_eq!(wire.reply_to(&read(5)).record(), ids([5]));
}

#[test]
fn a_connection_that_never_connects_is_closed() {
    let site = Site::with(&[], ServerOptions::new().connect_time(MOMENT));
    let (mut silent, mut hesitant) = (site.dial(), site.dial());
    // The server may have given up already.
    let _ = hesitant.socket.write_all(b"ADAT");
    assert!(silent.is_closed() && hesitant.is_closed());
}

#[test]
fn an_unfinished_frame_ends_its_session_but_silence_between_frames_does_not() {
    let site = Site::with(&[], ServerOptions::new().frame_time(MOMENT));
    let (mut idle, mut stalled, mut hasty) = (site.connect(), site.connect(), site.connect());
    stalled.ok(&rename(1, "CHANGED1"));
    stalled.send(&stalled.request(&read(1))[..100]);
    // This one's unfinished frame arrives behind a whole one.
    hasty.send(&[hasty.request(&read(2)), b"ADATCP".to_vec()].concat());
    assert_eq!(hasty.reply_to(&read(2)).record(), ids([2]));
    assert!(stalled.is_closed() && hasty.is_closed());
    assert_eq!(settled(&mut idle, 1), ids([1]));
}

#[test]
fn a_client_that_takes_no_replies_loses_its_session() {
    let site = Site::with(&[], ServerOptions::new().frame_time(MOMENT));
    let mut deaf = site.connect();
    deaf.ok(&rename(1, "CHANGED1"));
    let padded = Call::go("L1").isn(1).input('F', "RA(1,30000000).").output('R', 30_000_000);
    deaf.send(&deaf.request(&padded));
    assert_eq!(settled(&mut site.connect(), 1), ids([1]));
}

#[test]
fn at_the_limit_newcomers_displace_only_connections_without_a_session() {
    let site = Site::with(&[], ServerOptions::new().max_connections(3));
    let (mut first, mut unopened, mut silent) = (site.connect(), site.connect(), site.dial());
    first.ok(&read(1));
    let mut second = site.connect();
    second.ok(&read(1));
    assert!(silent.is_closed());
    let mut third = site.connect();
    third.ok(&read(1));
    assert!(unopened.is_closed());

    assert!(site.dial().is_closed());
    [first, second, third].iter_mut().for_each(|user| _ = user.ok(&read(2)));
}

#[test]
fn users_beyond_nu_get_a_response_and_keep_their_connection() {
    let site = Site::with(&[("NU", "1")], ServerOptions::new());
    let (mut first, mut second) = (site.connect(), site.connect());
    first.ok(&read(1));
    assert_ne!(second.call(&read(1)).response(), 0);
    first.ok(&Call::go("CL"));
    assert_eq!(second.ok(&read(1)).record(), ids([1]));
}

#[test]
fn buffers_beyond_lu_get_152_and_the_session_goes_on() {
    let site = Site::with(&[("LU", "64K")], ServerOptions::new());
    let mut wire = site.connect();
    assert_eq!(wire.call(&read(1).output('R', 65_534)).response(), 152);
    assert_eq!(wire.call(&read(1).zeros('R', 100_000)).response(), 152);
    assert_eq!(wire.call(&read(1).output('R', 2_000_000_000)).response(), 152);
    assert_eq!(wire.ok(&read(1).output('R', 65_533)).record(), ids([1]));
}

#[test]
fn a_frame_that_claims_too_much_is_refused_before_its_bytes_come() {
    let site = Site::new();
    for (mut wire, claim, kind) in [(site.connect(), u32::MAX, 9), (site.dial(), 10 << 20, 3)] {
        let reply = wire.exchange(&[&b"ADATCP01"[..], &claim.to_be_bytes()].concat());
        assert_eq!((reply[15], reply[35]), (kind, 152));
        assert!(wire.is_closed());
    }
}

#[test]
fn plaintext_beyond_loopback_is_refused() {
    let site = Site::new();
    for address in ["0.0.0.0:0", "[::]:0"] {
        let refusal = ServerOptions::new().start(&site.database, address).unwrap_err().to_string();
        assert!(refusal.contains("is not a loopback address"), "{refusal}");
    }
}
