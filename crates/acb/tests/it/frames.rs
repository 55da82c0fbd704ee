use std::io::{self, Read};

use nucleus_acb::adatcp::*;
use nucleus_acb::*;
use proptest::prelude::*;

use crate::{laid_out, seeded};

const SESSION: SessionId = *b"0123456789abcdef";

fn frame(kind: u8, payload: &[u8]) -> Vec<u8> {
    let length = 40 + payload.len();
    let mut frame = laid_out(length, &[(0, b"ADATCP01"), (8, &(length as u32).to_be_bytes()), (15, &[kind])]);
    frame[40..].copy_from_slice(payload);
    frame
}

fn reply_frame(kind: u8, payload: &[u8]) -> Vec<u8> {
    let mut frame = frame(kind, payload);
    frame[16..32].copy_from_slice(&SESSION);
    frame[36] = b'C';
    frame
}

/// Letter, size, send and received.
type Description = (u8, u64, u64, u64);

fn data(
    order: ByteOrder,
    kind: u32,
    (command, response): (&[u8; 2], u16),
    abds: &[Description],
    bytes: &[u8],
) -> Vec<u8> {
    let length = 216 + 48 * abds.len() + bytes.len();
    let header = [length as u32, kind, abds.len() as u32].map(|word| order.u32_bytes(word)).concat();
    let (acbx_length, response) = (order.u16_bytes(192), order.u16_bytes(response));
    let mut payload = laid_out(
        216,
        &[(0, b"DATA0001"), (8, &header), (26, b"F2"), (28, &acbx_length), (30, command), (34, &response)],
    );
    for &(letter, size, send, received) in abds {
        let lengths = [size, send, received].map(|length| order.u64_bytes(length)).concat();
        payload.extend(laid_out(
            48,
            &[(0, &order.u16_bytes(48)), (2, &[b'G', b'2', letter, 0, b'I']), (16, &lengths)],
        ));
    }
    [payload, bytes.to_vec()].concat()
}

fn request(command: &[u8; 2], abds: &[Description], bytes: &[u8]) -> Vec<u8> {
    frame(7, &data(ByteOrder::Little, 1, (command, 148), abds, bytes))
}

fn connected(order: ByteOrder) -> Responder {
    let mut hello = Connect::default();
    hello.architecture.byte_order = order;
    let mut responder = Responder::new(SESSION, 1 << 20);
    responder.accept(&hello);
    responder
}

