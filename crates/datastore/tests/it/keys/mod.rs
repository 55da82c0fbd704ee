//! Descriptor keys, derived values, search terms and the values of L9.
#![allow(clippy::unwrap_used)]

mod derived;
mod exits;
mod order;
mod search;
mod values;

use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

use nucleus_acb::{ByteOrder, Charset, Fault, Isn};
use nucleus_buffers::{Comparator, Criterion, Encoding, Fdt, FormatBuffer, Interval, SearchBuffer, text};
use nucleus_datastore::{
    Descriptors, Exits, KeyRanges, KeyReader, Keys, Layout, MemoryLobs, RecordEditor, RecordError,
    SearchTerm, ValuePlan,
};

/// A response and its subcode.
type Answer<T> = Result<T, (u16, u16)>;

fn code(error: impl Into<RecordError>) -> (u16, u16) {
    match error.into() {
        RecordError::Fault(fault) => (fault.response().0, fault.subcode()),
        other => panic!("{other}"),
    }
}

/// Hexadecimal bytes, and text in quotes: `03 'AB'`.
fn bytes(source: &str) -> Vec<u8> {
    let piece = |(at, piece): (usize, &str)| match at % 2 {
        0 => piece.split_whitespace().map(|pair| u8::from_str_radix(pair, 16).unwrap()).collect(),
        _ => piece.as_bytes().to_vec(),
    };
    source.split('\'').enumerate().flat_map(piece).collect()
}

/// A file without storage, and one caller of it.
struct File {
    layout: Layout,
    descriptors: Descriptors,
    records: Vec<Vec<u8>>,
    encoding: Encoding,
}

impl File {
    /// Blanks part the definitions. The caller is ASCII and high-order first.
    fn new(definitions: &str) -> Self {
        Self::with(definitions, &Exits::new(), 2016)
    }

    fn with(definitions: &str, exits: &Exits, max_key_len: usize) -> Self {
        let layout = Layout::new(Arc::new(Fdt::parse(&definitions.replace(' ', "\n")).unwrap()));
        let descriptors = Descriptors::new(&layout, exits, max_key_len);
        Self {
            layout,
            descriptors,
            records: Vec::new(),
            encoding: Encoding::default().with_byte_order(ByteOrder::Big),
        }
    }

    fn little_endian(self) -> Self {
        Self { encoding: self.encoding.with_byte_order(ByteOrder::Little), ..self }
    }

    fn ebcdic(self) -> Self {
        Self { encoding: self.encoding.with_charset(Charset::Ebcdic), ..self }
    }

    /// A record from `NAME[occurrence][(index)]=value;...`. A value is text, or `#` and its stored bytes.
    fn record(&self, values: &str) -> Vec<u8> {
        let mut editor = RecordEditor::new();
        editor.load(&self.layout, None).unwrap();
        for (place, value) in values.split(';').filter_map(|pair| pair.split_once('=')) {
            let field = self.layout.fdt().field(place[..2].parse().unwrap()).unwrap();
            let (occurrence, index) =
                place[2..].trim_end_matches(')').split_once('(').unwrap_or((&place[2..], ""));
            let mut stored = value.strip_prefix('#').map(bytes).unwrap_or_default();
            if !value.starts_with('#') {
                text::parse(&field.ty, value.as_bytes(), &mut stored).unwrap();
            }
            let number = |text: &str| text.parse().unwrap_or(0);
            editor.set(&self.layout, field.index, number(occurrence), number(index), &stored).unwrap();
        }
        let mut record = Vec::new();
        editor.finish(&self.layout, &mut MemoryLobs::default(), &mut record).unwrap();
        record
    }

    fn holding(mut self, records: &[&str]) -> Self {
        self.records = records.iter().map(|values| self.record(values)).collect();
        self
    }

    fn keys(&self, record: &[u8], isn: u32) -> Answer<Keys> {
        let mut keys = Keys::new();
        self.descriptors.keys(record, Isn::new(isn).unwrap(), None, &mut keys).map_err(code)?;
        Ok(keys)
    }

    /// The inverted list of a descriptor: keys and ISNs, in order.
    fn list(&self, descriptor: usize) -> Answer<Vec<(Vec<u8>, u32)>> {
        let mut list = Vec::new();
        for (record, isn) in self.records.iter().zip(1..) {
            let keys = self.keys(record, isn)?;
            list.extend(
                keys.iter().filter(|(index, _)| *index == descriptor).map(|(_, key)| (key.to_vec(), isn)),
            );
        }
        list.sort();
        Ok(list)
    }

