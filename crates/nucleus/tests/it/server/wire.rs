//! A little-endian ADATCP client that checks on every reply what the vendor's clients rely on.

use std::io::{Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

/// Only so that a fault fails a test rather than hangs it.
const PATIENCE: Duration = Duration::from_secs(120);

pub(crate) fn laid_out(length: usize, pieces: &[(usize, &[u8])]) -> Vec<u8> {
    let mut bytes = vec![0; length];
    pieces.iter().for_each(|&(at, piece)| bytes[at..at + piece.len()].copy_from_slice(piece));
    bytes
}

pub(crate) fn number(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

pub(crate) struct Wire {
    pub(crate) socket: TcpStream,
    pub(crate) session: [u8; 16],
}

impl Wire {
    pub(crate) fn dial(address: impl ToSocketAddrs) -> Self {
        let socket = TcpStream::connect(address).unwrap();
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { socket, session: [0; 16] }
    }

    pub(crate) fn connect(address: impl ToSocketAddrs) -> Self {
        let mut wire = Self::dial(address);
        wire.greet();
        wire
    }

    /// Node's connect frame, which names nobody.
    pub(crate) fn hello(&self) -> Vec<u8> {
        self.frame(1, &laid_out(72, &[(64, &[2, 1, 1])]))
    }

    pub(crate) fn greet(&mut self) {
        let reply = self.exchange(&self.hello());
        assert_eq!((reply.len(), reply[15]), (112, 2));
        self.session.copy_from_slice(&reply[16..32]);
    }

    pub(crate) fn frame(&self, kind: u8, payload: &[u8]) -> Vec<u8> {
        let length = 40 + payload.len();
        let size = (length as u32).to_be_bytes();
        laid_out(length, &[(0, b"ADATCP01"), (8, &size), (15, &[kind]), (16, &self.session), (40, payload)])
    }

    pub(crate) fn send(&mut self, bytes: &[u8]) {
        self.socket.write_all(bytes).unwrap();
    }

    pub(crate) fn receive(&mut self) -> Vec<u8> {
        let mut frame = vec![0; 40];
        self.socket.read_exact(&mut frame).unwrap();
        assert_eq!(&frame[..8], b"ADATCP01");
        frame.resize(u32::from_be_bytes(frame[8..12].try_into().unwrap()) as usize, 0);
        self.socket.read_exact(&mut frame[40..]).unwrap();
        frame
    }

    pub(crate) fn exchange(&mut self, frame: &[u8]) -> Vec<u8> {
        self.send(frame);
        self.receive()
    }

    /// Waits for the server's next move, and says whether that is to hang up.
    pub(crate) fn is_closed(&mut self) -> bool {
        match self.socket.read(&mut [0]) {
            Ok(count) => count == 0,
            Err(error) => error.kind() == std::io::ErrorKind::ConnectionReset,
        }
    }

    pub(crate) fn request(&self, call: &Call) -> Vec<u8> {
        let abds = call.buffers.iter().flat_map(|buffer| buffer.abd(buffer.size));
        let shipped = call.buffers.iter().flat_map(|buffer| buffer.shipped.iter().copied());
        let body: Vec<_> = call.acbx.iter().copied().chain(abds).chain(shipped).collect();
        self.frame(7, &[data_header(body.len(), 1, call.buffers.len()), body].concat())
    }

    /// Gives the call as it has returned, ready to be sent again.
    pub(crate) fn call(&mut self, call: &Call) -> Call {
        self.send(&self.request(call));
        self.reply_to(call)
    }

    #[track_caller]
    pub(crate) fn ok(&mut self, call: &Call) -> Call {
        let reply = self.call(call);
        assert_eq!(reply.response(), 0, "subcode {}", reply.get(114, 2));
        reply
    }

    pub(crate) fn reply_to(&mut self, call: &Call) -> Call {
        let frame = self.receive();
        let count = call.buffers.len();
        assert_eq!(frame[12..40], laid_out(28, &[(3, &[8]), (4, &self.session), (24, b"C")]));
        assert_eq!(frame[40..64], data_header(frame.len() - 64, 2, count));
        let mut reply = Call { acbx: frame[64..256].to_vec(), buffers: call.buffers.clone() };
        for (name, intact) in [("command", 2..8), ("database and file", 16..24), ("options", 48..56)] {
            assert_eq!(reply.acbx[intact.clone()], call.acbx[intact], "{name}");
        }
        let (abds, mut data) = frame[256..].split_at(48 * count);
        for (buffer, abd) in reply.buffers.iter_mut().zip(abds.chunks(48)) {
            let received = number(&abd[32..40]) as usize;
            assert_eq!(abd, buffer.abd(received));
            assert!(received <= if b"FSVP".contains(&buffer.letter) { 0 } else { buffer.size });
            buffer.received = data.split_off(..received).unwrap().to_vec();
        }
        assert!(data.is_empty());
        reply
    }
}

fn data_header(body: usize, kind: u8, count: usize) -> Vec<u8> {
    let (length, count) = ((24 + body as u32).to_le_bytes(), (count as u32).to_le_bytes());
    laid_out(24, &[(0, b"DATA0001"), (8, &length), (12, &[kind]), (16, &count)])
}

#[derive(Clone)]
struct Buffer {
    letter: u8,
    size: usize,
    send: usize,
    shipped: Vec<u8>,
    received: Vec<u8>,
}

impl Buffer {
    fn abd(&self, received: usize) -> Vec<u8> {
        let lengths = [self.size, self.send, received].map(|length| (length as u64).to_le_bytes()).concat();
        laid_out(48, &[(0, &[48, 0, b'G', b'2', self.letter, 0, b'I']), (16, &lengths)])
    }
}

#[derive(Clone)]
pub(crate) struct Call {
    pub(crate) acbx: Vec<u8>,
    buffers: Vec<Buffer>,
}

impl Call {
    /// As Go makes it: response 148 on input, and zeros in what is unused.
    pub(crate) fn go(command: &str) -> Self {
        let acbx = laid_out(192, &[(2, b"F2"), (4, &[192]), (10, &[148]), (16, &[24]), (20, &[11])]);
        Self { acbx, buffers: Vec::new() }.command(command)
    }

    /// As Node makes it: database 0, and blanks in what is unused.
    pub(crate) fn node(command: &str) -> Self {
        Self::go(command).put(10, [0]).put(12, "    ").put(16, [0]).put(48, [b' '; 52])
    }

    pub(crate) fn put(mut self, at: usize, bytes: impl AsRef<[u8]>) -> Self {
        self.acbx[at..at + bytes.as_ref().len()].copy_from_slice(bytes.as_ref());
        self
    }

    pub(crate) fn command(self, command: &str) -> Self {
        self.put(6, command)
    }

    pub(crate) fn cid(self, id: impl AsRef<[u8]>) -> Self {
        self.put(12, id)
    }

    pub(crate) fn generated(self) -> Self {
        self.cid([0xFF; 4])
    }

    pub(crate) fn file(self, file: u32) -> Self {
        self.put(20, file.to_le_bytes())
    }

    pub(crate) fn isn(self, isn: u64) -> Self {
        self.put(24, isn.to_le_bytes())
    }

    pub(crate) fn isl(self, limit: u64) -> Self {
        self.put(32, limit.to_le_bytes())
    }

    pub(crate) fn isq(self, quantity: u64) -> Self {
        self.put(40, quantity.to_le_bytes())
    }

    pub(crate) fn options(self, options: &str) -> Self {
        self.put(48, options)
    }

    pub(crate) fn additions1(self, text: &str) -> Self {
        self.put(56, format!("{text:8}"))
    }

    /// Adds a buffer, or replaces the one with this letter.
    pub(crate) fn buffer(mut self, letter: char, size: usize, send: usize, shipped: &[u8]) -> Self {
        let buffer =
            Buffer { letter: letter as u8, size, send, shipped: shipped.into(), received: Vec::new() };
        match self.buffers.iter_mut().find(|known| known.letter == buffer.letter) {
            Some(known) => *known = buffer,
            None => self.buffers.push(buffer),
        }
        self
    }

    pub(crate) fn input(self, letter: char, bytes: impl AsRef<[u8]>) -> Self {
        let bytes = bytes.as_ref();
        self.buffer(letter, bytes.len(), bytes.len(), bytes)
    }

    pub(crate) fn output(self, letter: char, size: usize) -> Self {
        self.buffer(letter, size, 0, &[])
    }

    /// An output buffer that is shipped though it is empty.
    pub(crate) fn zeros(self, letter: char, size: usize) -> Self {
        self.input(letter, vec![0; size])
    }

    pub(crate) fn get(&self, at: usize, length: usize) -> u64 {
        number(&self.acbx[at..at + length])
    }

    pub(crate) fn response(&self) -> u64 {
        self.get(10, 2)
    }

    pub(crate) fn returned_isn(&self) -> u64 {
        self.get(24, 8)
    }

    pub(crate) fn quantity(&self) -> u64 {
        self.get(40, 8)
    }

    pub(crate) fn received(&self, letter: char) -> &[u8] {
        &self.buffers.iter().find(|buffer| buffer.letter == letter as u8).unwrap().received
    }

    pub(crate) fn record(&self) -> &[u8] {
        self.received('R')
    }

    /// The multifetch elements: length, response, ISN and ISN quantity.
    pub(crate) fn elements(&self) -> Vec<[u64; 4]> {
        let (count, elements) = self.received('M').split_at(4);
        let elements = elements.chunks(16).take(number(count) as usize);
        elements.map(|element| [0, 4, 8, 12].map(|at| number(&element[at..at + 4]))).collect()
    }

    /// The ISNs of the records in a batch.
    pub(crate) fn batch(&self) -> Vec<u64> {
        self.elements().iter().filter(|element| element[1] == 0).map(|element| element[2]).collect()
    }
}
