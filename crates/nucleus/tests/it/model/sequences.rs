//! L2, L3 and L9, one record at a time and with multifetch.

use std::collections::BTreeMap;

use nucleus::acb::Command;

use super::criteria::{Composer, Interval};
use super::file::{File, Rank, Record, Subject};
use super::formats::View;
use super::value::{Value, one_in, pick};
use super::{ROOM, World};
use crate::direct::{Call, call};

/// What a read delivers: the ISN field, L9's ISN quantity, and the record buffer.
type Item = (u32, u32, Vec<u8>);
/// An inverted list: by rank and occurrence, the value and its ISNs.
type List = BTreeMap<(Rank, usize), (Value, Vec<u32>)>;

/// Some of a descriptor's values, and a call that reads them.
struct Part<'f> {
    subject: &'f Subject,
    interval: Interval,
    occurrence: Option<usize>,
    sequence: Call,
    context: String,
}

impl Part<'_> {
    fn list(&self, file: &File, records: &BTreeMap<u32, Record>) -> List {
        let mut list = List::new();
        for (&isn, record) in records {
            for (value, occurrence) in file.entries(self.subject, record, false) {
                let rank = file.rank(self.subject, &value);
                if self.interval.contains(&rank) && self.occurrence.is_none_or(|wanted| wanted == occurrence)
                {
                    list.entry((rank, occurrence)).or_insert((value, Vec::new())).1.push(isn);
                }
            }
        }
        list
    }
}

impl<'f> World<'f> {
    /// Makes one call, and leaves `sequence` ready for the next. Also tells whether the end has come.
    fn fetch(&mut self, sequence: &mut Call) -> (Vec<Item>, bool) {
        let reply = sequence.clone().send(&mut self.session);
        sequence.acbx.additions1 = reply.acbx.additions1;
        if reply.acbx.response == 3 {
            return (Vec::new(), true);
        }
        assert_eq!(reply.acbx.fault(), None);
        let counts = reply.acbx.command == *b"L9";
        if sequence.acbx.options[0] != b'M' {
            return (
                vec![(
                    reply.acbx.isn as u32,
                    u32::from(counts) * reply.acbx.isn_quantity as u32,
                    reply.record,
                )],
                false,
            );
        }
        let (mut items, mut rest) = (Vec::new(), &reply.record[..]);
        for [length, response, isn, count] in reply.elements {
            if response != 0 {
                assert_eq!(response, 3);
                return (items, true);
            }
            items.push((isn, count, rest.split_off(..length as usize).unwrap().to_vec()));
        }
        assert!(!items.is_empty());
        (items, false)
    }

    fn drain(&mut self, sequence: Call, direction: char) -> Vec<Item> {
        let fetching = pick(&mut self.rng, &[' ', 'M']);
        let mut sequence = sequence.options(&format!("{fetching}{direction}")).fetching(self.rng.usize(1..9));
        let mut all = Vec::new();
        loop {
            let (items, is_over) = self.fetch(&mut sequence);
            all.extend(items);
            if is_over {
                return all;
            }
            assert!(all.len() < 10_000, "the sequence does not end");
        }
    }

    /// Reads all of a sequence in one direction, or wanders up and down in it.
    fn check_sequence(&mut self, mut sequence: Call, mut expected: Vec<Item>, context: &str) {
        let mut direction = pick(&mut self.rng, &['A', 'D']);
        if expected.is_empty() || !one_in(&mut self.rng, 3) {
            if direction == 'D' {
                expected.reverse();
            }
            return assert_eq!(self.drain(sequence, direction), expected, "{direction} {context}");
        }
        let mut at = if direction == 'A' { usize::MAX } else { expected.len() };
        for _ in 0..30 {
            at = at.wrapping_add_signed(if direction == 'A' { 1 } else { -1 });
            sequence = sequence.options(&format!(" {direction}"));
            let (items, is_over) = self.fetch(&mut sequence);
            assert_eq!(items.first(), expected.get(at), "{direction} at {at}: {context}");
            if is_over {
                return;
            }
            if at > 0 && one_in(&mut self.rng, 3) {
                direction = pick(&mut self.rng, &['A', 'D']);
            }
        }
        call(Command::RC, 0).ok(&mut self.session);
    }

