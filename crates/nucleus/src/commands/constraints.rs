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

use super::access::Intent;
use super::hold::HoldRequest;
use super::writer::{Filling, Target, duplicate, is_shared, unique_part};
use super::{Access, Run};
use crate::engine::Engine;
use crate::error::{Failure, Outcome};
use crate::file::Reference;
use crate::file::data::FileData;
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
    is_deleted: bool,
    /// As stored values. `None` is SQL NULL, or no record.
    old: Option<Vec<u8>>,
    new: Option<Vec<u8>>,
}

/// What still refers to a primary key.
#[derive(PartialEq, Eq)]
enum Child {
    None,
    Record(Isn),
    /// Another user has removed the foreign key, and may yet back that out.
    Removed,
}

fn stored_value(
    layout: &Layout,
    record: Option<&[u8]>,
    name: FieldName,
) -> Result<Option<Vec<u8>>, RecordError> {
    let field = layout.fdt().field(name).ok_or(RecordError::Malformed)?;
    Ok(match record.map(|record| layout.value(record, field.index)).transpose()? {
        Some(Value::Stored(value)) => Some(value.to_vec()),
        _ => None,
    })
}

/// A record that has the value `key` in a descriptor.
fn record_with<L: Layers>(data: &FileData<L>, name: FieldName, key: &[u8]) -> Outcome<Option<Isn>> {
    let Some(list) = data.list_of(name) else { return Ok(None) };
    let mut found = None;
    for range in KeyRanges::from_comparator(Comparator::Eq, key).iter() {
        data.lists[list].entries(range, Direction::Ascending, None, |_, isn| {
            found = Some(isn);
            ControlFlow::Break(())
        })?;
    }
    Ok(found)
}

impl KeyEvent {
    /// Notes what a change from one record, with its keys, to another means for the file's constraints.
    pub(super) fn collect<L: Layers>(
        engine: &Engine<L>,
        transaction: &mut Transaction<L>,
        file: &Access<L>,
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
                let is_primary = (reference.primary_file, reference.primary_key) == (number, name);
                if is_primary && is_added && file.usage.is_exclusive() {
                    transaction.reserve(engine, Reserved::NewKey(number, name, key));
                } else if is_primary && !is_added {
                    let is_deleted = after.is_none();
                    let action = if is_deleted { reference.on_delete } else { reference.on_update };
                    let (old, new) =
                        (stored_value(layout, before, name)?, stored_value(layout, after, name)?);
                    let loss = Some(Loss { action, is_deleted, old, new });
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
    /// Works through the events, and through those that cascading adds. Checks come last, since a
    /// cascade may remove the very record that would fail one.
    #[inline]
    pub(super) fn enforce_references(&mut self, mut events: Vec<KeyEvent>) -> Outcome {
        let mut checks = Vec::new();
        while let Some(KeyEvent { reference, key, loss }) = events.pop() {
            match loss {
                Some(loss) if loss.action != ReferentialAction::Refuse => {
                    self.cascade(&reference, &key, &loss, &mut events)?
                }
                _ => checks.push((reference, key)),
            }
        }
        for (reference, key) in checks {
            if !self.is_satisfied(&reference, &key)? {
                let subtransactions = self.user.profile.subtransactions.as_mut();
                let deferred = &mut subtransactions.ok_or_else(|| violation(&reference))?.deferred;
                deferred.push(Deferred::Reference { reference, key });
            }
        }
        Ok(())
    }

    fn parent(&self, reference: &Reference, key: &[u8]) -> Outcome<Option<Isn>> {
        let Some(file) = self.engine.file(reference.primary_file) else { return Ok(None) };
        let data = file.content.read();
        let new_key = Reserved::NewKey(reference.primary_file, reference.primary_key, key);
        match record_with(&data, reference.primary_key, key)? {
            Some(_) if self.user.transaction.is_reserved_by_other(self.engine, new_key) => {
                Err(Response::HELD_BY_ANOTHER_USER.into())
            }
            found => Ok(found),
        }
    }

    /// Looks at the list and at the reservations under one latch: a backout could slip between two.
    fn child(&self, reference: &Reference, key: &[u8]) -> Outcome<Child> {
        let Some(file) = self.engine.file(reference.foreign_file) else { return Ok(Child::None) };
        let data = file.content.read();
        let value = Reserved::Value(reference.foreign_file, reference.foreign_key, key);
        Ok(match record_with(&data, reference.foreign_key, key)? {
            Some(isn) => Child::Record(isn),
            None if self.user.transaction.is_reserved_by_other(self.engine, value) => Child::Removed,
            None => Child::None,
        })
    }

    /// Whether `key` has a primary record that no other user can back out, or else no foreign one.
    fn is_satisfied(&mut self, reference: &Reference, key: &[u8]) -> Outcome<bool> {
        let mut held = None;
        loop {
            let parent = self.parent(reference, key)?;
            if held.is_some() {
                self.user.holds.revert_last();
            }
            let Some(isn) = parent else { return Ok(self.child(reference, key)? == Child::None) };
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
        loop {
            let isn = match self.child(reference, key)? {
                Child::None => return Ok(()),
                Child::Removed => return Err(Response::HELD_BY_ANOTHER_USER.into()),
                // Its value only shares the key, as two long values can with TR.
                Child::Record(isn) if done == Some(isn) => return Err(violation(reference)),
                Child::Record(isn) => isn,
            };
            let file = self.access_file(number, Intent::Update)?;
            file.allow_updating(file.definition.record_levels())?;
            self.hold(&file, isn, self.update_hold())?;
            if self.child(reference, key)? != Child::Record(isn) {
                continue;
            }
            let follows = loss.action == ReferentialAction::Cascade;
            let target = if follows && loss.is_deleted { Target::Delete(isn) } else { Target::Change(isn) };
            let (old, new) =
                (loss.old.as_deref().unwrap_or_default(), loss.new.as_deref().filter(|_| follows));
            self.write_record(&file, target, events, |filling| {
                replace(&file.definition.layout, filling, name, old, new)
            })?;
            done = Some(isn);
        }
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
        let Some(list) = data.list_of(name) else { return Ok(()) };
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
