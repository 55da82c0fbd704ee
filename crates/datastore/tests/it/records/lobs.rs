//! Large objects, against a plain `Vec`.

use std::cell::Cell;
use std::ops::ControlFlow;

use nucleus_acb::{Architecture, Isn};
use nucleus_buffers::Encoding;
use nucleus_datastore::{
    LobSink, LobSource, MemoryLobs, RecordEditor, RecordError, Value, lob_pieces, release_lobs,
};

use super::{Record, code};

const BINARY: &str = "1,LB,0,A,LB,NV,NB,NU";

fn streamed(record: &Record) -> Vec<u8> {
    let mut whole = Vec::new();
    match record.layout.value(record.stored(), 0).expect("sound") {
        Value::Lob(lob) => {
            let append = |chunk: &[u8]| {
                whole.extend_from_slice(chunk);
                ControlFlow::Continue(())
            };
            lob.for_each_chunk(&record.lobs, append).expect("sound");
        }
        Value::Stored(inline) => whole.extend_from_slice(inline),
        Value::SqlNull => panic!("the field is not NC"),
    }
    whole
}

#[test]
fn random_segments_match_a_vec() {
    for seed in 0..12 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let keeps_blanks = seed % 2 == 0;
        let mut record = Record::new(if keeps_blanks { BINARY } else { "1,LB,0,A,LB" });
        let mut model = Vec::new();
        for _ in 0..40 {
            // Around the limits of a value in the record, of one piece, and of one directory.
            let near = |rng: &mut fastrand::Rng, edges: &[usize]| {
                (edges[rng.usize(..edges.len())] + rng.usize(..5)).saturating_sub(2)
            };
            let offset = near(&mut rng, &[0, 253, 8000, 16_000, 2_040_000, 2_048_000, model.len()]);
            let len = near(&mut rng, &[0, 0, 253, 8000, 20_000]).max(1);
            let blank_from = if rng.bool() { len } else { rng.usize(..=len) * rng.usize(..2) };
            let data: Vec<u8> = (0..len).map(|at| if at < blank_from { rng.u8(..) } else { b' ' }).collect();
            let (format, offset, keeps_rest) = match rng.u8(..7) {
                0 => (format!("LB,{len}."), 0, false),
                1 => (format!("LB(*,{len})."), model.len(), false),
                2 | 3 => (format!("LB({},{len}).", offset + 1), offset, false),
                _ => (format!("LB({},{len},{len}).", offset + 1), offset, true),
            };
            assert_eq!(record.update(&format, &data), Ok(len), "seed {seed}: {format}");
            let new_len = if keeps_rest { model.len().max(offset + len) } else { offset + len };
            model.extend_from_slice(&b" ".repeat(new_len.saturating_sub(model.len())));
            model.truncate(new_len);
            model[offset..offset + len].copy_from_slice(&data);
            while !keeps_blanks && model.last() == Some(&b' ') {
                model.truncate(model.len() - if model.ends_with(&[b' '; 512]) { 512 } else { 1 });
            }
            assert!(streamed(&record) == model, "seed {seed}: {format}");

            let from = near(&mut rng, &[0, 8000, offset, model.len()]);
            let mut expected = (model.len() as u32).to_le_bytes().to_vec();
            expected.extend(model.iter().skip(from).take(9000));
            expected.resize(9004, b' ');
            assert!(
                record.read(&format!("LBL,LB({},9000).", from + 1)) == Ok(expected),
                "seed {seed}: {format}"
            );
        }
        let stored = record.stored().to_vec();
        release_lobs(&record.layout, &stored, &mut record.lobs).expect("sound");
        assert_eq!(record.lobs.isns().count(), 0);
    }
}

/// Counts the bytes that go in and out.
#[derive(Default)]
struct Meter {
    lobs: MemoryLobs,
    bytes: Cell<usize>,
}

impl Meter {
    fn count(&self, piece: &[u8]) {
        self.bytes.set(self.bytes.get() + piece.len());
    }
}

impl LobSource for Meter {
    fn read(&self, isn: Isn, piece: &mut Vec<u8>) -> Result<(), RecordError> {
        self.lobs.read(isn, piece).inspect(|()| self.count(piece))
    }
}

impl LobSink for Meter {
    fn store(&mut self, piece: &[u8]) -> Result<Isn, RecordError> {
        self.count(piece);
        self.lobs.store(piece)
    }

    fn replace(&mut self, isn: Isn, piece: &[u8]) -> Result<(), RecordError> {
        self.count(piece);
        self.lobs.replace(isn, piece)
    }

    fn remove(&mut self, isn: Isn) -> Result<(), RecordError> {
        self.lobs.remove(isn)
    }
}

