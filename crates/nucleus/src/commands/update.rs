//! N1, N2, A1 and E1. Each succeeds whole or changes nothing.

use std::sync::Arc;

use nucleus_acb::{CommandId, Isn, Response};
use nucleus_datastore::UpdatePlan;
use nucleus_hold::Mode;
use nucleus_protect::EtKind;

use super::access::Intent;
use super::call::in_pair;
use super::hold::HoldRequest;
use super::writer::{Filling, Target};
use super::{Access, Run};
use crate::engine::catalog::CatalogChange;
use crate::error::{Error, Failure, Outcome};
use crate::file::usage::Usage;
use crate::layers::{Layers, RecordLayer};
use crate::user::command_ids::is_reserved;
use crate::user::formats::Compiled;
use crate::user::holds::{Lifetime, hold_key};
use crate::user::transaction::Ending;

/// Hands the record buffers to the editor, and returns how many bytes of them that took.
fn apply(
    format: &Compiled<UpdatePlan>,
    filling: &mut Filling<'_, '_, '_>,
    lob_position: Option<u64>,
) -> Outcome<usize> {
    let mut used = 0;
    for (number, (plan, pair)) in format.plans.iter().zip(&filling.call.pairs).enumerate() {
        let lob_position = lob_position.filter(|_| plan.star_segment().is_some());
        let applied = plan.apply(filling.editor, filling.call.sent(pair.record), filling.lobs, lob_position);
        used += applied.map_err(|error| in_pair(error.into(), number, format.plans.len()))?;
    }
    Ok(used)
}

impl<L: Layers> Run<'_, '_, L> {
    fn update_plans(&mut self, file: &Access<L>) -> Outcome<Arc<Compiled<UpdatePlan>>> {
        // Clients leave an ET's sequence number here, which need not be a valid command ID.
        let id = match CommandId::new(self.call.acbx.command_id) {
            Some(id) if id != CommandId::GENERATE && is_reserved(id) => None,
            _ => self.command_id()?,
        };
        let format = self.plans::<UpdatePlan>(&file.definition, file.number(), id)?;
        file.allow_updating(format.levels)?;
        Ok(format)
    }

