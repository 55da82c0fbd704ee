//! Changing one record: from its old form to its new one, with its LOB pieces, descriptor values and
//! unique checks, all under the file's write latch.

use std::ops::ControlFlow;

use nucleus_acb::{Fault, FieldName, Isn, Response};
use nucleus_asso::Direction;
use nucleus_buffers::Dialect;
use nucleus_datastore::{
    Descriptor, Keys, LobSink, LobSource, RecordEditor, RecordError, SystemValues, release_lobs,
};
use nucleus_hold::Mode;
use nucleus_protect::{Area, DescriptorChanges};

use super::access::Pieces;
use super::constraints::KeyEvent;
use super::{Access, Call, Run};
use crate::engine::Engine;
use crate::error::{Failure, Outcome};
use crate::file::data::{FileData, MAX_ISN};
use crate::layers::{Layers, ListLayer, RecordLayer};
use crate::user::holds::hold_key;
use crate::user::subtransactions::Deferred;
use crate::user::transaction::{Edit, Reserved, Transaction};

#[derive(Default)]
pub(super) struct Workspace {
    editor: RecordEditor,
    /// The old record as it is stored, and deciphered if it is ciphered.
    stored: Vec<u8>,
    deciphered: Vec<u8>,
    /// The new record, and ciphered if it is to be.
    after: Vec<u8>,
    sealed: Vec<u8>,
    old_keys: Keys,
    new_keys: Keys,
    descriptors: DescriptorChanges,
}

/// Which record, and what becomes of it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Target {
    /// With the given ISN, which the user holds, or the next free one.
    Add(Option<Isn>),
    Change(Isn),
    Delete(Isn),
}

/// What the filling of a record has to work with.
pub(crate) struct Filling<'f, 'a, 'b> {
    pub(crate) call: &'f Call<'a, 'b>,
    /// Loaded with the old record, if there is one.
    pub(crate) editor: &'f mut RecordEditor,
    pub(crate) before: &'f [u8],
    pub(crate) lobs: &'f mut dyn LobSink,
    /// What the system fields are then set to. A load, which keeps the given values, takes it away.
    pub(crate) system: Option<SystemValues<'f>>,
}

/// Logged changes to one file.
struct Writer<'w, L: Layers> {
    engine: &'w Engine<L>,
    file: &'w Access<L>,
    data: &'w mut FileData<L>,
    transaction: &'w mut Transaction<L>,
}

impl<L: Layers> Writer<'_, L> {
    fn write(&mut self, edit: Edit<'_>) -> Outcome {
        Ok(self.transaction.change(self.engine, &self.file.content, self.data, edit)?)
    }

    fn write_piece(&mut self, isn: Isn, piece: Option<&[u8]>) -> Result<(), RecordError> {
        let before = self.data.pieces.get(isn)?.map(|stored| stored.to_vec());
        let mut sealed = Vec::new();
        let after = piece.map(|piece| self.file.seal(Area::Lob, isn, piece, &mut sealed)).transpose()?;
        Ok(self.write(Edit { area: Area::Lob, isn, before: before.as_deref(), after, descriptors: &[] })?)
    }
}

impl<L: Layers> LobSource for Writer<'_, L> {
    fn read(&self, isn: Isn, piece: &mut Vec<u8>) -> Result<(), RecordError> {
        Pieces::<L> { records: &self.data.pieces, cipher: self.file.cipher.as_deref() }.read(isn, piece)
    }
}

impl<L: Layers> LobSink for Writer<'_, L> {
    fn store(&mut self, piece: &[u8]) -> Result<Isn, RecordError> {
        let is_free = |isn| {
            !self.transaction.is_reserved_by_other(self.engine, Reserved::Piece(self.file.number(), isn))
        };
        let isn =
            self.data.choose_isn(Area::Lob, true, is_free)?.ok_or(Fault::from(Response::ISNS_EXHAUSTED))?;
        self.write_piece(isn, Some(piece)).map(|()| isn)
    }

    fn replace(&mut self, isn: Isn, piece: &[u8]) -> Result<(), RecordError> {
        self.write_piece(isn, Some(piece))
    }

    fn remove(&mut self, isn: Isn) -> Result<(), RecordError> {
        self.write_piece(isn, None)?;
        self.transaction.reserve(self.engine, Reserved::Piece(self.file.number(), isn));
        Ok(())
    }
}