    /// The ISNs in the order of a descriptor.
    fn sequence(&self, name: &str) -> Vec<u32> {
        let descriptor = self.descriptors.index_of(name.parse().unwrap()).unwrap();
        self.list(descriptor).unwrap().into_iter().map(|(_, isn)| isn).collect()
    }

    fn plan(&self, format: &str) -> Answer<ValuePlan> {
        let format = FormatBuffer::parse(format.as_bytes()).unwrap();
        ValuePlan::compile(&self.layout, &self.descriptors, &format, &self.encoding).map_err(code)
    }

    /// Each entry of a descriptor as L9 writes it, followed by a byte with its occurrence if it has one.
    fn entries(&self, format: &str) -> Answer<Vec<Vec<u8>>> {
        let plan = self.plan(format)?;
        let write = |(key, _): (Vec<u8>, u32)| {
            let mut out = vec![0xEE; 4096];
            let used = plan.write(&key, &mut out).map_err(code)?;
            out.truncate(used);
            let (_, occurrence) = self.descriptors.list()[plan.descriptor()].split(&key);
            out.extend((occurrence > 0).then_some(occurrence as u8));
            Ok(out)
        };
        self.list(plan.descriptor())?.into_iter().map(write).collect()
    }

    #[track_caller]
    fn assert_entries(&self, format: &str, expected: &[&str]) {
        assert_eq!(self.entries(format), Ok(expected.iter().copied().map(bytes).collect()), "{format}");
    }

    fn reader(&self, name: &str) -> Option<KeyReader> {
        KeyReader::new(&self.descriptors, name.parse().unwrap())
    }

    fn interval(
        &self,
        interval: &Interval,
        values: &[u8],
        offset: &mut usize,
    ) -> Result<(SearchTerm, KeyRanges), Fault> {
        let compile =
            |expression| SearchTerm::compile(&self.layout, &self.descriptors, expression, &self.encoding);
        let (term, mut low, mut high) = (compile(&interval.from)?, Vec::new(), Vec::new());
        term.key(values, offset, &mut low)?;
        let Some(to) = &interval.to else {
            return Ok((
                term,
                KeyRanges::from_comparator(interval.from.comparator.unwrap_or(Comparator::Eq), &low),
            ));
        };
        compile(to)?.upper_end().key(values, offset, &mut high)?;
        let low = if interval.from.comparator == Some(Comparator::Gt) {
            Bound::Excluded(&*low)
        } else {
            Bound::Included(&*low)
        };
        let high = if to.comparator == Some(Comparator::Lt) {
            Bound::Excluded(&*high)
        } else {
            Bound::Included(&*high)
        };
        Ok((term, KeyRanges::between(low, high)))
    }

    /// Searches one field, by its records and by its inverted list, and checks that they agree.
    #[track_caller]
    fn search(&self, search: &str, values: &[u8]) -> Answer<Vec<u32>> {
        let parsed = SearchBuffer::parse(search.as_bytes()).unwrap();
        let Some(Criterion::Field(spans)) = parsed.uncoupled() else {
            panic!("{search} is not on one field")
        };
        let (mut offset, mut ranges, mut term) = (0, KeyRanges::default(), None);
        for span in spans {
            let (first, mut wanted) = self.interval(&span.interval, values, &mut offset).map_err(code)?;
            for except in &span.except {
                wanted = wanted.subtract(&self.interval(except, values, &mut offset).map_err(code)?.1);
            }
            (term, ranges) = (Some(first), ranges.union(&wanted));
        }
        assert_eq!(offset, values.len(), "{search} uses its values");
        let term = term.unwrap();
        let by_records = || {
            (1..)
                .zip(&self.records)
                .filter(|(_, it)| term.matches(it, &ranges).unwrap())
                .map(|(isn, _)| isn)
                .collect()
        };
        let Some(index) = term.descriptor() else { return Ok(by_records()) };
        let is_hit = |key: &[u8]| {
            let occurrence = self.descriptors.list()[index].split(key).1;
            ranges.iter().any(|range| RangeBounds::<[u8]>::contains(&range, key))
                && term.occurrence().is_none_or(|it| it == occurrence)
        };
        let mut by_list: Vec<u32> =
            self.list(index)?.into_iter().filter(|(key, _)| is_hit(key)).map(|(_, isn)| isn).collect();
        by_list.sort_unstable();
        by_list.dedup();
        if !term.needs_index() {
            assert_eq!(by_list, by_records(), "{search} {values:02X?}");
        }
        Ok(by_list)
    }

    #[track_caller]
    fn assert_finds(&self, rows: &[(&str, &str, &[u32])]) {
        for (search, values, isns) in rows {
            assert_eq!(self.search(search, &bytes(values)).as_deref(), Ok(*isns), "{search} {values}");
        }
    }
}