    /// Writes a record and sees to its constraints. After a failure, all of that is undone.
    pub(crate) fn write_atomically(
        &mut self,
        file: &Access<L>,
        target: Target,
        fill: impl FnOnce(&mut Filling<'_, '_, '_>) -> Outcome,
    ) -> Outcome<(Isn, usize)> {
        let mark = self.user.transaction.changes();
        let mut events = Vec::new();
        let written = self.write_record(file, target, &mut events, fill);
        let outcome = written.and_then(|written| self.enforce_references(events).map(|()| written));

        let (engine, user) = (self.engine, &mut *self.user);
        match outcome {
            Err(_) if mark == 0 => user.transaction.back_out(engine, Ending::Requested, None)?,
            Err(_) => user.transaction.undo_to(engine, mark, None)?,
            Ok(_) if user.profile.user_type.has_et_logic() => user.holds.keep(Lifetime::Transaction),
            // Without ET logic, an update is its own transaction and releases its record.
            Ok(_) => {
                user.transaction.commit(engine, EtKind::Implicit, user.profile.sequence, None, false)?;
                user.profile.has_unsynced_updates = true;
                user.holds.release_taken();
            }
        }
        outcome
    }

    /// N1, or N2 with the caller's ISN.
    pub(super) fn store(&mut self, is_isn_given: bool) -> Outcome {
        let file = self.access(Intent::Update)?;
        let format = self.update_plans(&file)?;
        let isn = if is_isn_given { Some(self.call.isn()?) } else { None };
        if let Some(isn) = isn {
            self.hold_unused(&file, isn)?;
        }
        let mut used = 0;
        let fill =
            |filling: &mut Filling<'_, '_, '_>| apply(&format, filling, None).map(|bytes| used = bytes);
        let (isn, length) = self.write_atomically(&file, Target::Add(isn), fill)?;
        self.call.acbx.isn = isn.get().into();
        self.call.set_lengths(length, used);
        Ok(())
    }

    /// Holds an ISN for a new record. If it is in use that is response 113, with no wait.
    pub(crate) fn hold_unused(&mut self, file: &Access<L>, isn: Isn) -> Outcome {
        if file.read()?.records.position(isn)?.is_some() {
            return Err(Response::ISN_INVALID.into());
        }
        self.hold(file, isn, self.update_hold())
    }

    pub(super) fn update_hold(&self) -> HoldRequest {
        HoldRequest::exclusive(!matches!(self.call.option(1), b'R' | b'U'))
    }

    /// A1.
    pub(super) fn update(&mut self) -> Outcome {
        let file = self.access(Intent::Update)?;
        let format = self.update_plans(&file)?;
        let (first, second) = (self.call.option(1), self.call.option(2));
        let replaces = matches!(first, b'X' | b'L' | b'U');
        if replaces {
            file.allow_updating(file.definition.record_levels())?;
        }
        if second == b'T' && !format.plans.iter().any(UpdatePlan::has_timestamp) {
            return Err(Failure::new(Response::FORMAT_UNUSABLE, 13));
        }
        let segment = format.plans.iter().find_map(UpdatePlan::star_segment).filter(|_| second == b'L');
        if second == b'L' && segment.is_none() {
            return Err(Failure::new(Response::FORMAT_UNUSABLE, 12));
        }
        let lob_position = segment.map(|_| self.call.acbx.isn_lower_limit);

        let isn = self.addressed_isn(&file)?;
        // A shared hold is raised as if the hold option were given.
        let is_held = file.usage.is_exclusive()
            || self.user.holds.holder.mode(hold_key(file.number(), isn)) >= Some(Mode::Shared);
        if !is_held && !matches!(first, b'H' | b'R' | b'L' | b'U') && second != b'H' {
            let exists = file.read()?.records.position(isn)?.is_some();
            return Err(if exists { Response::NOT_HELD } else { Response::ISN_INVALID }.into());
        }
        self.hold(&file, isn, self.update_hold())?;

        let mut used = 0;
        let (_, length) = self.write_atomically(&file, Target::Change(isn), |filling| {
            if replaces {
                filling.editor.clear_all(&file.definition.layout);
            }
            if second == b'T' {
                filling.editor.check_timestamp();
            }
            apply(&format, filling, lob_position).map(|bytes| used = bytes)
        })?;
        if let Some((position, segment)) = lob_position.zip(segment) {
            self.call.acbx.isn_lower_limit = position.saturating_add(segment.into());
        }
        self.call.set_lengths(length, used);
        Ok(())
    }

    /// E1.
    pub(super) fn delete(&mut self) -> Outcome {
        let file = self.access(Intent::Update)?;
        file.allow_updating(file.definition.record_levels())?;
        if self.call.acbx.isn == 0 && self.call.option(2) != b'V' {
            return self.refresh(&file);
        }
        let isn = self.addressed_isn(&file)?;
        self.hold(&file, isn, self.update_hold())?;
        self.write_atomically(&file, Target::Delete(isn), |_| Ok(())).map(drop)
    }

    /// The record that an A1 or E1 means: by ISN, or with option V by the file's ADAM key.
    fn addressed_isn(&mut self, file: &Access<L>) -> Outcome<Isn> {
        match (self.call.option(2), &file.definition.settings.adam_key) {
            (b'V', Some(key)) => {
                let isn = self.find_by_key(file, key)?;
                self.call.acbx.isn = isn.get().into();
                Ok(isn)
            }
            (b'V', None) if self.call.acbx.isn == 0 => Err(Failure::new(Response::OPTION_INVALID, 1)),
            // With an ISN, a V is left over from an L3.
            _ => self.call.isn(),
        }
    }

    fn refresh(&mut self, file: &Access<L>) -> Outcome {
        let refused = |subcode| Failure::new(Response::REFRESH_REFUSED, subcode);
        if !file.definition.settings.program_refresh || self.call.acbx.command_id != [b' '; 4] {
            return Err(refused(1));
        }
        if self.user.is_in_transaction() {
            return Err(refused(2));
        }
        let (engine, number) = (self.engine, file.number());
        if !engine.usage.lock().claim(number, Some(file.usage), Usage::Exclusive) {
            return Err(refused(3));
        }
        let outcome = engine.change_catalog(|| Ok(CatalogChange::Refresh { file: number }));
        engine.usage.lock().claim(number, Some(Usage::Exclusive), file.usage);
        outcome.map_err(|error| match error {
            Error::Storage(error) => error.into(),
            Error::Invalid(_) => Response::REFERENTIAL_VIOLATION.into(),
            _ => refused(3),
        })
    }
}
