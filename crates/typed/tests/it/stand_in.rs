//! One file, with no indexes, holds or transactions. Every search finds every record.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use nucleus_acb::BufferKind::{self, Format, Multifetch, Record, Search, Value};
use nucleus_acb::{
    Acbx, Architecture, Buffer, ByteOrder, Command, DirectCall, Fault, MultifetchElement, Response,
};
use nucleus_buffers::{Dialect, Encoding, Fdt, FormatBuffer, SearchBuffer, lf};
use nucleus_datastore::{Layout, MemoryLobs, ReadPlan, RecordEditor, RecordError, UpdatePlan};
use nucleus_typed::Client;

pub(crate) const FDT: &str = "
1,GA
 2,AA,8,A,DE,NU ; NAME
 2,AB,2,P,DE,NU ; AGE
1,MF,3,A,MU,DE,NU
1,GB,PE         ; INCOME
 2,BA,1,B,DE,NU ; GRADE
 2,BB,5,P,NU,MU
1,NF,2,F,NC,DE
1,WW,0,W,NU
1,UU,29,U
1,GS,4,G
1,GD,8,G
1,BL,10,B
1,BH,4,B,HF
1,LX,0,A,LA,NU
1,L1,0,A,LB,NV,NB,NU
1,LM,0,A,LB,NB,NU,MU
1,GC,PE
 2,CN,4,U,NC
 2,CL,0,A,LB,NU,MU
S1=AA(1,2),MF(1,1)
";

