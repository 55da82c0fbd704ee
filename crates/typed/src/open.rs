//! The settings of a session.

use std::time::Duration;

use nucleus_acb::{Acbx, Command};

use crate::channel::padded;
use crate::{Error, Result};

/// What OP asks for. By default the user may read and update every file.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Open {
    user_id: String,
    items: Vec<String>,
    time_zone: Option<String>,
    restricted: bool,
    idle_limit: Duration,
    transaction_limit: Duration,
}

impl Open {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The ID, of up to eight characters, under which ET data outlives the session.
    pub fn user_id(self, id: &str) -> Self {
        Self { user_id: id.to_owned(), ..self }
    }

    /// Files to be read (`ACC`). With no other mode, even with no files, the session cannot update.
    pub fn access(self, files: &[u16]) -> Self {
        self.usage("ACC", files)
    }

    /// Files to be updated (`UPD`).
    pub fn update(self, files: &[u16]) -> Self {
        self.usage("UPD", files)
    }

    /// Files that no other user may update (`EXU`). Without [`update`](Self::update) besides, changes
    /// before the first commit cannot be backed out.
    pub fn exclusive(self, files: &[u16]) -> Self {
        self.usage("EXU", files)
    }

    /// Allows only the files listed, in the modes listed.
    pub fn restricted(self) -> Self {
        Self { restricted: true, ..self }
    }

    /// The zone, such as `Europe/Paris`, in which TZ fields are read and written. They need one.
    pub fn time_zone(self, name: &str) -> Self {
        Self { time_zone: Some(name.to_owned()), ..self }
    }

    /// How long the session may be idle, in whole seconds, in place of the database's limit.
    pub fn idle_limit(self, limit: Duration) -> Self {
        Self { idle_limit: limit, ..self }
    }

    /// How long a transaction may last, in whole seconds, in place of the database's limit.
    pub fn transaction_limit(self, limit: Duration) -> Self {
        Self { transaction_limit: limit, ..self }
    }

    fn usage(mut self, mode: &str, files: &[u16]) -> Self {
        let files: Vec<_> = files.iter().map(u16::to_string).collect();
        self.items.push(if files.is_empty() {
            mode.to_owned()
        } else {
            format!("{mode}={}", files.join(","))
        });
        self
    }

    /// The control block and record buffer.
    pub(crate) fn call(&self) -> Result<(Acbx, String)> {
        let mut items = self.items.clone();
        match &self.time_zone {
            Some(zone) if zone.contains('\'') => {
                return Err(Error::unsuitable("time zone", "it contains a quote"));
            }
            Some(zone) => items.push(format!("TZ='{zone}'")),
            None => {}
        }
        // Zero means the database's limit, so a fraction of a second rounds up.
        let seconds = |limit: Duration| limit.as_secs().saturating_add(u64::from(limit.subsec_nanos() > 0));
        let mut acbx = Acbx {
            additions1: padded("user ID", &self.user_id)?,
            isn_lower_limit: seconds(self.idle_limit),
            isn_quantity: seconds(self.transaction_limit),
            ..Acbx::new(Command::OP)
        };
        if self.restricted {
            acbx.options[0] = b'R';
        }
        Ok((acbx, items.join(",") + "."))
    }
}
