//! The event log: a ring of the latest responses 145, as records of a file of its own.

use std::collections::VecDeque;
use std::sync::Arc;

use nucleus_acb::{FileNumber, Isn, Response};
use nucleus_datastore::{Exits, MemoryLobs, RecordEditor, RecordError};
use parking_lot::Mutex;

use super::Engine;
use crate::error::Result;
use crate::file::definition::{Definition, Settings};
use crate::layers::Layers;
use crate::user::UserEntry;

/// File −4.
pub(crate) const EVENT_LOG: FileNumber = FileNumber::new(0xFFFC).unwrap();

const FDT: &str = "\
    1,AA,2,B,FI     ; EVENT-TYPE
    1,AB,2,B,FI     ; EVENT-SUBTYPE
    1,AC,2,B,FI     ; DBID
    1,AD,2,B,FI     ; NUCID
    1,AE,4,B,FI     ; FILE-NUMBER
    1,AF,2,B,FI     ; RESPONSE
    1,AG,2,B,FI     ; SUBCODE
    1,AH,8,B,FI     ; HELD-ISN
    1,AT,8,B,FI     ; TIME
    1,AI,8,A,FI     ; AFFECTED-JOB
    1,AJ,28,A,FI,NV ; AFFECTED-USER
    1,AK,8,A,FI     ; AFFECTED-ETID
    1,AM,8,A,FI     ; CAUSER-JOB
    1,AN,28,A,FI,NV ; CAUSER-USER
    1,AO,8,A,FI     ; CAUSER-ETID";

const RECORD_BYTES: u64 = 118;
/// The store clock counts from 1900, with a microsecond in bit 12.
const MICROS_FROM_1900_TO_1970: i64 = 2_208_988_800_000_000;

/// −4 in the two bytes of an ACB, or the four of an ACBX.
pub(crate) fn is_event_log(file_number: u32) -> bool {
    matches!(file_number, 0xFFFC | 0xFFFF_FFFC)
}

struct Event {
    number: u32,
    /// Of the user who got the response.
    session: u64,
    record: Vec<u8>,
}

pub(crate) struct EventLog {
    pub(crate) definition: Arc<Definition>,
    capacity: usize,
    events: Mutex<VecDeque<Event>>,
}

impl EventLog {
    pub(super) fn new(bytes: u64) -> Result<Self> {
        let settings = Settings { name: "EVENT-LOG".into(), fdt: FDT.into(), ..Settings::default() };
        let definition = Definition::compile(settings, &Exits::new(), 0)?;
        Ok(Self { definition, capacity: (bytes / RECORD_BYTES) as usize, events: Mutex::default() })
    }

    /// The newest event of a session, among those numbered below `below`.
    pub(crate) fn latest(&self, session: u64, below: Option<u32>) -> Option<(u32, Vec<u8>)> {
        let events = self.events.lock();
        let event = events
            .iter()
            .rfind(|event| event.session == session && below.is_none_or(|below| event.number < below))?;
        Some((event.number, event.record.clone()))
    }

    fn compress(&self, numbers: [u64; 9], texts: [&[u8]; 6]) -> Result<Vec<u8>, RecordError> {
        let (layout, mut editor, mut record) = (&self.definition.layout, RecordEditor::new(), Vec::new());
        editor.load(layout, None)?;
        for (field, number) in numbers.iter().enumerate() {
            editor.set(layout, field, 0, 0, &number.to_be_bytes()[number.leading_zeros() as usize / 8..])?;
        }
        for (field, text) in (numbers.len()..).zip(texts) {
            let length = text.iter().rposition(|&byte| byte != b' ').map_or(0, |last| last + 1);
            editor.set(layout, field, 0, 0, &text[..length])?;
        }
        editor.finish(layout, &mut MemoryLobs::default(), &mut record)?;
        Ok(record)
    }
}

impl<L: Layers> Engine<L> {
    /// Notes that `affected` got response 145 because of the session `causer`.
    pub(crate) fn note_conflict(
        &self,
        affected: &UserEntry<L>,
        causer: u64,
        file: FileNumber,
        isn: Isn,
        subcode: u16,
    ) {
        let log = &self.events;
        if log.capacity == 0 {
            return;
        }
        let describe = |user: &UserEntry<L>| {
            (user.identity.node, user.identity.communication_id(), *user.user_id.lock())
        };
        let own = describe(affected);
        let other =
            self.users.get(&causer).map_or(([b' '; 8], [b' '; 28], [b' '; 8]), |user| describe(&user));
        let time = ((self.clock.utc_micros() + MICROS_FROM_1900_TO_1970) as u64) << 12;
        let response = Response::HELD_BY_ANOTHER_USER.0;
        let numbers = [
            1,
            0,
            self.database_id.into(),
            0,
            file.get().into(),
            response.into(),
            subcode.into(),
            isn.get().into(),
            time,
        ];
        let Ok(record) = log.compress(numbers, [&own.0, &own.1, &own.2, &other.0, &other.1, &other.2]) else {
            return;
        };

        let mut events = log.events.lock();
        let number = events.back().map_or(1, |last| last.number.wrapping_add(1));
        if events.len() == log.capacity {
            events.pop_front();
        }
        events.push_back(Event { number, session: affected.session, record });
    }
}
