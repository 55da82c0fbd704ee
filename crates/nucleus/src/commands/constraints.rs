//! Referential constraints, and the checks that subtransactions put off.
//!
//! A change is applied first and checked afterwards, without a latch. Of two users who add a child
//! and delete its parent, at least one therefore sees the other. A foreign key that an open
//! transaction has removed stays reserved, since a backout would bring it back.

use std::ops::ControlFlow;

use nucleus_acb::{Fault, FieldName, FileNumber, Isn, Response};
use nucleus_asso::Direction;
use nucleus_buffers::{Comparator, ReferentialAction};
use nucleus_datastore::{KeyRanges, Keys, Layout, RecordError, Value};
use nucleus_hold::Mode;

use super::Run;
use super::access::Intent;
use super::hold::HoldRequest;
use super::writer::{Filling, Target, duplicate, is_shared, unique_part};
use crate::engine::Engine;
use crate::error::{Failure, Outcome};
use crate::file::{File, Reference};
use crate::layers::{Layers, ListLayer};
use crate::user::holds::hold_key;
use crate::user::subtransactions::Deferred;
use crate::user::transaction::{Reserved, Transaction};

/// Something that has happened to a key of a constraint.
pub(super) struct KeyEvent {
    reference: Reference,
    key: Vec<u8>,
    /// `None`: a record now has `key` as its foreign key.
    loss: Option<Loss>,
}

/// A primary key is gone.
struct Loss {
    action: ReferentialAction,
    /// As stored values. `new` is `None` if the record was deleted.
    old: Vec<u8>,
    new: Option<Vec<u8>>,
}

fn stored_value(layout: &Layout, record: &[u8], name: FieldName) -> Result<Vec<u8>, RecordError> {
    let field = layout.fdt().field(name).ok_or(RecordError::Malformed)?;
    Ok(match layout.value(record, field.index)? {
        Value::Stored(value) => value.to_vec(),
        _ => Vec::new(),
    })
}

impl KeyEvent {
    /// Notes what a change from one record, with its keys, to another means for the file's constraints.
    pub(super) fn collect<L: Layers>(
        engine: &Engine<L>,
        transaction: &mut Transaction<L>,
        file: &File<L>,
        (before, old_keys): (Option<&[u8]>, &Keys),
        (after, new_keys): (Option<&[u8]>, &Keys),
        events: &mut Vec<Self>,
    ) -> Outcome {
        let (layout, number) = (&file.definition.layout, file.number());
        let removed = old_keys.difference(new_keys).map(|entry| (false, entry));
        for (is_added, (list, key)) in removed.chain(new_keys.difference(old_keys).map(|entry| (true, entry)))
        {
            let descriptor = &file.definition.descriptors.list()[list];
            let (name, key) = (descriptor.name, descriptor.split(key).0);
            for &reference in &file.references {
                if (reference.foreign_file, reference.foreign_key) == (number, name) {
                    match is_added {
                        true => events.push(Self { reference, key: key.to_vec(), loss: None }),
                        false => transaction.reserve(engine, Reserved::Value(number, name, key)),
                    }
                }
                if let Some(before) = before.filter(|_| !is_added)
                    && (reference.primary_file, reference.primary_key) == (number, name)
                {
                    let new = after.map(|after| stored_value(layout, after, name)).transpose()?;
                    let action = if new.is_some() { reference.on_update } else { reference.on_delete };
                    let loss = Some(Loss { action, old: stored_value(layout, before, name)?, new });
                    events.push(Self { reference, key: key.to_vec(), loss });
                }
            }
        }
        Ok(())
    }
}

fn violation(reference: &Reference) -> Failure {
    Fault::from(Response::REFERENTIAL_VIOLATION).field(reference.name).into()
}

impl<L: Layers> Run<'_, '_, L> {
    /// Works through the events, and through those that cascading adds.
    #[inline]
    pub(super) fn enforce_references(&mut self, mut events: Vec<KeyEvent>) -> Outcome {
        while let Some(KeyEvent { reference, key, loss }) = events.pop() {
            match loss {
                Some(loss) if loss.action != ReferentialAction::Refuse => {
                    self.cascade(&reference, &key, &loss, &mut events)?
                }
                _ if self.is_satisfied(&reference, &key)? => {}
                _ => match &mut self.user.profile.subtransactions {
                    Some(subtransactions) => {
                        subtransactions.deferred.push(Deferred::Reference { reference, key })
                    }
                    None => return Err(violation(&reference)),
                },
            }
        }
        Ok(())
    }

