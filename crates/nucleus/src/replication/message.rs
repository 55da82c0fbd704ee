//! What goes into the stream. Numbers are little-endian.
//!
//! A *batch* is whole entries, cut into as many messages as it takes. It counts only once its last
//! message is there; one that a crash has cut short is followed by the first message of another.
//!
//! ```text
//! message  "NUCLFEED", u32 version, u32 CRC-32 of the rest, the database's identity (16),
//!          u64 each: history, previous history, from, to, keep from, anchor, part, is last; bytes
//! item     u8 kind, u8 variant, u64 position, i64 time, user ID (8), sequence number or name (4), data,
//!          then for each change: u8 area + 1, u16 file, u32 ISN, before, after, descriptors; then u8 0
//! data     u32 length, or FFFFFFFF for none; bytes
//! ```

use std::io::{self, Read};

use nucleus_acb::{FileNumber, Isn};
use nucleus_blocks::StorageError;
use nucleus_protect::{Area, Change, CheckpointKind, EtKind, Lsn, Record};

use crate::error::{Error, Result};
use crate::recovery::entries::{Changes, Entry, Event, Visit};

const MAGIC: [u8; 8] = *b"NUCLFEED";
const VERSION: u32 = 1;
pub(super) const HEADER_BYTES: usize = 96;
const NO_DATA: u32 = u32::MAX;
const ET_KINDS: [EtKind; 3] = [EtKind::Et, EtKind::Close, EtKind::Implicit];
const CHECKPOINT_KINDS: [CheckpointKind; 3] =
    [CheckpointKind::C1, CheckpointKind::C3, CheckpointKind::Utility];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Header {
    pub(super) identity: [u8; 16],
    /// The publisher's.
    pub(super) history: u64,
    /// The same, except in the batch with which it takes the stream over.
    pub(super) previous: u64,
    /// How far the stream went before this batch, and how far with this message.
    pub(super) from: u64,
    pub(super) to: u64,
    /// Where in its own log the publisher must begin to read in order to go on from `to`.
    pub(super) keep_from: u64,
    /// The number of the last message, up to this one, with which a reader can start: the files'
    /// definitions come before any entry there.
    pub(super) anchor: u64,
    /// Counts the messages of a batch from 0.
    pub(super) part: u64,
    pub(super) is_last: bool,
}

impl Header {
    pub(super) fn message(&self, payload: &[u8]) -> Vec<u8> {
        let Self { identity, history, previous, from, to, keep_from, anchor, part, is_last } = *self;
        let numbers =
            [history, previous, from, to, keep_from, anchor, part, is_last.into()].map(u64::to_le_bytes);
        let mut message =
            [&MAGIC[..], &VERSION.to_le_bytes(), &[0; 4], &identity, numbers.as_flattened(), payload]
                .concat();
        let sum = crc32fast::hash(&message[16..]);
        message[12..16].copy_from_slice(&sum.to_le_bytes());
        message
    }

    pub(super) fn of(sequence: u64, message: &[u8]) -> Result<Self> {
        let name = || format!("message {sequence} of the stream");
        let Some(head) = message.first_chunk::<HEADER_BYTES>().filter(|head| head.starts_with(&MAGIC)) else {
            return Err(Error::Invalid(format!(
                "{} is not from Nucleus; give the database a stream of its own",
                name()
            )));
        };
        let word = |at: usize| u32::from_le_bytes(std::array::from_fn(|index| head[at + index]));
        if word(8) > VERSION {
            return Err(StorageError::NewerVersion {
                file: name().into(),
                found: word(8),
                supported: VERSION,
            }
            .into());
        } else if word(12) != crc32fast::hash(&message[16..]) {
            return Err(Error::Invalid(format!("{} fails its checksum", name())));
        }
        let [history, previous, from, to, keep_from, anchor, part, is_last] = std::array::from_fn(|index| {
            u64::from(word(32 + 8 * index)) | u64::from(word(36 + 8 * index)) << 32
        });
        let identity = std::array::from_fn(|index| head[16 + index]);
        Ok(Self { identity, history, previous, from, to, keep_from, anchor, part, is_last: is_last != 0 })
    }
}

fn put_data(out: &mut Vec<u8>, data: Option<&[u8]>) {
    out.extend_from_slice(&data.map_or(NO_DATA, |data| data.len() as u32).to_le_bytes());
    out.extend_from_slice(data.unwrap_or_default());
}

pub(super) fn put_definitions(out: &mut Vec<u8>, json: &[u8]) {
    out.extend_from_slice(&[0; 30]);
    put_data(out, Some(json));
    put_end(out);
}

