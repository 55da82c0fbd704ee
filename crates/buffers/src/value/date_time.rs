//! Date-time masks: between a mask's number and a moment on the calendar, and between time zones.
//!
//! Years run from 1 to 9999, Gregorian throughout.

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};
use nucleus_acb::Fault;

use super::unconvertible;
use crate::DateTimeMask as Mask;

const OUT_OF_RANGE: Fault = unconvertible(21);
const IN_A_GAP: Fault = unconvertible(22);
const BAD_DAYLIGHT: Fault = unconvertible(31);

pub(super) const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);
/// Natural's number for 1970-01-01.
const NATURAL_EPOCH_DAY: i64 = 719_527;
const SECOND: i64 = 1_000_000;
const DAY: i64 = 86_400 * SECOND;

/// Whether 0 is no valid value of the mask, and so stands for "unknown".
#[inline]
pub(super) fn zero_is_unknown(mask: Mask) -> bool {
    !matches!(mask, Mask::Time | Mask::UnixTime | Mask::XTimestamp)
}

/// For a mask that counts: its unit in microseconds, and its number for 1970-01-01.
fn scale(mask: Mask) -> Option<(i64, i64)> {
    match mask {
        Mask::NatDate => Some((DAY, NATURAL_EPOCH_DAY)),
        Mask::NatTime => Some((SECOND / 10, NATURAL_EPOCH_DAY * 864_000)),
        Mask::UnixTime => Some((SECOND, 0)),
        Mask::XTimestamp => Some((1, 0)),
        _ => None,
    }
}

/// Checks the parts of a moment; subcodes 23 to 28 name the year to the second.
pub(super) fn from_parts(parts: [i64; 6], micros: i64) -> Result<DateTime, Fault> {
    const LIMITS: [(i64, i64); 6] = [(1, 9999), (1, 12), (1, 31), (0, 23), (0, 59), (0, 59)];
    for ((part, (least, most)), subcode) in parts.iter().zip(LIMITS).zip(23..) {
        if !(least..=most).contains(part) {
            return Err(unconvertible(subcode));
        }
    }
    let [year, month, day, hour, minute, second] = parts;
    let date = Date::new(year as i16, month as i8, day as i8).map_err(|_| unconvertible(25))?;
    let time =
        Time::new(hour as i8, minute as i8, second as i8, micros as i32 * 1000).map_err(|_| OUT_OF_RANGE)?;
    Ok(date.to_datetime(time))
}

/// The moment that a number stands for. A TIME lies on 1970-01-01.
pub(super) fn decode(mask: Mask, number: i128) -> Result<DateTime, Fault> {
    let narrow = |number: i128| i64::try_from(number).map_err(|_| OUT_OF_RANGE);
    if let Some((unit, epoch)) = scale(mask) {
        let micros = narrow(number)?.checked_sub(epoch).and_then(|count| count.checked_mul(unit));
        return shift(EPOCH, SignedDuration::from_micros(micros.ok_or(OUT_OF_RANGE)?));
    }
    if number < 0 {
        return Err(OUT_OF_RANGE);
    }
    let (number, micros) = match mask {
        Mask::Timestamp => (narrow(number / 1_000_000)?, (number % 1_000_000) as i64),
        _ => (narrow(number)?, 0),
    };
    let (date, time) = match mask {
        Mask::Date => (number, 0),
        Mask::Time => (19_700_101, number),
        _ => (number / 1_000_000, number % 1_000_000),
    };
    from_parts(
        [date / 10_000, date / 100 % 100, date % 100, time / 10_000, time / 100 % 100, time % 100],
        micros,
    )
}

/// The number for a moment; what is finer than the mask is dropped.
pub(super) fn encode(mask: Mask, moment: DateTime) -> i128 {
    if let Some((unit, epoch)) = scale(mask) {
        return ((moment.duration_since(EPOCH).as_micros() as i64).div_euclid(unit) + epoch).into();
    }
    let join = |high: i16, middle: i8, low: i8| {
        i128::from(high) * 10_000 + i128::from(middle) * 100 + i128::from(low)
    };
    let date = join(moment.year(), moment.month(), moment.day());
    let time = join(moment.hour().into(), moment.minute(), moment.second());
    match mask {
        Mask::Date => date,
        Mask::Time => time,
        Mask::DateTime => date * 1_000_000 + time,
        _ => (date * 1_000_000 + time) * 1_000_000 + i128::from(moment.subsec_nanosecond() / 1000),
    }
}

pub(super) fn shift(moment: DateTime, by: SignedDuration) -> Result<DateTime, Fault> {
    moment.checked_add(by).ok().filter(|moment| moment.year() >= 1).ok_or(OUT_OF_RANGE)
}

/// Timestamps end a day before the calendar does; the zone's offset does not change in that day.
fn instant(utc: DateTime) -> Timestamp {
    Offset::UTC.to_timestamp(utc).unwrap_or(Timestamp::MAX)
}

pub(super) fn to_local(zone: &TimeZone, utc: DateTime) -> Result<DateTime, Fault> {
    shift(utc, zone.to_offset(instant(utc)).duration_since(Offset::UTC))
}

/// How many seconds the zone's clocks are ahead of its standard time.
pub(super) fn daylight(zone: &TimeZone, utc: DateTime) -> i16 {
    let now = zone.to_offset_info(instant(utc));
    if !now.dst().is_dst() {
        return 0;
    }
    let standard = zone.preceding(instant(utc)).take(8).find(|transition| !transition.dst().is_dst());
    standard.and_then(|it| i16::try_from(now.offset().seconds() - it.offset().seconds()).ok()).unwrap_or(3600)
}

/// A local time that comes twice is standard time, unless the daylight offset says otherwise.
pub(super) fn to_utc(zone: &TimeZone, local: DateTime, stated: Option<i16>) -> Result<DateTime, Fault> {
    let candidates = match zone.to_ambiguous_timestamp(local).offset() {
        AmbiguousOffset::Gap { .. } => return Err(IN_A_GAP),
        AmbiguousOffset::Unambiguous { offset } => [offset, offset],
        AmbiguousOffset::Fold { before, after } => [after, before],
    };
    for offset in candidates {
        let utc = shift(local, Offset::UTC.duration_since(offset))?;
        if stated.is_none_or(|seconds| seconds == daylight(zone, utc)) {
            return Ok(utc);
        }
    }
    Err(BAD_DAYLIGHT)
}

/// The way between a field's date-time numbers and a buffer's.
#[derive(Clone, Debug)]
pub(super) struct Calendar {
    pub(super) field: Mask,
    pub(super) buffer: Mask,
    pub(super) zone: Option<TimeZone>,
}

impl Calendar {
    /// An unknown date stays unknown, and a null value stays null in its own mask in any zone.
    fn stays_zero(&self, mask: Mask, number: i128) -> bool {
        number == 0 && (zero_is_unknown(mask) || self.field == self.buffer)
    }

    pub(super) fn outward(&self, number: i128) -> Result<i128, Fault> {
        if self.stays_zero(self.field, number) {
            return Ok(0);
        }
        let moment = decode(self.field, number)?;
        Ok(encode(self.buffer, self.zone.as_ref().map_or(Ok(moment), |zone| to_local(zone, moment))?))
    }

    pub(super) fn inward(&self, number: i128, daylight: Option<i16>) -> Result<i128, Fault> {
        if self.stays_zero(self.buffer, number) {
            return Ok(0);
        }
        let moment = decode(self.buffer, number)?;
        Ok(encode(self.field, self.zone.as_ref().map_or(Ok(moment), |zone| to_utc(zone, moment, daylight))?))
    }
}
