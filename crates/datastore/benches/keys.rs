//! Descriptor keys, searches without an index, and the values of L9, on employee-like records.

use std::error::Error;
use std::hint::black_box;
use std::sync::Arc;

use criterion::Criterion;
use nucleus_acb::Isn;
use nucleus_buffers::{Comparator, Encoding, Fdt, FormatBuffer, SearchBuffer, text};
use nucleus_datastore::{
    Descriptors, Exits, KeyRanges, Keys, Layout, MemoryLobs, RecordEditor, SearchTerm, ValuePlan,
};

const FDT: &str =
    "1,NA,20,A,DE,NU\n1,SA,5,P,DE,NU\n1,ID,8,A,DE,UQ\n1,CI,20,A,DE,NU\n1,DP,6,A,DE\n1,CO,3,A,DE,NU";
const RECORDS: usize = 1024;

fn records(layout: &Layout) -> Result<Vec<Vec<u8>>, Box<dyn Error>> {
    let (mut rng, mut editor) = (fastrand::Rng::with_seed(1), RecordEditor::new());
    let mut records = vec![Vec::new(); RECORDS];
    for record in &mut records {
        editor.load(layout, None)?;
        for field in layout.fdt().fields() {
            let length = (field.ty.length as usize).min(rng.usize(6..13));
            let symbol = |_| if field.ty.format.is_text() { rng.uppercase() } else { rng.digit(10) };
            let (value, mut stored) = ((0..length).map(symbol).collect::<String>(), Vec::new());
            text::parse(&field.ty, value.as_bytes(), &mut stored)?;
            editor.set(layout, field.index, 0, 0, &stored)?;
        }
        editor.finish(layout, &mut MemoryLobs::default(), record)?;
    }
    Ok(records)
}

/// Times `work` on one item after another.
fn time<T, R>(criterion: &mut Criterion, name: &str, items: &[T], mut work: impl FnMut(&T) -> R) {
    let mut items = items.iter().cycle();
    criterion.bench_function(name, |bencher| bencher.iter(|| items.next().map(|item| work(black_box(item)))));
}

fn main() -> Result<(), Box<dyn Error>> {
    let (mut criterion, encoding, mut keys) =
        (Criterion::default().configure_from_args(), Encoding::default(), Keys::new());
    let layout = Layout::new(Arc::new(Fdt::parse(&format!("{FDT}\nS1=CI(1,20),DP(1,6)"))?));
    let (descriptors, records) = (Descriptors::new(&layout, &Exits::new(), 2016), records(&layout)?);
    let plain = Descriptors::new(&Layout::new(Arc::new(Fdt::parse(FDT)?)), &Exits::new(), 2016);
    for (name, descriptors) in
        [("keys of 6 descriptors", &plain), ("keys of those and a superdescriptor", &descriptors)]
    {
        time(&mut criterion, name, &records, |record| {
            descriptors.keys(record, Isn::MIN, None, &mut keys).is_ok()
        });
    }
    for (search, value) in [("NA,9.", &b"LINDQVIST"[..]), ("SA,5,U,GT.", b"90000"), ("S1,9.", b"GOTEBORG ")] {
        let expression = SearchBuffer::parse(search.as_bytes())?.single_interval().ok_or("one term")?.from;
        let (term, mut key) =
            (SearchTerm::compile(&layout, &descriptors, &expression, &encoding)?, Vec::new());
        term.key(value, &mut 0, &mut key)?;
        let ranges = KeyRanges::from_comparator(expression.comparator.unwrap_or(Comparator::Eq), &key);
        time(&mut criterion, &format!("match {search}"), &records, |record| {
            matches!(term.matches(record, &ranges), Ok(true))
        });
        time(&mut criterion, &format!("search value {search}"), &[value], |value| {
            key.clear();
            term.key(value, &mut 0, &mut key).is_ok()
        });
    }
    for format in ["NA.", "SA."] {
        let plan =
            ValuePlan::compile(&layout, &descriptors, &FormatBuffer::parse(format.as_bytes())?, &encoding)?;
        let (mut list, mut out) = (Vec::new(), [0; 64]);
        for record in &records {
            descriptors.keys(record, Isn::MIN, None, &mut keys)?;
            list.extend(
                keys.iter().filter(|(index, _)| *index == plan.descriptor()).map(|(_, key)| key.to_vec()),
            );
        }
        time(&mut criterion, &format!("L9 value {format}"), &list, |key| {
            plan.write(key, black_box(&mut out)).is_ok()
        });
    }
    criterion.final_summary();
    Ok(())
}
