//! Records as bytes: a tag, an rkyv head that is validated when read, then the data.
//!
//! ```text
//! tag           head                                                        data
//! 1 Begin       user_id, session, time
//! 2 Change      transaction, file, area, isn, before length?, after length? before, after, descriptors
//! 3 its undo    the undone change's Lsn, then as 2
//! 4 Et          transaction?, user_id, sequence, time, kind, has data       ET data
//! 5 Bt          transaction, user_id, time, automatic
//! 6 Checkpoint  kind, name, user_id, time
//! 7 UserData    user_id, time                                               data
//! 8 Catalog     time                                                        data
//! ```
//!
//! `?` is an option: a byte 0 or 1, then room for the value. Heads use unaligned little-endian integers
//! and no relative pointers. So they need no padding, are read where they lie, and keep their layout
//! whichever of rkyv's format features another crate in the program turns on.

use nucleus_acb::{FileNumber, Isn};
use rkyv::api::low::{self, LowValidator};
use rkyv::bytecheck::CheckBytes;
use rkyv::rancor::{Failure, Strategy};
use rkyv::ser::Serializer;
use rkyv::{Archive, Portable, Serialize};

use crate::{Area, Change, CheckpointKind, EtKind, Lsn, Record, UserId};

const BEGIN: u8 = 1;
const CHANGE: u8 = 2;
const UNDO: u8 = 3;
const ET: u8 = 4;
const BT: u8 = 5;
const CHECKPOINT: u8 = 6;
const USER_DATA: u8 = 7;
const CATALOG: u8 = 8;

// A stored code is the index in these.
const AREAS: [Area; 2] = [Area::Data, Area::Lob];
const ET_KINDS: [EtKind; 3] = [EtKind::Et, EtKind::Close, EtKind::Implicit];
const CHECKPOINT_KINDS: [CheckpointKind; 3] =
    [CheckpointKind::C1, CheckpointKind::C3, CheckpointKind::Utility];

macro_rules! unaligned {
    ($($name:ident: $int:ty),*) => {$(
        #[derive(Clone, Copy, Archive, Serialize, Portable, CheckBytes)]
        #[rkyv(as = Self)]
        #[bytecheck(crate = rkyv::bytecheck)]
        #[repr(transparent)]
        struct $name([u8; size_of::<$int>()]);

        impl From<$int> for $name {
            fn from(value: $int) -> Self {
                Self(value.to_le_bytes())
            }
        }

        impl $name {
            fn get(self) -> $int {
                <$int>::from_le_bytes(self.0)
            }
        }
    )*};
}

unaligned!(U16: u16, U32: u32, U64: u64, I64: i64);

#[derive(Archive, Serialize)]
struct BeginHead {
    user_id: UserId,
    session: U64,
    time: I64,
}

#[derive(Archive, Serialize)]
struct ChangeHead {
    transaction: U64,
    file: U16,
    area: u8,
    isn: U32,
    before_bytes: Option<U32>,
    after_bytes: Option<U32>,
}

#[derive(Archive, Serialize)]
struct EtHead {
    transaction: Option<U64>,
    user_id: UserId,
    sequence: U32,
    time: I64,
    kind: u8,
    has_data: bool,
}

#[derive(Archive, Serialize)]
struct BtHead {
    transaction: U64,
    user_id: UserId,
    time: I64,
    automatic: bool,
}

#[derive(Archive, Serialize)]
struct CheckpointHead {
    kind: u8,
    name: [u8; 4],
    user_id: UserId,
    time: I64,
}

#[derive(Archive, Serialize)]
struct UserDataHead {
    user_id: UserId,
    time: I64,
}

type Sink<'a> = Strategy<Serializer<&'a mut Vec<u8>, (), ()>, Failure>;

#[inline]
fn put<T: for<'a> Serialize<Sink<'a>>>(out: &mut Vec<u8>, tag: Option<u8>, head: T) {
    const { assert!(align_of::<T::Archived>() == 1) };
    out.extend(tag);
    rkyv::api::serialize_using(&head, &mut Serializer::new(out, (), ())).expect("a vector takes any bytes");
}

#[inline]
fn take<'a, T: Archive>(bytes: &mut &'a [u8]) -> Option<&'a T::Archived>
where
    T::Archived: for<'v> CheckBytes<LowValidator<'v, Failure>>,
{
    low::access(bytes.split_off(..size_of::<T::Archived>())?).ok()
}

