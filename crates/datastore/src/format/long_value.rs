//! Reading LA and LB values, whole or in part, wherever they are stored.

use std::borrow::Cow;

use nucleus_acb::{CodePage, Fault, Response};
use nucleus_buffers::{Conversion, MAX_LONG_LEN};

use crate::record::codec::{REFERENCE_LEN, length_bytes};
use crate::{Layout, LobSource, RecordError, Value};

/// No conversion makes a character more than this many times longer, or shorter.
const MAX_CHARACTER_LEN: usize = 4;

fn too_short() -> RecordError {
    Fault::from(Response::RECORD_BUFFER_TOO_SHORT).into()
}

/// Copies bytes from `offset` until `out` is full or the value ends, and says how many.
fn read_at(
    value: Value<'_>,
    lobs: &dyn LobSource,
    offset: u64,
    out: &mut [u8],
) -> Result<usize, RecordError> {
    let stored = match value {
        Value::Lob(lob) => return lob.read_at(lobs, offset, out),
        Value::Stored(stored) => &stored[offset.min(stored.len() as u64) as usize..],
        Value::SqlNull => &[],
    };
    let len = stored.len().min(out.len());
    out[..len].copy_from_slice(&stored[..len]);
    Ok(len)
}

/// At least `len` bytes from `offset` if there are that many, ending where a UTF-8 character does.
fn characters<'a>(
    value: Value<'a>,
    lobs: &dyn LobSource,
    offset: usize,
    len: usize,
) -> Result<Cow<'a, [u8]>, RecordError> {
    if let (Value::Stored(stored), 0) = (value, offset) {
        return Ok(stored.into());
    }
    let rest = value.len() - offset;
    let mut bytes = vec![0; rest.min(len.saturating_add(MAX_CHARACTER_LEN))];
    read_at(value, lobs, offset as u64, &mut bytes)?;
    if bytes.len() < rest {
        let next = bytes[len..].iter().position(|byte| byte & 0xC0 != 0x80);
        bytes.truncate(len + next.unwrap_or(0));
    }
    Ok(bytes.into())
}

/// Converts a value to `out`, fetching no more of it than `out` could take.
/// With `cut`, a value that is too long fills `out`.
pub(super) fn whole(
    value: Value<'_>,
    conversion: &Conversion,
    cut: bool,
    lobs: &dyn LobSource,
    out: &mut [u8],
) -> Result<usize, RecordError> {
    let room = conversion.length().unwrap_or(out.len()).min(out.len());
    let enough = (room + 1).saturating_mul(MAX_CHARACTER_LEN);
    if value.len() > enough && conversion.length().is_none() && !cut {
        return Err(too_short());
    }
    let stored = characters(value, lobs, 0, enough)?;
    match conversion.to_buffer(&stored, out) {
        Err(fault) if cut && fault.response() == Response::RECORD_BUFFER_TOO_SHORT => {
            let start = converted(&stored, conversion)?;
            out.copy_from_slice(start.get(..out.len()).ok_or_else(too_short)?);
            Ok(out.len())
        }
        outcome => Ok(outcome?),
    }
}

fn converted(stored: &[u8], conversion: &Conversion) -> Result<Vec<u8>, RecordError> {
    let mut bytes = vec![0; stored.len() * MAX_CHARACTER_LEN];
    let len = conversion.to_buffer(stored, &mut bytes)?;
    bytes.truncate(len);
    Ok(bytes)
}

/// The length that a value has after `conversion`.
pub(super) fn converted_len(
    value: Value<'_>,
    conversion: &Conversion,
    lobs: &dyn LobSource,
) -> Result<usize, RecordError> {
    let (mut offset, mut len) = (0, 0);
    while offset < value.len() {
        let chunk = characters(value, lobs, offset, 64 << 10)?;
        len += converted(&chunk, conversion)?.len();
        offset += chunk.len();
    }
    Ok(len)
}

/// Fills `out` with the bytes from `offset`, and with `blank` past the value's end.
pub(super) fn segment(
    value: Value<'_>,
    offset: u64,
    page: Option<CodePage>,
    blank: u8,
    lobs: &dyn LobSource,
    out: &mut [u8],
) -> Result<usize, RecordError> {
    let len = read_at(value, lobs, offset, out)?;
    if let Some(page) = page {
        page.encode(&mut out[..len]);
    }
    out[len..].fill(blank);
    Ok(out.len())
}

/// `C.`: the record as it is stored, but with its large objects in place of their references.
pub(super) fn compressed(
    layout: &Layout,
    record: &[u8],
    lobs: &dyn LobSource,
    out: &mut [u8],
) -> Result<usize, RecordError> {
    let total = out.len();
    let mut room = out;
    let mut next = |len| room.split_off_mut(..len).ok_or_else(too_short);
    let mut done = 0;
    for (field, at, lob) in layout.lobs(record)? {
        if lob.len() > MAX_LONG_LEN {
            return Err(Fault::from(Response::CONVERSION_FAILED).field(layout.slot(field).name).into());
        }
        next(at - done)?.copy_from_slice(&record[done..at]);
        next(2)?.copy_from_slice(&length_bytes(lob.len() as usize));
        lob.read_at(lobs, 0, next(lob.len() as usize)?)?;
        done = at + REFERENCE_LEN;
    }
    next(record.len() - done)?.copy_from_slice(&record[done..]);
    Ok(total - room.len())
}
