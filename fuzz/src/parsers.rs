//! The targets that need no database.

use std::sync::{Arc, LazyLock};

use nucleus::Isn;
use nucleus::acb::Architecture;
use nucleus_buffers::{Ddm, Encoding, Fdt, FormatBuffer, OpenBuffer, Source, lf};
use nucleus_datastore::{Descriptors, Exits, Keys, Layout, MemoryLobs, ReadPlan, RecordEditor, UpdatePlan};

use crate::{FDT, parts};

static LAYOUT: LazyLock<Layout> = LazyLock::new(|| Layout::new(Arc::new(Fdt::parse(FDT).unwrap())));
static DESCRIPTORS: LazyLock<Descriptors> = LazyLock::new(|| Descriptors::new(&LAYOUT, &Exits::new(), 2016));

/// The catalog stores an FDT as its text, so that must give the same FDT again.
fn use_fdt(fdt: Fdt) {
    let text = fdt.to_string();
    assert_eq!(Fdt::parse(&text).unwrap_or_else(|error| panic!("{error} in\n{text}")).to_string(), text);
    for layout in [lf::Layout::Blank, lf::Layout::S, lf::Layout::X] {
        let _ = lf::decode(&lf::encode(&fdt, layout, 0, Architecture::NATIVE), Architecture::NATIVE);
    }
    Descriptors::new(&Layout::new(Arc::new(fdt)), &Exits::new(), 2016);
}

/// Field definitions, as text and as an LF reply.
pub fn fdt(input: &[u8]) {
    Source::read(input).ok().and_then(|source| source.fdt).map(use_fdt);
    let _ = lf::decode(input, Architecture::NATIVE);
}

/// A DDM, alone and attached to an FDT.
pub fn ddm(input: &[u8]) {
    let Ok(ddm) = Ddm::read(input) else { return };
    [ddm.to_fdt(), ddm.attach(LAYOUT.fdt())].into_iter().flatten().for_each(|(fdt, _)| use_fdt(fdt));
}

/// A format buffer, and a record buffer that is stored with it and read back.
pub fn format_buffer(input: &[u8]) {
    let [format, record_buffer] = parts(input);
    let Ok(format) = FormatBuffer::parse(format) else { return };
    for architecture in [Architecture::NATIVE, Architecture::MAINFRAME] {
        let encoding = Encoding::default().with_architecture(architecture);
        let (mut editor, mut lobs, mut record) = (RecordEditor::new(), MemoryLobs::default(), Vec::new());
        editor.load(&LAYOUT, None).unwrap();
        let applied = UpdatePlan::compile(&LAYOUT, &format, &encoding)
            .is_ok_and(|plan| plan.apply(&mut editor, record_buffer, &mut lobs, None).is_ok());
        if applied && editor.finish(&LAYOUT, &mut lobs, &mut record).is_ok() {
            LAYOUT.check(&record).unwrap();
        } else {
            record.clear();
        }
        if let Ok(plan) = ReadPlan::compile(&LAYOUT, &format, &encoding) {
            let _ = plan.read(&record, &lobs, None, &mut [0; 600]);
        }
    }
}

/// The record buffer of OP.
pub fn open_buffer(input: &[u8]) {
    let _ = OpenBuffer::parse(input).map(|request| request.apply(Encoding::default()));
}

/// A compressed record.
pub fn records(record: &[u8]) {
    static PLANS: LazyLock<[ReadPlan; 3]> = LazyLock::new(|| {
        [
            "AA,GR,ACS,AEC,AE1-N,PAC,PB1-N,PC1-2(1-N),AG,AW,AL,LO,TS.",
            "AB,9,A,AEN,PC1C,SP,AW,0,A,LO(2,5).",
            "C.",
        ]
        .map(|text| FormatBuffer::parse(text.as_bytes()).unwrap())
        .map(|format| ReadPlan::compile(&LAYOUT, &format, &Encoding::default()).unwrap())
    });
    let (mut editor, mut lobs, mut again) = (RecordEditor::new(), MemoryLobs::default(), Vec::new());
    for plan in &*PLANS {
        let _ = plan.read(record, &lobs, None, &mut [0; 600]);
    }
    let _ = DESCRIPTORS.keys(record, Isn::MIN, None, &mut Keys::new());
    let is_sound = LAYOUT.check(record).is_ok();
    if editor.load(&LAYOUT, Some(record)).and_then(|()| editor.finish(&LAYOUT, &mut lobs, &mut again)).is_ok()
    {
        assert!(LAYOUT.check(&again).is_ok() || !is_sound);
    }
}
