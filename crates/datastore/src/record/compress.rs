//! From a sorted list of values to the compressed record: where NU, NC, NN and the counts take effect.

use nucleus_acb::{Fault, Response};

use super::codec::Writer;
use super::editor::{Address, Content, Entry, MAX_RECORD_LEN};
use super::layout::{Layout, Slot};
use crate::lob::{MAX_INLINE_LEN, Pieces};
use crate::{Lob, LobSink, RecordError};

/// `entries` are sorted, with distinct addresses; a value that has no entry is null.
pub(super) fn compress(
    layout: &Layout,
    entries: &[Entry],
    arena: &[u8],
    lobs: &mut dyn LobSink,
    out: &mut Vec<u8>,
) -> Result<(), RecordError> {
    let mut compressor = Compressor { writer: Writer::new(out), entries, arena, lobs };
    let mut slots = layout.slots();
    while let Some((slot, rest)) = slots.split_first() {
        if slot.is_periodic() {
            let members;
            (members, slots) = slots.split_at(slot.members().len());
            compressor.group(members)?;
        } else {
            compressor.field(slot, 0)?;
            slots = rest;
        }
    }
    compressor.check_length()
}

struct Compressor<'a> {
    writer: Writer<'a>,
    /// Those not yet written.
    entries: &'a [Entry],
    arena: &'a [u8],
    lobs: &'a mut dyn LobSink,
}

impl<'a> Compressor<'a> {
    fn group(&mut self, members: &[Slot]) -> Result<(), RecordError> {
        let own = self.take_while(|address| address.root() == members[0].root());
        let after = std::mem::replace(&mut self.entries, own);
        let shrinks = members.iter().all(|slot| slot.suppressed);
        let last = own.iter().rfind(|entry| !(shrinks && entry.content.is_null()));
        let count = last.map_or(0, |entry| entry.address.occurrence());
        self.writer.count(count);
        for occurrence in 1..=count {
            for slot in members {
                self.field(slot, occurrence)?;
            }
            self.writer.end_run();
            self.check_length()?;
            // The mark of the old last occurrence.
            self.take_while(|address| address.occurrence() == occurrence);
        }
        self.entries = after;
        Ok(())
    }

    #[inline(always)]
    fn field(&mut self, slot: &Slot, occurrence: u16) -> Result<(), RecordError> {
        let address = Address::new(slot, occurrence, 0);
        if slot.multiple {
            return self.list(slot, address);
        }
        let content = match self.entries.split_first() {
            Some((entry, rest)) if entry.address == address => {
                self.entries = rest;
                entry.content
            }
            _ => Content::SqlNull,
        };
        match content {
            Content::SqlNull if slot.required => {
                return Err(Fault::from(Response::VALUE_INVALID).field(slot.name).into());
            }
            Content::SqlNull if slot.nullable => self.writer.empty(),
            _ if slot.suppressed && content.is_null() => self.writer.empty(),
            _ => self.value(slot, content)?,
        }
        Ok(())
    }

    fn list(&mut self, slot: &Slot, list: Address) -> Result<(), RecordError> {
        let own = self.take_while(|address| address.list() == list);
        let kept =
            own.iter().filter(|entry| entry.address != list && !(slot.suppressed && entry.content.is_null()));
        let count = match slot.suppressed {
            true => kept.clone().count() as u16,
            false => own.last().map_or(0, |entry| entry.address.index()),
        };
        if count == 0 && slot.suppressed {
            self.writer.empty();
            return Ok(());
        }
        self.writer.count(count);
        let mut next = 1;
        for entry in kept {
            if !slot.suppressed {
                (next..entry.address.index()).for_each(|_| self.writer.value(slot, &[]));
                next = entry.address.index() + 1;
            }
            self.value(slot, entry.content)?;
        }
        self.check_length()
    }

    #[inline(always)]
    fn value(&mut self, slot: &Slot, content: Content) -> Result<(), RecordError> {
        match content {
            Content::Bytes { start, len } if len as usize > MAX_INLINE_LEN && slot.large => {
                let stored = &self.arena[start as usize..][..len as usize];
                self.writer.lob(Pieces::new(self.lobs).write(Lob::default(), 0, stored)?);
            }
            Content::Bytes { start, len } => {
                self.writer.value_from(slot, &self.arena[start as usize..], len as usize)
            }
            Content::Lob(lob) => self.writer.lob(lob),
            Content::SqlNull | Content::NewList => self.writer.value(slot, &[]),
        }
        Ok(())
    }

    fn take_while(&mut self, belongs: impl Fn(Address) -> bool) -> &'a [Entry] {
        let len = self.entries.iter().take_while(|entry| belongs(entry.address)).count();
        let taken;
        (taken, self.entries) = self.entries.split_at(len);
        taken
    }

    fn check_length(&self) -> Result<(), RecordError> {
        if self.writer.len() <= MAX_RECORD_LEN {
            Ok(())
        } else {
            Err(Fault::from(Response::RECORD_TOO_LONG).into())
        }
    }
}
