//! What crosses the socket. Both ends are the same release, so the layout is free to change.
//!
//! ```text
//! 0 tag   1 detail   2 u32 length of the bytes, little-endian   6 bytes
//! ```
//! An open file travels beside the header.

use std::fs::File;
use std::io::{self, ErrorKind, IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage,
    SendFlags, recvmsg, sendmsg,
};

pub(super) const MAX_BYTES: usize = 4 << 20;
const HEADER_BYTES: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tag {
    /// From the caller. Detail: a bit for each terminal. Bytes: release, working folder and arguments,
    /// separated by zeros.
    Invoke,
    /// The caller's answer to a request.
    Done,
    /// Detail: 1 for a broken pipe. Bytes: the cause.
    Failed,
    /// The requests. Detail: 0 for standard output, 1 for standard error.
    Write,
    /// Bytes: how many at most, as a u32.
    Read,
    /// Detail: the access. Bytes: the path.
    Open,
    /// Bytes: the source and the prompt, separated by a zero.
    Secret,
    /// Detail: the exit code. It is not answered.
    Exit,
}

pub(super) struct Message {
    pub(super) tag: Tag,
    pub(super) detail: u8,
    pub(super) bytes: Vec<u8>,
    pub(super) file: Option<File>,
}

pub(super) fn malformed() -> io::Error {
    io::Error::new(ErrorKind::InvalidData, "the other process sent something unexpected")
}

pub(super) fn send(
    mut socket: &UnixStream,
    tag: Tag,
    detail: u8,
    bytes: &[u8],
    file: Option<&File>,
) -> io::Result<()> {
    if bytes.len() > MAX_BYTES {
        return Err(io::Error::new(ErrorKind::InvalidInput, "too much to send at once"));
    }
    let mut header = [tag as u8, detail, 0, 0, 0, 0];
    header[2..].copy_from_slice(&(bytes.len() as u32).to_le_bytes());
    let files = file.map(File::as_fd);
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut beside = SendAncillaryBuffer::new(&mut space);
    if files.is_some() {
        beside.push(SendAncillaryMessage::ScmRights(files.as_slice()));
    }
    let sent = rustix::io::retry_on_intr(|| {
        sendmsg(socket, &[IoSlice::new(&header)], &mut beside, SendFlags::empty())
    })?;
    socket.write_all(&header[sent..])?;
    socket.write_all(bytes)
}

pub(super) fn receive(mut socket: &UnixStream) -> io::Result<Message> {
    use Tag::*;

    let mut header = [0; HEADER_BYTES];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut beside = RecvAncillaryBuffer::new(&mut space);
    let received = rustix::io::retry_on_intr(|| {
        recvmsg(socket, &mut [IoSliceMut::new(&mut header)], &mut beside, RecvFlags::empty())
    })?;
    let file = beside.drain().find_map(|item| match item {
        RecvAncillaryMessage::ScmRights(mut files) => files.next().map(File::from),
        _ => None,
    });
    socket.read_exact(&mut header[received.bytes..])?;

    let [tag, detail, length @ ..] = header;
    let tag =
        [Invoke, Done, Failed, Write, Read, Open, Secret, Exit].into_iter().find(|&known| known as u8 == tag);
    let length = u32::from_le_bytes(length) as usize;
    let tag = tag.filter(|_| length <= MAX_BYTES).ok_or_else(malformed)?;
    let mut bytes = vec![0; length];
    socket.read_exact(&mut bytes)?;
    Ok(Message { tag, detail, bytes, file })
}