pub(crate) struct StandIn {
    pub(crate) layout: Layout,
    encoding: Encoding,
    records: BTreeMap<u32, Vec<u8>>,
    lobs: MemoryLobs,
    /// The last ISN that the only sequence has delivered.
    position: u32,
    /// What L9 answers, one value a call: the bytes, the occurrence and the count.
    pub(crate) values: VecDeque<(&'static [u8], u32, u32)>,
    /// The next call of this command fails.
    pub(crate) failure: Option<(Command, Fault)>,
    /// Each call as it came, with its text buffers and its value buffer.
    pub(crate) calls: Vec<(Acbx, String, Vec<u8>)>,
}

pub(crate) fn client() -> Client<StandIn> {
    client_in(Dialect::Open)
}

pub(crate) fn client_in(dialect: Dialect) -> Client<StandIn> {
    Client::new(StandIn {
        layout: Layout::new(Arc::new(Fdt::parse(FDT).unwrap())),
        encoding: Encoding::default().with_dialect(dialect),
        records: BTreeMap::new(),
        lobs: MemoryLobs::default(),
        position: 0,
        values: VecDeque::new(),
        failure: None,
        calls: Vec::new(),
    })
}

fn sent<'a>(buffers: &'a [Buffer<'_>], kind: BufferKind) -> &'a [u8] {
    buffers.iter().find(|buffer| buffer.kind() == kind).map_or(&[], Buffer::sent)
}

fn room(buffers: &[Buffer<'_>], kind: BufferKind) -> usize {
    buffers.iter().find(|buffer| buffer.kind() == kind).map_or(0, Buffer::size)
}

fn deliver(buffers: &mut [Buffer<'_>], kind: BufferKind, bytes: &[u8]) {
    if let Some(buffer) = buffers.iter_mut().find(|buffer| buffer.kind() == kind) {
        buffer.space()[..bytes.len()].copy_from_slice(bytes);
        buffer.set_received(bytes.len());
    }
}

fn deliver_elements(buffers: &mut [Buffer<'_>], elements: &[MultifetchElement]) {
    let mut list = vec![0; MultifetchElement::buffer_length(elements.len())];
    MultifetchElement::write_count(&mut list, elements.len(), ByteOrder::NATIVE);
    elements
        .iter()
        .enumerate()
        .for_each(|(index, element)| element.write(&mut list, index, ByteOrder::NATIVE));
    deliver(buffers, Multifetch, &list);
}

impl StandIn {
    /// The calls since the last look: code, options, and the text of Additions 1 and the buffers.
    pub(crate) fn log(&mut self) -> Vec<String> {
        let describe = |(acbx, text, _): (Acbx, String, _)| {
            let parts = [&acbx.command[..], &acbx.options, &acbx.additions1, text.as_bytes()];
            let parts = parts.map(|part| String::from_utf8_lossy(part).trim_end().replace(' ', "_"));
            parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" ")
        };
        self.calls.drain(..).map(describe).collect()
    }

    pub(crate) fn codes(&mut self) -> String {
        self.log().iter().map(|call| &call[..2]).collect::<Vec<_>>().join(" ")
    }

    fn run(
        &mut self,
        command: Command,
        acbx: &mut Acbx,
        buffers: &mut [Buffer<'_>],
    ) -> Result<(), RecordError> {
        use Command::*;
        if let Some((_, fault)) = self.failure.take_if(|(failing, _)| *failing == command) {
            return Err(fault.into());
        }
        if !sent(buffers, Search).is_empty() {
            SearchBuffer::parse(sent(buffers, Search))?;
        }
        let is_first = acbx.command_id == [0xFF; 4];
        if is_first {
            (acbx.command_id, self.position) = (*b"CID1", 0);
        }
        match command {
            OP => {
                acbx.isn_lower_limit =
                    if self.encoding.dialect() == Dialect::Open { 0x2102_0000 } else { 0x0100_0000 }
            }
            ET | CL => acbx.command_id = 7u32.to_ne_bytes(),
            RE => deliver(buffers, Record, b"step 4   "),
            LF => deliver(
                buffers,
                Record,
                &lf::encode(self.layout.fdt(), lf::Layout::X, 0, Architecture::NATIVE),
            ),
            N1 | N2 | A1 => self.write(command, acbx, buffers)?,
            E1 => _ = self.records.remove(&(acbx.isn as u32)).ok_or(Fault::from(Response::ISN_INVALID))?,
            L1 | L2 | L3 | L4 => self.read(acbx, buffers)?,
            L9 => {
                let (bytes, isn, isn_quantity) =
                    self.values.pop_front().ok_or(Fault::from(Response::END_OF_FILE))?;
                (acbx.isn, acbx.isn_quantity) = (isn.into(), isn_quantity.into());
                deliver(buffers, Record, bytes);
                let length = bytes.len() as u32;
                deliver_elements(
                    buffers,
                    &[MultifetchElement { length, response: Response::OK, isn, isn_quantity }],
                );
            }
            S1 | S2 => {
                let page = self.records.range(self.position + 1..).take(room(buffers, BufferKind::Isn) / 4);
                let page: Vec<_> = page.map(|(&isn, _)| isn).collect();
                self.position = page.last().copied().unwrap_or(0);
                acbx.isn_quantity =
                    if is_first || acbx.command_id == [0; 4] { self.records.len() } else { page.len() }
                        as u64;
                deliver(
                    buffers,
                    BufferKind::Isn,
                    &page.into_iter().flat_map(u32::to_ne_bytes).collect::<Vec<_>>(),
                );
            }
            _ => {}
        }
        Ok(())
    }

    fn write(
        &mut self,
        command: Command,
        acbx: &mut Acbx,
        buffers: &[Buffer<'_>],
    ) -> Result<(), RecordError> {
        if command == Command::N1 {
            acbx.isn = self.records.last_key_value().map_or(1, |(&isn, _)| u64::from(isn) + 1);
        }
        let plan =
            UpdatePlan::compile(&self.layout, &FormatBuffer::parse(sent(buffers, Format))?, &self.encoding)?;
        let (mut editor, mut record) = (RecordEditor::new(), Vec::new());
        editor.load(&self.layout, self.records.get(&(acbx.isn as u32)).map(Vec::as_slice))?;
        let used = plan.apply(&mut editor, sent(buffers, Record), &mut self.lobs, None)?;
        assert_eq!(used, sent(buffers, Record).len());
        editor.finish(&self.layout, &mut self.lobs, &mut record)?;
        self.records.insert(acbx.isn as u32, record);
        Ok(())
    }

    fn read(&mut self, acbx: &Acbx, buffers: &mut [Buffer<'_>]) -> Result<(), RecordError> {
        let plan =
            ReadPlan::compile(&self.layout, &FormatBuffer::parse(sent(buffers, Format))?, &self.encoding)?;
        let (mut bytes, mut used) = (vec![0; room(buffers, Record)], 0);
        if acbx.options[0] == b'M' {
            let first = if acbx.options[1] == b'I' { acbx.isn as u32 } else { self.position + 1 };
            let (mut rest, mut elements) = (self.records.range(first..), Vec::new());
            while elements.len() < MultifetchElement::capacity(room(buffers, Multifetch)) {
                let Some((&isn, record)) = rest.next() else {
                    elements.first().ok_or(Fault::from(Response::END_OF_FILE))?;
                    elements.push(MultifetchElement {
                        length: 0,
                        response: Response(3),
                        isn: 0,
                        isn_quantity: 0,
                    });
                    break;
                };
                let length = match plan.read(record, &self.lobs, None, &mut bytes[used..]) {
                    Err(_) if !elements.is_empty() => break,
                    result => result?,
                };
                elements.push(MultifetchElement {
                    length: length as u32,
                    response: Response::OK,
                    isn,
                    isn_quantity: 0,
                });
                (used, self.position) = (used + length, isn);
            }
            deliver_elements(buffers, &elements);
        } else {
            let record = self.records.get(&(acbx.isn as u32)).ok_or(Fault::from(Response::ISN_INVALID))?;
            used = plan.read(record, &self.lobs, None, &mut bytes)?;
        }
        deliver(buffers, Record, &bytes[..used]);
        Ok(())
    }
}

impl DirectCall for StandIn {
    fn call(&mut self, acbx: &mut Acbx, buffers: &mut [Buffer<'_>]) -> Response {
        let command = Command::from_code(acbx.command).unwrap();
        let other = if command.is_update() { Search } else { Record };
        let text = [Format, Search, other].map(|kind| String::from_utf8_lossy(sent(buffers, kind))).concat();
        self.calls.push((*acbx, text, sent(buffers, Value).to_vec()));
        let request = *acbx;
        match self.run(command, acbx, buffers) {
            Ok(()) => Response::OK,
            Err(RecordError::Fault(fault)) => {
                *acbx = request;
                acbx.refuse(fault)
            }
            Err(other) => panic!("{other}"),
        }
    }
}