fn answer(
    responder: &mut Responder,
    frame: &[u8],
    run: impl FnOnce(&mut [Buffer<'_>]),
) -> Result<Vec<u8>, FrameError> {
    let Request::Call(call) = Request::decode(frame)? else { return Err(FrameError::UnexpectedType(0)) };
    let reply = responder.answer(call, |_, buffers| {
        run(buffers);
        Response::OK
    });
    reply.map(<[u8]>::to_vec)
}

fn fill(buffer: &mut Buffer<'_>, bytes: &[u8]) {
    buffer.space()[..bytes.len()].copy_from_slice(bytes);
    buffer.set_received(bytes.len());
}

#[test]
fn connect_and_disconnect_have_the_lengths_that_clients_wait_for() {
    let who: [(usize, &[u8]); 3] = [(32, b"ANN     HOST    "), (51, &[4]), (64, &[2, 1, 1])];
    let request = frame(1, &laid_out(72, &who));
    let Request::Connect(hello) = Request::decode(&request).unwrap() else { panic!() };
    assert_eq!(
        (&hello.user, hello.process_id, hello.architecture.byte_order),
        (b"ANN     ", 4, ByteOrder::Little)
    );

    let mut responder = Responder::new(SESSION, 0);
    assert_eq!(responder.refuse(Response::OK), reply_frame(3, &[0; 72]));
    let expected = laid_out(72, &[(0, b"7.1"), (16, b"STAFF"), who[0], who[1], who[2], (55, &[24])]);
    assert_eq!(responder.accept(&hello.reply("7.1", "STAFF", 24)), reply_frame(2, &expected));
    assert!(matches!(Request::decode(&frame(4, &[0; 8])), Ok(Request::Disconnect)));
    assert_eq!(responder.disconnected(), reply_frame(5, &[0; 8]));
}

#[test]
fn a_reply_repeats_the_abds_and_packs_what_was_produced() {
    for order in [ByteOrder::Little, ByteOrder::Big] {
        let asked = [(b'F', 3, 3, 3), (b'R', 100, 0, 100), (b'M', 36, 0, 36)];
        let request = frame(7, &data(order, 1, (b"L2", 148), &asked, b"AA."));
        let reply = answer(&mut connected(order), &request, |buffers| {
            assert_eq!((buffers[0].sent(), buffers[1].size()), (&b"AA."[..], 100));
            fill(&mut buffers[1], b"record");
            fill(&mut buffers[2], b"many");
        });
        let answered = [(b'F', 3, 3, 0), (b'R', 100, 0, 6), (b'M', 36, 0, 4)];
        assert_eq!(reply.unwrap(), reply_frame(8, &data(order, 2, (b"L2", 0), &answered, b"recordmany")));
    }
}

#[test]
fn the_habits_of_the_go_and_node_clients_are_understood() {
    let sent = |command, abds: &[Description], bytes: &[u8]| {
        let mut seen = Vec::new();
        answer(&mut connected(ByteOrder::Little), &request(command, abds, bytes), |buffers| {
            seen.extend(buffers.iter().map(|buffer| String::from_utf8(buffer.sent().to_vec()).unwrap()));
        })
        .unwrap();
        seen
    };
    // Go's OP has a format buffer with nothing to send.
    assert_eq!(sent(b"OP", &[(b'F', 1, 0, 1), (b'R', 4, 4, 4)], b"UPD."), ["", "UPD."]);
    // Go ships a whole buffer of which it sends a part.
    assert_eq!(
        sent(b"N1", &[(b'F', 5, 3, 5), (b'I', 8, 0, 8), (b'R', 4, 2, 4)], b"AA.--K1--"),
        ["AA.", "", "K1"]
    );
    // Node ships its output buffers.
    assert_eq!(sent(b"S1", &[(b'R', 2, 2, 2), (b'S', 3, 3, 3)], b"\0\0AA."), ["", "AA."]);
    assert!(sent(b"ET", &[], b"").is_empty());
}

#[test]
fn a_bad_abd_gets_a_response_and_runs_nothing() {
    for (abd, damage, response, subcode) in [
        ((b'X', 1, 0, 0), None, 253, 9),
        ((b'R', 1, 0, 0), Some(256), 253, 20),
        ((b'R', 1, 0, 0), Some(258), 253, 11),
        ((b'V', 1, 2, 0), None, 146, 4),
        ((b'R', u64::MAX, 0, 0), None, 146, 2),
        ((b'R', (1 << 20) + 1, 0, 0), None, 152, 0),
    ] {
        let mut request = request(b"L1", &[abd], b"");
        if let Some(offset) = damage {
            request[offset] = 1;
        }
        let reply = answer(&mut connected(ByteOrder::Little), &request, |_| panic!("the call ran")).unwrap();
        let half = |offset| ByteOrder::Little.read_u16(&reply[offset..]);
        assert_eq!((reply.len(), half(64 + 10), half(64 + 114)), (304, response, subcode));
    }
}

#[test]
fn a_broken_frame_is_named() {
    let good = request(b"L1", &[(b'F', 3, 3, 3)], b"AA.");
    let changed = |offset: usize, bytes: &[u8]| {
        let mut frame = good.clone();
        frame[offset..][..bytes.len()].copy_from_slice(bytes);
        frame
    };
    for (frame, error) in [
        (changed(0, b"GET /"), FrameError::NotAdatcp),
        (changed(15, &[8]), FrameError::UnexpectedType(8)),
        (changed(40, b"X"), FrameError::BadDataHeader),
        (changed(56, &[0xFF; 4]), FrameError::BadDataHeader),
        (changed(56, &[2]), FrameError::WrongLength),
        (request(b"L1", &[(b'F', 3, 3, 3)], b"AA"), FrameError::WrongLength),
        (good[..100].to_vec(), FrameError::WrongLength),
        (frame(1, &[0; 72]), FrameError::UnknownArchitecture),
    ] {
        assert_eq!(answer(&mut connected(ByteOrder::Little), &frame, |_| panic!("the call ran")), Err(error));
    }
    assert_eq!(answer(&mut Responder::new(SESSION, 99), &good, |_| ()), Err(FrameError::NotConnected));
}

#[test]
fn the_client_writes_the_documented_request_and_distrusts_the_reply() {
    let mut client = Requester::new(Architecture { byte_order: ByteOrder::Big, charset: Charset::Ascii });
    let sent = Acbx { options: [0; 8], additions1: [0; 8], ..Acbx::new(Command::L1) };
    let (mut acbx, mut record) = (sent, [b'-'; 4]);
    let mut buffers =
        [Buffer::input(BufferKind::Format, b"AA."), Buffer::output(BufferKind::Record, &mut record)];
    let expected =
        frame(7, &data(ByteOrder::Big, 1, (b"L1", 0), &[(b'F', 3, 3, 0), (b'R', 4, 0, 4)], b"AA."));
    assert_eq!(client.call(&acbx, &buffers).unwrap(), expected);

    let reply = |received, bytes| {
        reply_frame(
            8,
            &data(ByteOrder::Big, 2, (b"L1", 2), &[(b'F', 3, 3, 0), (b'R', 4, 0, received)], bytes),
        )
    };
    assert_eq!(client.called(&reply(5, b"12345"), &mut acbx, &mut buffers), Err(FrameError::ReplyMismatch));
    assert_eq!(client.called(&reply(3, b"12"), &mut acbx, &mut buffers), Err(FrameError::WrongLength));
    assert_eq!(client.called(&frame(9, &[0; 8]), &mut acbx, &mut buffers), Err(FrameError::Refused(0)));
    assert_eq!(acbx, sent);
    client.called(&reply(2, b"12"), &mut acbx, &mut buffers).unwrap();
    assert_eq!((acbx.response, buffers[1].reply()), (2, &b"12"[..]));
    assert_eq!(&record, b"12--");
}

/// Gives its bytes in pieces, with a timeout before each.
struct Trickle<'a> {
    bytes: &'a [u8],
    piece: usize,
    stalled: bool,
}

impl Read for Trickle<'_> {
    fn read(&mut self, space: &mut [u8]) -> io::Result<usize> {
        self.stalled = !self.stalled;
        let length = self.piece.min(space.len());
        if self.stalled { Err(io::ErrorKind::TimedOut.into()) } else { self.bytes.read(&mut space[..length]) }
    }
}

