//! The verbs that change records. One that fails on several records leaves those before it changed.

use super::fields::Fields;
use super::words::{Mistake, Step, Words};
use super::{Shell, counted};
use crate::Isn;
use crate::typed::{self, Client};

impl Shell {
    pub(super) fn store(&mut self, words: &mut Words) -> Step {
        let fields = self.file(words)?;
        words.take("set");
        let record = fields.assignments(words)?;
        words.end()?;
        let isn = self.client.store(fields.file, &record)?;
        Ok(self.console.say(format_args!("stored ISN {isn}"))?)
    }

    pub(super) fn update(&mut self, words: &mut Words) -> Step {
        let fields = self.file(words)?;
        let isn = words.try_number();
        words.require("set")?;
        let changes = fields.assignments(words)?;
        self.change(&fields, isn, words, "updated", |client, isn| client.update(fields.file, isn, &changes))
    }

    pub(super) fn delete(&mut self, words: &mut Words) -> Step {
        let fields = self.file(words)?;
        let isn = words.try_number();
        self.change(&fields, isn, words, "deleted", |client, isn| client.delete(fields.file, isn))
    }

    /// Acts on the record with `isn`, or on those that the rest of the line selects.
    fn change(
        &mut self,
        fields: &Fields,
        isn: Option<u32>,
        words: &mut Words,
        done: &str,
        act: impl Fn(&mut Client<super::Link>, Isn) -> typed::Result<()>,
    ) -> Step {
        let isns = match isn {
            Some(isn) => {
                words.end()?;
                vec![Isn::new(isn).ok_or_else(|| Mistake::Plain("ISNs begin with 1".into()))?]
            }
            None if words.take("where") => {
                let condition = fields.condition(words)?;
                words.end()?;
                self.client.find_isns(fields.file, &condition)?
            }
            None => return Err(words.expected("`where`, or an ISN after the file")),
        };
        for (count, &isn) in isns.iter().enumerate() {
            let outcome = match self.console.check_cancelled() {
                Ok(()) => act(&mut self.client, isn).map_err(Mistake::from),
                Err(_) => Err(Mistake::Plain("interrupted".into())),
            };
            if outcome.is_err() && count > 0 {
                let records = counted(count as u64, "record");
                self.console.note(format_args!(
                    "{done} {records} before ISN {isn}; `backout` undoes the transaction"
                ));
            }
            outcome?;
        }
        Ok(self.console.say(format_args!("{done} {}", counted(isns.len() as u64, "record")))?)
    }
}