#[test]
fn every_segment_of_200_mb_costs_about_its_own_size() {
    const SEGMENT: usize = 40_960;
    let file = Record::new(BINARY);
    let (write, read) =
        (file.update_plan("LB(*,40960).").expect("sound"), file.read_plan("LB(*,40960).").expect("sound"));
    let (mut editor, mut meter, mut record) = (RecordEditor::new(), Meter::default(), Vec::new());
    let segment = |number: usize| (number as u64 | 1 << 63).to_le_bytes().repeat(SEGMENT / 8);
    let count = (200 << 20) / SEGMENT;
    for number in 0..count {
        editor.load(&file.layout, Some(&record)).expect("sound");
        write
            .apply(&mut editor, &segment(number), &mut meter, Some((number * SEGMENT) as u64))
            .expect("sound");
        editor.finish(&file.layout, &mut meter, &mut record).expect("sound");
        assert!(meter.bytes.take() < 2 * SEGMENT);
    }
    let mut out = vec![0; SEGMENT];
    for number in 0..count {
        read.read(&record, &meter, Some((number * SEGMENT) as u64), &mut out).expect("sound");
        assert!(out == segment(number) && meter.bytes.take() < 2 * SEGMENT);
    }
}

#[test]
fn a_gap_takes_no_room() {
    let mut record = Record::new(BINARY).with("LB(2147483543,1).", "'x'");
    assert_eq!(record.lobs.isns().count(), 4);
    record.reads("LBL,LB(2147483542,2),LB,2.", "97 FF FF 7F '_x__'");
    assert_eq!(code(record.read("LB.")), (53, 1));
    assert_eq!(code(record.update("LB(*,1).", b"y")), (55, 255));
    record.with("LB(2,1).", "'y'").reads("C.", "03 '_y'");
}

#[test]
fn option_l_reads_on_from_a_position_until_the_end() {
    let record = Record::isn_one();
    let at = |position| record.read_into("L1(*,4).", 4, Some(position));
    assert_eq!([at(4), at(8)], [Ok(b"4567".to_vec()), Ok(b"89  ".to_vec())]);
    assert_eq!([code(at(10)), code(at(u64::MAX))], [(3, 0); 2]);
    assert_eq!(code(record.read_into("L1(1,4).", 4, Some(0))), (44, 12));
    assert_eq!(record.read_plan("AA,L1(*,4).").map(|plan| plan.star_segment()), Ok(Some(4)));
}

/// `Record::edit` checks after each change that no piece is left over.
#[test]
fn values_that_go_release_their_pieces() {
    let full = Record::new("1,PG,PE\n2,LM,0,A,LB,MU,NU\n1,LN,0,A,LB,NC\n1,LU,0,A,LB,MU,NU")
        .with("LM1(1)(9000,1),LM2(1)(9000,1),LM2(2)(300,1),LN(9000,1),LU1(300,1),LU2(300,1).", "'abcdef'");
    full.clone().with("LM2(1),1.", "'_'").reads("LM2C,LML2(1),LM2(1)(300,1).", "01 2C 01 00 00 'c'");
    full.clone().with("LNS.", "FF FF").reads("LNL.", "00 00 00 00");
    full.clone().with("LU,1.", "'z'").reads("LUC,LU1,2.", "01 'z_'");
    let mut cleared = full;
    let plan = cleared.update_plan("LN(2,1).").expect("sound");
    let replace = |editor: &mut RecordEditor, layout: &_, lobs: &mut MemoryLobs| {
        editor.clear_all(layout);
        plan.apply(editor, b"z", lobs, None)
    };
    assert_eq!(cleared.edit(replace), Ok(1));
    cleared.reads("C.", "00 03 '_z'");
}

#[test]
fn segments_are_translated_for_an_ebcdic_caller() {
    let record =
        Record::new("1,LB,0,A,LB").encoded(Encoding::default().with_architecture(Architecture::MAINFRAME));
    let record = record.with("LB(299,2).", "C1 C2");
    record.reads("LB(298,4).", "40 C1 C2 40");
    record.encoded(Encoding::default()).reads("LB(298,4).", "'_AB_'");
}

#[test]
fn a_piece_in_the_wrong_place_is_noticed() {
    let mut record = Record::new(BINARY);
    assert_eq!(record.update("LB,16000.", &[7; 16_000]), Ok(16_000));
    let (isns, mut piece) = (record.lobs.isns().collect::<Vec<_>>(), Vec::new());
    record.lobs.read(isns[0], &mut piece).expect("stored");
    record.lobs.replace(isns[1], &piece).expect("stored");
    assert!(matches!(
        lob_pieces(&record.layout, record.stored(), &record.lobs, drop),
        Err(RecordError::Malformed)
    ));
    let outcome =
        record.read_plan("LB(8001,1).").expect("sound").read(record.stored(), &record.lobs, None, &mut [0]);
    assert!(matches!(outcome, Err(RecordError::Malformed)));
}
