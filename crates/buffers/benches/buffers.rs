//! The parsers, and the conversions that every read and update runs.

#![allow(missing_docs, clippy::unwrap_used)]

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use nucleus_buffers::{Conversion, Encoding, Fdt, Format, FormatBuffer, Overrides, SearchBuffer, text};

const FDT: &str = "1,AA,20,A,DE\n1,AB,5,P,NU ; PAY decimals=2\n1,AC,8,U\n1,AD,4,B\n1,AE,4,F\n1,AF,8,U,DT=E(DATE)\n\
                   1,GB,PE\n2,BA,3,A,NU\n2,BB,5,P,NU,MU\nS1=AA(1,4),AC(1,8)";

fn parsers(criterion: &mut Criterion) {
    let format = b"AA,8,A,AQC,1,B,AR1-10,3,A,AT1-10C,1,B,AT1-10(1-10),5,P,AZC,1,B,AZ1-10,3,A.";
    let mut group = criterion.benchmark_group("parse");
    group.bench_function("format buffer", |b| b.iter(|| FormatBuffer::parse(black_box(format))));
    for (name, search) in
        [("one term", "AE,20,A,EQ."), ("four terms", "AA,8,A,GE,S,AA,8,A,LE,D,AH,4,P,NE,R,AE,5.")]
    {
        group.bench_function(name, |b| b.iter(|| SearchBuffer::parse(black_box(search.as_bytes()))));
    }
    group.bench_function("FDT", |b| b.iter(|| Fdt::parse(black_box(FDT))));
}

fn values(criterion: &mut Criterion) {
    let (fdt, encoding) = (Fdt::parse(FDT).unwrap(), Encoding::default());
    for (name, field, written, overrides) in [
        ("A", 0, "LINDQVIST", Overrides::NONE),
        ("P", 1, "41000.50", Overrides::NONE),
        ("U", 2, "1234567", Overrides::NONE),
        ("B", 3, "70000", Overrides::NONE),
        ("F", 4, "-70000", Overrides::NONE),
        ("P as F", 1, "41000.50", Overrides::new(8, Format::Fixed)),
        ("date", 5, "2008-12-31", Overrides::NONE),
    ] {
        let ty = &fdt.fields()[field].ty;
        let read = Conversion::for_read(ty, overrides, &encoding).unwrap();
        let update = Conversion::for_update(ty, overrides, &encoding).unwrap();
        let (mut stored, mut buffer, mut out) = (Vec::new(), [0; 32], Vec::new());
        text::parse(ty, written.as_bytes(), &mut stored).unwrap();
        read.to_buffer(&stored, &mut buffer).unwrap();
        let mut group = criterion.benchmark_group(name);
        group.bench_function("to_buffer", |b| {
            b.iter(|| read.to_buffer(black_box(&stored), black_box(&mut buffer)).is_ok())
        });
        group.bench_function("to_stored", |b| {
            b.iter(|| update.to_stored(black_box(&buffer), emptied(&mut out)).is_ok());
        });
        group.bench_function("write", |b| b.iter(|| text::write(ty, black_box(&stored), emptied(&mut out))));
        group.bench_function("parse", |b| {
            b.iter(|| text::parse(ty, black_box(written.as_bytes()), emptied(&mut out)))
        });
    }
}

fn emptied(out: &mut Vec<u8>) -> &mut Vec<u8> {
    out.clear();
    black_box(out)
}

criterion_group!(benches, parsers, values);
criterion_main!(benches);