/// The part of a key that no two records may share.
pub(super) fn unique_part<'k>(descriptor: &Descriptor, key: &'k [u8]) -> &'k [u8] {
    if descriptor.excludes_occurrence { descriptor.split(key).0 } else { key }
}

/// Whether two records would have `key` of a unique descriptor, if `isn` had it too.
pub(crate) fn is_shared(
    list: &impl ListLayer,
    descriptor: &Descriptor,
    key: &[u8],
    isn: Option<Isn>,
) -> Outcome<bool> {
    if !descriptor.periodic {
        return Ok(list
            .summary(key)?
            .is_some_and(|found| found.count > 1 || isn.is_some_and(|isn| isn != found.first)));
    }
    let (mut owner, mut is_shared) = (isn, false);
    for range in descriptor.rivals(key).iter() {
        list.entries(range, Direction::Ascending, None, |_, isn| {
            is_shared |= *owner.get_or_insert(isn) != isn;
            if is_shared { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
    }
    Ok(is_shared)
}

/// Response 98, or 198 on the mainframe.
pub(super) fn duplicate(dialect: Dialect, name: FieldName, is_reserved: bool) -> Failure {
    let fault = match dialect {
        Dialect::Open => Response::DUPLICATE_UNIQUE.into(),
        Dialect::Mainframe => Fault::new(Response::DUPLICATE_UNIQUE_MAINFRAME, 1 + u16::from(is_reserved)),
    };
    fault.field(name).into()
}

impl<L: Layers> Run<'_, '_, L> {
    /// Adds, changes or deletes a record that the user holds, and adds to `events` what referential
    /// constraints must then see to. Returns its ISN and its new compressed length.
    ///
    /// After a failure LOB pieces may have changed: the caller undoes to its mark.
    pub(super) fn write_record(
        &mut self,
        file: &Access<L>,
        target: Target,
        events: &mut Vec<KeyEvent>,
        fill: impl FnOnce(&mut Filling<'_, '_, '_>) -> Outcome,
    ) -> Outcome<(Isn, usize)> {
        if file.content.gate.is_locked() && !self.user.transaction.has_changed_file(&file.content) {
            drop(file.content.gate.lock());
        }
        let mut space = self.user.scratch.update.take().unwrap_or_default();
        let outcome = self.write_in(&mut space, file, target, events, fill);
        self.user.scratch.update = Some(space);
        outcome
    }

    fn write_in(
        &mut self,
        space: &mut Workspace,
        file: &Access<L>,
        target: Target,
        events: &mut Vec<KeyEvent>,
        fill: impl FnOnce(&mut Filling<'_, '_, '_>) -> Outcome,
    ) -> Outcome<(Isn, usize)> {
        let Workspace { editor, stored, deciphered, after, sealed, old_keys, new_keys, descriptors: changes } =
            space;
        let (engine, definition) = (self.engine, &*file.definition);
        let (layout, descriptors) = (&definition.layout, &definition.descriptors);
        let mut data = file.write()?;

        let (isn, stored) = match target {
            Target::Add(None) => (self.hold_new_isn(file, &mut data)?, None),
            Target::Add(Some(isn)) if isn.get() <= MAX_ISN && data.records.position(isn)?.is_none() => {
                (isn, None)
            }
            Target::Add(Some(_)) => return Err(Response::ISN_INVALID.into()),
            Target::Change(isn) | Target::Delete(isn) => {
                data.records.get(isn)?.ok_or(Response::ISN_INVALID)?[..].clone_into(stored);
                (isn, Some(&stored[..]))
            }
        };
        let before = stored.map(|stored| file.plain(isn, stored, deciphered)).transpose()?;
        let (user_id, identity) = (self.user.transaction.user_id, &self.entry.identity);
        let mut writer = Writer { engine, file, data: &mut data, transaction: &mut self.user.transaction };

        old_keys.clear();
        new_keys.clear();
        let mut affected = None;
        let after = if let (Target::Delete(_), Some(before)) = (target, before) {
            release_lobs(layout, before, &mut writer)?;
            None
        } else {
            editor.load(layout, before)?;
            let session_id = identity.communication_id();
            let system = definition.has_system_fields.then(|| SystemValues {
                time_micros: engine.clock.utc_micros(),
                session_id: &session_id,
                op_user: &user_id,
                session_user: &identity.user,
                job_name: &identity.node,
                max_values: definition.settings.system_field_values,
            });
            let mut filling = Filling {
                call: &self.call,
                editor,
                before: before.unwrap_or_default(),
                lobs: &mut writer,
                system,
            };
            fill(&mut filling)?;
            if let Some(system) = filling.system {
                filling.editor.set_system_fields(layout, &system)?;
            }
            editor.finish(layout, &mut writer, after)?;
            affected = before.map(|_| descriptors.affected_by(editor.changed_fields(layout)));
            descriptors.keys(after, isn, affected.as_ref(), new_keys)?;
            Some(&after[..])
        };
        if let Some(before) = before {
            descriptors.keys(before, isn, affected.as_ref(), old_keys)?;
        }

        changes.clear();
        for (list, key) in old_keys.difference(new_keys) {
            changes.push(descriptors.list()[list].name, false, key);
        }
        for (list, key) in new_keys.difference(old_keys) {
            let descriptor = &descriptors.list()[list];
            changes.push(descriptor.name, true, key);
            if !descriptor.unique {
                continue;
            }
            let value = Reserved::Value(file.number(), descriptor.name, unique_part(descriptor, key));
            let is_shared = is_shared(&writer.data.lists[list], descriptor, key, Some(isn))?;
            if is_shared || writer.transaction.is_reserved_by_other(engine, value) {
                let Some(subtransactions) = &mut self.user.profile.subtransactions else {
                    return Err(duplicate(engine.parameters.dialect, descriptor.name, !is_shared));
                };
                let (file, descriptor, key) = (file.number(), descriptor.name, key.to_vec());
                subtransactions.deferred.push(Deferred::Unique { file, descriptor, key });
            }
        }

        let image = after.map(|after| file.seal(Area::Data, isn, after, sealed)).transpose()?;
        writer.write(Edit {
            area: Area::Data,
            isn,
            before: stored,
            after: image,
            descriptors: changes.as_bytes(),
        })?;

        for (list, key) in old_keys.difference(new_keys) {
            let descriptor = &descriptors.list()[list];
            if descriptor.unique {
                writer.transaction.reserve(
                    engine,
                    Reserved::Value(file.number(), descriptor.name, unique_part(descriptor, key)),
                );
            }
        }
        if !file.references.is_empty() {
            KeyEvent::collect(
                engine,
                writer.transaction,
                file,
                (before, old_keys),
                (after, new_keys),
                events,
            )?;
        }
        Ok((isn, after.map_or(0, <[u8]>::len)))
    }

    /// An ISN that another user holds is passed over: its record may come back with a backout.
    fn hold_new_isn(&mut self, file: &Access<L>, data: &mut FileData<L>) -> Outcome<Isn> {
        let needs_hold = !file.usage.is_exclusive();
        if needs_hold {
            self.check_hold_limits(0)?;
        }
        let holds = &mut self.user.holds;
        let hold = |isn| {
            let key = hold_key(file.number(), isn);
            !needs_hold
                || holds
                    .holder
                    .try_acquire(key, Mode::Exclusive)
                    .map(|before| holds.taken(key, before))
                    .is_ok()
        };
        Ok(data
            .choose_isn(Area::Data, file.definition.settings.reuse_isns, hold)?
            .ok_or(Response::ISNS_EXHAUSTED)?)
    }
}
