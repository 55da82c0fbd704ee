//! Decompressing and compressing an employee-like record of about 200 bytes.

use std::hint::black_box;
use std::sync::Arc;

use criterion::Criterion;
use nucleus_buffers::{Encoding, Fdt, FormatBuffer};
use nucleus_datastore::{Layout, MemoryLobs, ReadPlan, RecordEditor, UpdatePlan};

const FDT: &str = "1,AA,8,A\n1,AB,20,A,NU\n1,AC,20,A,NU\n1,AD,20,A,NU\n1,AE,1,A,FI\n1,AF,8,U,NU\n1,AG,40,A,NU
    1,AH,20,A,NU\n1,AI,10,A,NU\n1,AJ,3,A,NU\n1,AK,15,A,NU\n1,AL,6,A\n1,AM,25,A,NU\n1,AN,5,P,NU\n1,AO,60,A,NU
    1,MF,3,A,MU,NU\n1,PG,PE\n2,PA,3,A,NU\n2,PB,5,P,NU\n2,PC,5,P,MU,NU";

fn plain_values() -> Vec<u8> {
    let before = format!(
        "{:8}{:20}{:20}{:20}F19840229{:40}{:20}{:10}SWE{:15}SALE20{:25}",
        "20001234",
        "INGRID",
        "",
        "LINDQVIST",
        "14 STORGATAN, SECOND FLOOR",
        "GOTHENBURG",
        "411 38",
        "031-555-0142",
        "ACCOUNT MANAGER",
    );
    let note = format!("{:60}", "TRANSFERRED FROM THE NORTHERN REGION IN THE SPRING");
    [before.as_bytes(), &[0, 0, 0x41, 0, 0x0C], note.as_bytes()].concat()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut criterion = Criterion::default().configure_from_args();
    let (layout, encoding) = (Layout::new(Arc::new(Fdt::parse(FDT)?)), Encoding::default());
    let (mut editor, mut lobs) = (RecordEditor::new(), MemoryLobs::default());
    let mut record: Option<Vec<u8>> = None;
    let lists = b"SWEENGDEUEURUSDSEK410004600052000120013001400150016001700".to_vec();
    for (name, format, values) in [
        ("compress 15 fields", "AA-AO.", plain_values()),
        ("update MU and PE", "MF1-3,PA1-3,PB1-3,5,U,PC1-3(1-2),4,U.", lists),
        ("update one field", "AH,4.", b"OSLO".to_vec()),
    ] {
        let plan = UpdatePlan::compile(&layout, &FormatBuffer::parse(format.as_bytes())?, &encoding)?;
        let mut new = Vec::new();
        let mut update = || {
            editor.load(&layout, black_box(record.as_deref()))?;
            plan.apply(&mut editor, black_box(&values), &mut lobs, None)?;
            editor.finish(&layout, &mut lobs, &mut new)
        };
        update()?;
        criterion.bench_function(name, |bencher| bencher.iter(&mut update));
        record = Some(new);
    }
    let (record, mut out) = (record.unwrap_or_default(), [0; 1024]);
    for (name, format) in [
        ("read 5 fields", "AA,AD,AH,AL,AN."),
        ("read 15 fields", "AA-AO."),
        ("read MU and PE", "AA,MFC,MF1-N,PGC,PA1-N,PB1-N,PC1-NC,PC1-N(1-N)."),
    ] {
        let plan = ReadPlan::compile(&layout, &FormatBuffer::parse(format.as_bytes())?, &encoding)?;
        let mut read = || plan.read(black_box(&record), &lobs, None, black_box(&mut out));
        read()?;
        criterion.bench_function(name, |bencher| bencher.iter(&mut read));
    }
    criterion.final_summary();
    Ok(())
}