    pub(super) fn read_physical(&mut self) {
        let view = View::whole(self.file);
        let sequence = call(Command::L2, self.rng.u32(1..3)).id("PHYS").reading(&view.text(), ROOM);
        let mut items = self.drain(sequence, ' ');
        items.sort();
        let expected =
            self.records.iter().map(|(&isn, record)| (isn, 0, view.read(self.file, record).unwrap()));
        assert_eq!(items, Vec::from_iter(expected));
    }

    fn any_part(&mut self, command: Command) -> Option<Part<'f>> {
        let (file, is_histogram) = (self.file, command == Command::L9);
        let subject = &file.subjects[self.rng.usize(..file.subjects.len())];
        if !subject.is_descriptor || file.is_mainframe && !is_histogram && file.group_of(subject).is_some() {
            return None;
        }
        let mut composer = Composer::new(file, &mut self.rng);
        let wanted = composer.occurrence(subject).filter(|_| is_histogram);
        let (interval, occurrence) = match composer.rng.u8(..3) {
            0 => (Interval::ALL, None),
            1 => (composer.range(subject, wanted), wanted),
            _ => (composer.comparison(subject, wanted, &["GE", "GT", "LE", "LT", "EQ"], "GE"), wanted),
        };
        let search = if composer.text.is_empty() { composer.text } else { composer.text + "." };
        let context = format!("{} {search} {:02X?}", subject.name, composer.values);
        let sequence =
            call(command, 1).id("LIST").additions1(&subject.name).searching(&search, composer.values);
        Some(Part { subject, interval, occurrence, sequence, context })
    }

    /// The position is the last entry read, whatever has become of it and of its neighbours since.
    pub(super) fn read_while_updating(&mut self) {
        let Some(part) = self.any_part(Command::L3) else { return };
        let (ascends, mut last) = (self.rng.bool(), None);
        let mut sequence = part.sequence.clone().options(if ascends { " A" } else { " D" }).reading(".", 0);
        for _ in 0..6 {
            let list = part.list(self.file, &self.records).into_iter();
            let entries =
                list.flat_map(|(key, (_, isns))| isns.into_iter().map(move |isn| (key.clone(), isn)));
            let mut ahead = entries.filter(|entry| {
                last.as_ref().is_none_or(|last| if ascends { entry > last } else { entry < last })
            });
            last = if ascends { ahead.next() } else { ahead.next_back() };
            let (items, is_over) = self.fetch(&mut sequence);
            assert_eq!(
                items.first().map(|item| item.0),
                last.as_ref().map(|entry| entry.1),
                "{}",
                part.context
            );
            match self.rng.u8(..3) {
                _ if is_over => return,
                0 => self.add(),
                1 => self.change(),
                _ => self.delete(),
            }
        }
        call(Command::RC, 0).ok(&mut self.session);
    }

    pub(super) fn read_logical(&mut self) {
        let Some(part) = self.any_part(Command::L3) else { return };
        let (list, Part { sequence, context, .. }) = (part.list(self.file, &self.records), part);
        let view = View::random(&mut self.rng, self.file);
        let read = |isn| Some((isn, 0, view.read(self.file, &self.records[&isn])?));
        let isns = || list.values().flat_map(|(_, isns)| isns.clone());
        let (format, expected) = match isns().map(read).collect() {
            Some(items) => (view.text(), items),
            None => (".".into(), isns().map(|isn| (isn, 0, Vec::new())).collect()),
        };
        self.check_sequence(sequence.reading(&format, ROOM), expected, &context);
    }

    pub(super) fn histogram(&mut self) {
        let Some(part) = self.any_part(Command::L9) else { return };
        let (list, Part { subject, sequence, context, .. }) = (part.list(self.file, &self.records), part);
        let (file, standard) = (self.file, self.file.form_of(subject));
        let form = if subject.parts.len() > 1 { standard } else { standard.widest() };
        let item = |((_, occurrence), (value, isns)): (_, (Value, Vec<u32>))| {
            (
                occurrence as u32,
                isns.len() as u32,
                file.bytes(subject, form, &value, file.is_mainframe).unwrap(),
            )
        };
        let sequence = sequence.reading(&format!("{}{form}.", subject.name), 100);
        self.check_sequence(sequence, list.into_iter().map(item).collect(), &context);
    }
}
