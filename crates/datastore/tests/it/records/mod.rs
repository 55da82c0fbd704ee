//! Compressed records, format plans and large objects.

mod allocation;
mod compression;
mod lobs;
mod model;
mod reads;
mod updates;

use std::sync::Arc;

use nucleus_acb::{ByteOrder, Fault};
use nucleus_buffers::{Encoding, Fdt, FormatBuffer};
use nucleus_datastore::{Layout, MemoryLobs, ReadPlan, RecordEditor, RecordError, UpdatePlan, lob_pieces};

/// The Command Reference's file 1, and a field each for NC, LA, LB and DT.
const FILE_ONE: &str = "1,GA\n2,AA,8,A,DE,NU\n2,AB,2,P,DE,NU\n1,AC,20,A,NU\n1,MF,3,A,MU,DE,NU
    1,GB,PE\n2,BA,1,B,DE,NU\n2,BB,5,P,NU\n2,BC,10,A,NU\n1,GC,PE\n2,CA,7,A,DE,NU\n2,CB,10,A,MU,NU
    1,NF,2,F,NC,DE\n1,LX,0,A,LA,NU\n1,L1,0,A,LB,NV,NB,NU\n1,DA,8,U,NU,DT=E(DATE)";

/// Hex bytes and `'quoted text'`, in which `_` is a blank.
fn bytes(notation: &str) -> Vec<u8> {
    let piece = |(number, piece): (usize, &str)| match number % 2 {
        0 => piece.split_whitespace().map(|hex| u8::from_str_radix(hex, 16).expect("hex")).collect(),
        _ => piece.replace('_', " ").into_bytes(),
    };
    notation.split('\'').enumerate().flat_map(piece).collect()
}

fn fault(error: RecordError) -> Fault {
    match error {
        RecordError::Fault(fault) => fault,
        other => panic!("expected a response code: {other}"),
    }
}

/// Response and subcode.
fn code<T: std::fmt::Debug>(outcome: Result<T, Fault>) -> (u16, u16) {
    let fault = outcome.expect_err("a refusal");
    (fault.response().0, fault.subcode())
}

/// One record and its large objects. A failed update changes nothing, as in the engine.
#[derive(Clone)]
struct Record {
    layout: Layout,
    encoding: Encoding,
    stored: Option<Vec<u8>>,
    lobs: MemoryLobs,
}

impl Record {
    fn new(fdt: &str) -> Self {
        let layout = Layout::new(Arc::new(Fdt::parse(fdt).expect("a sound FDT")));
        let encoding = Encoding::default().with_byte_order(ByteOrder::Little);
        Self { layout, encoding, stored: None, lobs: MemoryLobs::default() }
    }

    fn isn_one() -> Self {
        Self::new(FILE_ONE)
            .with("AA,2,AB,AC,5,MF1-2,BA1-2,BB1-2,1,P,BC1-2,1.", "'K1' 02 5C 'HELLOABCDEF' 01 02 0C 7D 'XY'")
            .with("BB1,2,CA1-2,1,CB1(1-2),1,CB2(1),1,LX,2,L1,10,DA.", "50 0C 'PQUVWHI012345678920081231'")
    }

    #[track_caller]
    fn with(mut self, format: &str, buffer: &str) -> Self {
        let buffer = bytes(buffer);
        assert_eq!(self.update(format, &buffer), Ok(buffer.len()), "{format}");
        self
    }

    fn encoded(self, encoding: Encoding) -> Self {
        Self { encoding, ..self }
    }

    fn update_plan(&self, format: &str) -> Result<UpdatePlan, Fault> {
        UpdatePlan::compile(&self.layout, &FormatBuffer::parse(format.as_bytes())?, &self.encoding)
    }

    fn read_plan(&self, format: &str) -> Result<ReadPlan, Fault> {
        ReadPlan::compile(&self.layout, &FormatBuffer::parse(format.as_bytes())?, &self.encoding)
    }

    fn update(&mut self, format: &str, buffer: &[u8]) -> Result<usize, Fault> {
        let plan = self.update_plan(format)?;
        self.edit(|editor, _, lobs| plan.apply(editor, buffer, lobs, None))
    }

    /// Also checks that the result is sound, and refers to exactly the pieces that are stored.
    fn edit<T>(
        &mut self,
        change: impl FnOnce(&mut RecordEditor, &Layout, &mut MemoryLobs) -> Result<T, RecordError>,
    ) -> Result<T, Fault> {
        let (mut editor, mut lobs, mut stored) = (RecordEditor::new(), self.lobs.clone(), Vec::new());
        editor.load(&self.layout, self.stored.as_deref()).map_err(fault)?;
        let outcome = change(&mut editor, &self.layout, &mut lobs).map_err(fault)?;
        editor.finish(&self.layout, &mut lobs, &mut stored).map_err(fault)?;
        assert_eq!(self.layout.check(&stored), Ok(()));
        let mut pieces = Vec::new();
        lob_pieces(&self.layout, &stored, &lobs, |isn| pieces.push(isn)).map_err(fault)?;
        pieces.sort();
        assert_eq!(pieces, lobs.isns().collect::<Vec<_>>());
        (self.stored, self.lobs) = (Some(stored), lobs);
        Ok(outcome)
    }

    fn stored(&self) -> &[u8] {
        self.stored.as_deref().unwrap_or_default()
    }

    fn read_into(&self, format: &str, room: usize, lob_position: Option<u64>) -> Result<Vec<u8>, Fault> {
        let mut out = vec![0xEE; room];
        let len =
            self.read_plan(format)?.read(self.stored(), &self.lobs, lob_position, &mut out).map_err(fault)?;
        assert!(out.drain(len..).take(64).all(|spare| spare == 0xEE), "{format} touched spare bytes");
        Ok(out)
    }

    fn read(&self, format: &str) -> Result<Vec<u8>, Fault> {
        self.read_into(format, 1 << 16, None)
    }

    #[track_caller]
    fn reads(&self, format: &str, expected: &str) {
        let shown = |bytes: Vec<u8>| bytes.escape_ascii().to_string();
        assert_eq!(self.read(format).map(shown), Ok(shown(bytes(expected))), "{format}");
    }
}