/// Appends `record`, whose data must be within [`Record::MAX_DATA_BYTES`].
pub(crate) fn encode(record: &Record<'_>, out: &mut Vec<u8>) {
    match *record {
        Record::Begin { user_id, session, time } => {
            put(out, Some(BEGIN), BeginHead { user_id, session: session.into(), time: time.into() });
        }
        Record::Change(change) => {
            let length = |image: &[u8]| U32::from(image.len() as u32);
            let head = ChangeHead {
                transaction: change.transaction.0.into(),
                file: change.file.get().into(),
                area: change.area as u8,
                isn: change.isn.get().into(),
                before_bytes: change.before.map(length),
                after_bytes: change.after.map(length),
            };
            if let Some(undone) = change.undoes {
                put(out, Some(UNDO), U64::from(undone.0));
            }
            put(out, change.undoes.is_none().then_some(CHANGE), head);
        }
        Record::Et { transaction, user_id, sequence, time, kind, data } => {
            let head = EtHead {
                transaction: transaction.map(|lsn| lsn.0.into()),
                user_id,
                sequence: sequence.into(),
                time: time.into(),
                kind: kind as u8,
                has_data: data.is_some(),
            };
            put(out, Some(ET), head);
        }
        Record::Bt { transaction, user_id, time, automatic } => {
            put(
                out,
                Some(BT),
                BtHead { transaction: transaction.0.into(), user_id, time: time.into(), automatic },
            );
        }
        Record::Checkpoint { kind, name, user_id, time } => {
            put(out, Some(CHECKPOINT), CheckpointHead { kind: kind as u8, name, user_id, time: time.into() });
        }
        Record::UserData { user_id, time, .. } => {
            put(out, Some(USER_DATA), UserDataHead { user_id, time: time.into() });
        }
        Record::Catalog { time, .. } => put(out, Some(CATALOG), I64::from(time)),
    }
    for part in record.data() {
        out.extend_from_slice(part);
    }
}

/// The record that is exactly `bytes`.
pub(crate) fn decode(mut bytes: &[u8]) -> Option<Record<'_>> {
    let rest = &mut bytes;
    let record = match *rest.split_off_first()? {
        BEGIN => {
            let head = take::<BeginHead>(rest)?;
            Record::Begin { user_id: head.user_id, session: head.session.get(), time: head.time.get() }
        }
        CHANGE => Record::Change(decode_change(rest, None)?),
        UNDO => {
            let undone = Lsn(take::<U64>(rest)?.get());
            Record::Change(decode_change(rest, Some(undone))?)
        }
        ET => {
            let head = take::<EtHead>(rest)?;
            Record::Et {
                transaction: head.transaction.as_ref().map(|lsn| Lsn(lsn.get())),
                user_id: head.user_id,
                sequence: head.sequence.get(),
                time: head.time.get(),
                kind: *ET_KINDS.get(usize::from(head.kind))?,
                data: head.has_data.then(|| std::mem::take(rest)),
            }
        }
        BT => {
            let &ArchivedBtHead { transaction, user_id, time, automatic } = take::<BtHead>(rest)?;
            Record::Bt { transaction: Lsn(transaction.get()), user_id, time: time.get(), automatic }
        }
        CHECKPOINT => {
            let &ArchivedCheckpointHead { kind, name, user_id, time } = take::<CheckpointHead>(rest)?;
            Record::Checkpoint {
                kind: *CHECKPOINT_KINDS.get(usize::from(kind))?,
                name,
                user_id,
                time: time.get(),
            }
        }
        USER_DATA => {
            let head = take::<UserDataHead>(rest)?;
            Record::UserData { user_id: head.user_id, time: head.time.get(), data: std::mem::take(rest) }
        }
        CATALOG => Record::Catalog { time: take::<I64>(rest)?.get(), data: std::mem::take(rest) },
        _ => return None,
    };
    rest.is_empty().then_some(record)
}

fn decode_change<'a>(rest: &mut &'a [u8], undoes: Option<Lsn>) -> Option<Change<'a>> {
    let head = take::<ChangeHead>(rest)?;
    let mut image = |length: Option<&U32>| match length {
        Some(length) => rest.split_off(..length.get() as usize).map(Some),
        None => Some(None),
    };
    Some(Change {
        transaction: Lsn(head.transaction.get()),
        file: FileNumber::new(head.file.get())?,
        area: *AREAS.get(usize::from(head.area))?,
        isn: Isn::new(head.isn.get())?,
        before: image(head.before_bytes.as_ref())?,
        after: image(head.after_bytes.as_ref())?,
        descriptors: std::mem::take(rest),
        undoes,
    })
}