/// Its changes follow, and then [`put_end`].
pub(super) fn put_entry(out: &mut Vec<u8>, entry: &Entry) {
    fn index<T: PartialEq>(all: &[T], one: &T) -> u8 {
        all.iter().take_while(|other| *other != one).count() as u8
    }
    let (kind, variant, word, data) = match &entry.event {
        Event::Commit { kind, sequence, data } => {
            (1, index(&ET_KINDS, kind), sequence.to_le_bytes(), data.as_deref())
        }
        Event::Backout { automatic } => (2, u8::from(*automatic), [0; 4], None),
        Event::Checkpoint { kind, name } => (3, index(&CHECKPOINT_KINDS, kind), *name, None),
        Event::UserData(data) => (4, 0, [0; 4], Some(&data[..])),
        Event::Catalog(data) => (5, 0, [0; 4], Some(&data[..])),
    };
    out.extend_from_slice(&[kind, variant]);
    out.extend_from_slice(
        [entry.position.to_le_bytes(), entry.time.to_le_bytes(), entry.user_id].as_flattened(),
    );
    out.extend_from_slice(&word);
    put_data(out, data);
}

pub(super) fn put_change(out: &mut Vec<u8>, change: &Change<'_>) {
    out.push(1 + u8::from(change.area == Area::Lob));
    out.extend_from_slice(&change.file.get().to_le_bytes());
    out.extend_from_slice(&change.isn.get().to_le_bytes());
    [change.before, change.after, Some(change.descriptors)].into_iter().for_each(|data| put_data(out, data));
}

pub(super) fn put_end(out: &mut Vec<u8>) {
    out.push(0);
}

pub(super) enum Item {
    Definitions(Vec<u8>),
    Entry(Entry),
}

/// The items of one batch.
pub(super) struct Items<'a> {
    input: Box<dyn Read + 'a>,
    has_changes: bool,
    buffers: [Vec<u8>; 3],
}

fn malformed() -> Error {
    Error::Invalid("the stream has a batch that cannot be read".into())
}

fn unread(error: io::Error) -> Error {
    if error.kind() == io::ErrorKind::UnexpectedEof {
        malformed()
    } else {
        Error::io("a temporary file")(error)
    }
}

fn take<const N: usize>(input: &mut dyn Read) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map_err(unread).map(|()| bytes)
}

fn take_data<'b>(input: &mut dyn Read, buffer: &'b mut Vec<u8>) -> Result<Option<&'b [u8]>> {
    match u32::from_le_bytes(take(input)?) {
        NO_DATA => return Ok(None),
        length if length as usize > Record::MAX_DATA_BYTES => return Err(malformed()),
        length => buffer.resize(length as usize, 0),
    }
    input.read_exact(buffer).map_err(unread)?;
    Ok(Some(buffer))
}

impl<'a> Items<'a> {
    pub(super) fn new(input: impl Read + 'a) -> Self {
        Self { input: Box::new(input), has_changes: false, buffers: Default::default() }
    }

    pub(super) fn next(&mut self) -> Result<Option<Item>> {
        self.visit(&mut |_| Ok(()))?;
        let (input, mut kind) = (&mut *self.input, [0]);
        if input.read(&mut kind).map_err(unread)? == 0 {
            return Ok(None);
        }
        let variant = usize::from(take::<1>(input)?[0]);
        let (position, time) = (u64::from_le_bytes(take(input)?), i64::from_le_bytes(take(input)?));
        let (user_id, word) = (take(input)?, take(input)?);
        let data = take_data(input, &mut self.buffers[0])?.map(Vec::from);
        self.has_changes = true;
        let event = match (kind[0], variant, data) {
            (0, _, Some(json)) => return Ok(Some(Item::Definitions(json))),
            (1, ..3, data) => {
                Event::Commit { kind: ET_KINDS[variant], sequence: u32::from_le_bytes(word), data }
            }
            (2, ..) => Event::Backout { automatic: variant != 0 },
            (3, ..3, _) => Event::Checkpoint { kind: CHECKPOINT_KINDS[variant], name: word },
            (4, _, Some(data)) => Event::UserData(data),
            (5, _, Some(data)) => Event::Catalog(data),
            _ => return Err(malformed()),
        };
        Ok(Some(Item::Entry(Entry { position, time, user_id, event })))
    }
}

impl Changes for Items<'_> {
    fn visit(&mut self, visit: Visit<'_>) -> Result<()> {
        let (input, [before, after, descriptors]) = (&mut *self.input, &mut self.buffers);
        if !self.has_changes {
            return Ok(());
        }
        loop {
            let area = match take(input)? {
                [0] => break,
                [1] => Area::Data,
                [2] => Area::Lob,
                _ => return Err(malformed()),
            };
            visit(&Change {
                transaction: Lsn::FIRST,
                area,
                file: FileNumber::new(u16::from_le_bytes(take(input)?)).ok_or_else(malformed)?,
                isn: Isn::new(u32::from_le_bytes(take(input)?)).ok_or_else(malformed)?,
                before: take_data(input, before)?,
                after: take_data(input, after)?,
                descriptors: take_data(input, descriptors)?.ok_or_else(malformed)?,
                undoes: None,
            })?;
        }
        self.has_changes = false;
        Ok(())
    }
}