    /// The lowest ISN above `after` that has `key` in a descriptor.
    fn first_with(
        &self,
        file: FileNumber,
        name: FieldName,
        key: &[u8],
        after: Option<Isn>,
    ) -> Outcome<Option<Isn>> {
        let Some(file) = self.engine.file(file) else { return Ok(None) };
        let data = file.content.read();
        let Some(list) = data.names.iter().position(|&known| known == name) else { return Ok(None) };
        let mut found = None;
        for range in KeyRanges::from_comparator(Comparator::Eq, key).iter() {
            data.lists[list].entries(range, Direction::Ascending, None, |entry, isn| {
                if Some(isn) > after {
                    found = Some(found.map_or(isn, |found: Isn| found.min(isn)));
                }
                // With occurrences in the key, the ISNs of a value come in several runs.
                if found.is_some() && entry == key {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            })?;
        }
        Ok(found)
    }

    fn may_come_back(&self, reference: &Reference, key: &[u8]) -> bool {
        let value = Reserved::Value(reference.foreign_file, reference.foreign_key, key);
        self.user.transaction.is_reserved_by_other(self.engine, value)
    }

    /// Whether `key` has a primary record that no other user can back out, or else no foreign one.
    fn is_satisfied(&mut self, reference: &Reference, key: &[u8]) -> Outcome<bool> {
        let mut held = None;
        loop {
            let parent = self.first_with(reference.primary_file, reference.primary_key, key, None)?;
            if held.is_some() {
                self.user.holds.revert_last();
            }
            let Some(isn) = parent else {
                let child = self.first_with(reference.foreign_file, reference.foreign_key, key, None)?;
                return Ok(child.is_none() && !self.may_come_back(reference, key));
            };
            if held.replace(isn) == Some(isn) {
                return Ok(true);
            }
            let key = hold_key(reference.primary_file, isn);
            match self.user.holds.holder.try_acquire(key, Mode::Shared) {
                Ok(before) => self.user.holds.taken(key, before),
                Err(_) => {
                    let request = HoldRequest { mode: Mode::Shared, ..self.update_hold() };
                    self.wait_for_hold(reference.primary_file, isn, request)?;
                }
            }
        }
    }

    /// Deletes or changes the records whose foreign key is a primary key that is gone.
    fn cascade(
        &mut self,
        reference: &Reference,
        key: &[u8],
        loss: &Loss,
        events: &mut Vec<KeyEvent>,
    ) -> Outcome {
        let (number, name) = (reference.foreign_file, reference.foreign_key);
        let mut done = None;
        while let Some(isn) = self.first_with(number, name, key, done)? {
            let file = self.access_file(number, Intent::Update)?;
            file.allow_updating(file.definition.record_levels())?;
            self.hold(&file, isn, self.update_hold())?;
            if self.first_with(number, name, key, done)? != Some(isn) {
                continue;
            }
            let new = loss.new.as_deref().filter(|_| loss.action == ReferentialAction::Cascade);
            let is_deleted = loss.action == ReferentialAction::Cascade && new.is_none();
            let target = if is_deleted { Target::Delete(isn) } else { Target::Change(isn) };
            self.write_record(&file, target, events, |filling| {
                replace(&file.definition.layout, filling, name, &loss.old, new)
            })?;
            done = Some(isn);
        }
        if self.may_come_back(reference, key) { Err(Response::HELD_BY_ANOTHER_USER.into()) } else { Ok(()) }
    }

    /// Makes the checks that waited for the end of the subtransaction. If one fails, that is undone.
    pub(super) fn check_deferred(&mut self) -> Outcome {
        let Some(subtransactions) = &mut self.user.profile.subtransactions else { return Ok(()) };
        let (checks, start) = (std::mem::take(&mut subtransactions.deferred), subtransactions.start());
        let outcome = checks.iter().try_for_each(|check| match check {
            Deferred::Reference { reference, key } => {
                self.is_satisfied(reference, key)?.then_some(()).ok_or_else(|| violation(reference))
            }
            Deferred::Unique { file, descriptor, key } => self.check_unique(*file, *descriptor, key),
        });
        if outcome.is_err() {
            self.user.transaction.undo_to(self.engine, start, None)?;
        }
        outcome
    }

    fn check_unique(&self, number: FileNumber, name: FieldName, key: &[u8]) -> Outcome {
        let Some(file) = self.engine.file(number) else { return Ok(()) };
        let Some(descriptor) = file.definition.descriptors.list().iter().find(|known| known.name == name)
        else {
            return Ok(());
        };
        let data = file.content.read();
        let Some(list) = data.names.iter().position(|&known| known == name) else { return Ok(()) };
        let is_shared = is_shared(&data.lists[list], descriptor, key, None)?;
        let value = Reserved::Value(number, name, unique_part(descriptor, key));
        let is_reserved = data.lists[list].summary(key)?.is_some()
            && self.user.transaction.is_reserved_by_other(self.engine, value);
        if is_shared || is_reserved {
            Err(duplicate(self.engine.parameters.dialect, name, !is_shared))
        } else {
            Ok(())
        }
    }
}

/// Gives each value `old` of a field the value `new`, or null.
fn replace(
    layout: &Layout,
    filling: &mut Filling<'_, '_, '_>,
    name: FieldName,
    old: &[u8],
    new: Option<&[u8]>,
) -> Outcome {
    let field = layout.fdt().field(name).ok_or(RecordError::Malformed)?.index;
    let mut places = Vec::new();
    let walked = layout.walk_field(filling.before, field, |occurrence, index, value| {
        if value == Value::Stored(old) {
            places.push((occurrence, index));
        }
        ControlFlow::Continue(())
    });
    walked.map_err(RecordError::from)?;
    for (occurrence, index) in places {
        match new {
            Some(new) => filling.editor.set(layout, field, occurrence, index, new)?,
            None => filling.editor.set_null(layout, field, occurrence, index)?,
        }
    }
    Ok(())
}