#[test]
fn frames_are_found_however_the_stream_is_cut() {
    let frames = [frame(4, &[0; 8]), frame(7, &[7; 70_000]), frame(4, &[1; 8])];
    let stream = frames.concat();
    for piece in [1, 11, 5000, usize::MAX] {
        let mut stream = Trickle { bytes: &stream, piece, stalled: false };
        let (mut reader, mut found) = (FrameReader::new(1 << 20), Vec::new());
        loop {
            match reader.read(&mut stream) {
                Ok(Some(frame)) => found.push(frame.to_vec()),
                Ok(None) => break,
                Err(error) => assert_eq!(error.kind(), io::ErrorKind::TimedOut),
            }
        }
        assert!(found == frames, "pieces of {piece}");
    }
}

#[test]
fn a_stream_that_is_no_frame_ends_at_once() {
    let error = |mut bytes: &[u8]| FrameReader::new(1 << 20).read(&mut bytes).unwrap_err().to_string();
    assert_eq!(error(b"GE"), "the peer does not speak ADATCP");
    assert_eq!(error(b"ADATCP01\xFF\xFF\xFF\xFF"), "a frame of 4294967295 bytes exceeds the transfer limit");
    assert_eq!(error(b"ADATCP01\0\0\0\x27"), "the length of the frame does not match its content");
    assert_eq!(error(b"ADATCP01\0\0\0\x30"), "the connection ended within a frame");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, ..seeded() })]

    #[test]
    fn a_damaged_request_gets_an_error_or_a_whole_reply(
        damage in prop::collection::vec((40..420usize, prop_oneof![any::<u8>(), 0..9u8]), 1..5),
    ) {
        let mut request = request(b"S1", &[(b'S', 9, 9, 9), (b'R', 30, 0, 30), (b'I', 11, 11, 11)], &[b'x'; 20]);
        for (offset, byte) in damage {
            request[offset] = byte;
        }
        let mut produced = 0;
        let reply = answer(&mut connected(ByteOrder::Little), &request, |buffers| {
            for buffer in buffers {
                buffer.set_received(usize::MAX);
                produced += buffer.received();
            }
        });
        if let Ok(reply) = reply {
            prop_assert_eq!(reply.len(), 256 + 48 * usize::from(request[56]) + produced);
            prop_assert_eq!(ByteOrder::Big.read_u32(&reply[8..]) as usize, reply.len());
        }
    }
}
