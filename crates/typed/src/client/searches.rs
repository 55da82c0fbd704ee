//! Finding records by their values.

use nucleus_acb::{Acbx, Buffer, BufferKind, Command, DirectCall, Isn};

use super::Client;
use super::batches::{Sequence, generating};
use super::records::{Cursor, Records};
use super::updates::isn_of;
use crate::channel::{block, padded};
use crate::search_text::SearchText;
use crate::{Criteria, Error, Order, Result, View};

const ISN_BUFFER_BYTES: usize = 16 << 10;

impl<C: DirectCall> Client<C> {
    /// The records that meet the criteria, in ISN order (S1). Any field may be tested, but only
    /// descriptors spare the database reading the whole file.
    pub fn find(&mut self, view: impl Into<View>, criteria: &Criteria) -> Result<Records<'_, C>> {
        self.find_sorted(view, criteria, &[], Order::Ascending)
    }

    /// The same, sorted by up to four fields, the major one first (S2).
    pub fn find_sorted(
        &mut self,
        view: impl Into<View>,
        criteria: &Criteria,
        by: &[&str],
        order: Order,
    ) -> Result<Records<'_, C>> {
        let view = view.into();
        if by.len() > 4 || (by.is_empty() && order == Order::Descending) {
            return Err(Error::unsuitable("sort order", "it takes one to four fields"));
        }
        let cursor = self.with_definitions(view.file, |client, definitions| {
            let selection = client.selection(&view)?;
            let names = by
                .iter()
                .map(|name| Ok(definitions.find(name)?.name().to_string()))
                .collect::<Result<String>>()?;
            let request = match order {
                _ if by.is_empty() => block(Command::S1, view.file, *b"  "),
                Order::Ascending => block(Command::S2, view.file, *b"  "),
                Order::Descending => block(Command::S2, view.file, *b" D"),
            };
            let request = Acbx { additions1: padded("sort order", &names)?, ..generating(request) };
            let (found, _) = client.search(&request, &SearchText::of(criteria, definitions)?, &mut [])?;

            let get_next = Acbx { command_id: found.command_id, ..block(Command::L1, view.file, *b"MN") };
            let mut sequence = Sequence::new(get_next, selection.format.clone(), SearchText::default());
            sequence.has_ended = found.isn_quantity == 0;
            Ok(Cursor {
                file: view.file,
                selection,
                sequence: sequence.started(client)?,
                total: Some(found.isn_quantity),
            })
        })?;
        Ok(Records::new(self, cursor))
    }

    /// How many records meet the criteria.
    pub fn count(&mut self, file: u16, criteria: &Criteria) -> Result<u64> {
        self.with_definitions(file, |client, definitions| {
            let request = block(Command::S1, file, *b"  ");
            Ok(client.search(&request, &SearchText::of(criteria, definitions)?, &mut [])?.0.isn_quantity)
        })
    }

    /// The ISNs of the records that meet the criteria, ascending. No record is read for descriptors.
    pub fn find_isns(&mut self, file: u16, criteria: &Criteria) -> Result<Vec<Isn>> {
        self.with_definitions(file, |client, definitions| {
            let search = SearchText::of(criteria, definitions)?;
            let mut request = generating(block(Command::S1, file, *b"  "));
            let (mut isns, mut page, mut total) = (Vec::new(), vec![0; ISN_BUFFER_BYTES], None);
            // The database frees the list, and its command ID, with the last page.
            while total.is_none_or(|total| (isns.len() as u64) < total) {
                let (reply, length) = client.search(&request, &search, &mut page)?;
                request.command_id = reply.command_id;
                if *total.get_or_insert(reply.isn_quantity) > 0 && length < size_of::<u32>() {
                    return Err(Error::bad_reply("an ISN list ends too early"));
                }
                for isn in page[..length].as_chunks().0 {
                    isns.push(isn_of(u32::from_ne_bytes(*isn).into())?);
                }
            }
            Ok(isns)
        })
    }

    /// Gives the control block and the bytes of `isns` that were filled.
    fn search(&mut self, request: &Acbx, search: &SearchText, isns: &mut [u8]) -> Result<(Acbx, usize)> {
        let mut buffers: Vec<_> = search.inputs().map(|(kind, bytes)| Buffer::input(kind, bytes)).collect();
        if !isns.is_empty() {
            buffers.push(Buffer::output(BufferKind::Isn, isns));
        }
        let reply = self.channel.call(request, &mut buffers)?;
        Ok((reply, buffers.last().map_or(0, Buffer::received)))
    }
}
