//! Makes a direct call, and shows what went in and what came back.

use std::fmt::Display;

use nucleus_acb::{Acbx, Buffer, BufferKind, ByteOrder, Command, DirectCall, MultifetchElement, Response};

use super::staff::FILE;
use crate::Session;
use crate::cli::{Console, Failure, Outcome};

const BAR_COLUMNS: u32 = 36;

pub(super) const BOLD: &str = "1";
pub(super) const DIM: &str = "2";
pub(super) const CYAN: &str = "1;36";
const GREEN: &str = "32";
const YELLOW: &str = "33";

/// What a program puts into its control block and buffers.
#[derive(Clone, Copy, Default)]
pub(super) struct Call<'a> {
    pub(super) isn: u64,
    pub(super) command_id: &'a str,
    pub(super) options: &'a str,
    pub(super) descriptor: &'a str,
    pub(super) format: &'a str,
    pub(super) record: &'a str,
    pub(super) search: &'a str,
    pub(super) value: &'a str,
    /// How many records a multifetch has room for, or how many ISNs a search.
    pub(super) room: usize,
    /// Shown beside the command.
    pub(super) remark: &'a str,
    /// Shown above the record buffer.
    pub(super) legend: &'a str,
    /// Any other response ends the tour.
    pub(super) expected: u16,
}

pub(super) struct Stage<'c> {
    console: &'c Console,
    has_colour: bool,
}

impl<'c> Stage<'c> {
    pub(super) fn new(console: &'c Console) -> Self {
        let is_unwanted = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        Self { console, has_colour: console.terminals().out && !is_unwanted }
    }

    pub(super) fn paint(&self, style: &str, text: impl Display) -> String {
        if self.has_colour { format!("\x1B[{style}m{text}\x1B[0m") } else { text.to_string() }
    }

    pub(super) fn say(&self, line: impl Display) -> Outcome {
        self.console.say(line)
    }

    pub(super) fn heading(&self, title: &str, explanation: impl Display) -> Outcome {
        self.console.check_cancelled()?;
        self.say(format_args!("\n{}\n{explanation}\n", self.paint(BOLD, title)))
    }

    fn detail(&self, label: impl Display, content: impl Display) -> Outcome {
        self.say(format_args!("      {} {content}", self.paint(DIM, format_args!("{:9}", label.to_string()))))
    }

    pub(super) fn call(&self, user: &mut Session, command: Command, call: Call<'_>) -> Outcome {
        let mut acbx = Acbx { file_number: FILE.into(), isn: call.isn, ..Acbx::new(command) };
        let fill = |field: &mut [u8], text: &str| field[..text.len()].copy_from_slice(text.as_bytes());
        fill(&mut acbx.command_id, call.command_id);
        fill(&mut acbx.options, call.options);
        fill(&mut acbx.additions1, call.descriptor);

        let inputs = [
            ("format", BufferKind::Format, call.format),
            ("record", BufferKind::Record, call.record),
            ("search", BufferKind::Search, call.search),
            ("value", BufferKind::Value, call.value),
        ];
        let inputs: Vec<_> = inputs.into_iter().filter(|(.., text)| !text.is_empty()).collect();
        let (list_kind, list_bytes) = match command {
            Command::S1 => (BufferKind::Isn, 4 * call.room),
            _ => (BufferKind::Multifetch, MultifetchElement::buffer_length(call.room)),
        };
        let (mut record, mut list) = (vec![0; 4096], vec![0; list_bytes]);
        let mut buffers: Vec<_> =
            inputs.iter().map(|&(_, kind, text)| Buffer::input(kind, text.as_bytes())).collect();
        buffers.extend(call.record.is_empty().then(|| Buffer::output(BufferKind::Record, &mut record)));
        buffers.extend((call.room > 0).then(|| Buffer::output(list_kind, &mut list)));

        let response = user.call(&mut acbx, &mut buffers);
        self.show_request(command, &call)?;
        inputs.iter().try_for_each(|(label, _, text)| self.detail(label, format_args!("'{text}'")))?;
        self.show_response(response, &acbx)?;
        if response.0 != call.expected {
            return Err(Failure::new(format_args!("the tour expected response {}", call.expected)));
        }

        let reply = |kind| buffers.iter().find(|buffer| buffer.kind() == kind).map_or(&[][..], Buffer::reply);
        if command == Command::S1 {
            let isns =
                reply(BufferKind::Isn).chunks_exact(4).map(|isn| ByteOrder::NATIVE.read_u32(isn).to_string());
            let more = if acbx.isn_quantity > call.room as u64 { " ..." } else { "" };
            self.detail("quantity", acbx.isn_quantity)?;
            self.detail("ISNs", isns.collect::<Vec<_>>().join(" ") + more)?;
        }
        self.show_records(command, call.legend, reply(BufferKind::Record), reply(BufferKind::Multifetch))
    }

    fn show_request(&self, command: Command, call: &Call<'_>) -> Outcome {
        let mut parts = Vec::new();
        parts.extend((!call.format.is_empty()).then(|| format!("file {FILE}")));
        parts.extend((call.isn > 0).then(|| format!("ISN {}", call.isn)));
        let texts =
            [("command ID", call.command_id), ("options", call.options), ("descriptor", call.descriptor)];
        parts.extend(
            texts.iter().filter(|(_, text)| !text.is_empty()).map(|(name, text)| format!("{name} {text}")),
        );
        parts.extend((!call.remark.is_empty()).then(|| self.paint(DIM, call.remark)));
        self.say(format_args!("  {}  {}", self.paint(CYAN, command.as_str()), parts.join(", ")))
    }

    fn show_response(&self, response: Response, acbx: &Acbx) -> Outcome {
        let outcome = match response {
            Response::OK => self.paint(GREEN, "response 0"),
            _ => self.paint(YELLOW, format_args!("response {}: {}", response.0, response.text())),
        };
        let micros = acbx.command_time.div_ceil(Acbx::TIME_UNITS_PER_MICROSECOND);
        self.say(format_args!("   →  {outcome}  {}", self.paint(DIM, format_args!("({micros} µs)"))))
    }

    fn show_records(&self, command: Command, legend: &str, mut records: &[u8], list: &[u8]) -> Outcome {
        if records.is_empty() {
            return Ok(());
        }
        if !legend.is_empty() {
            self.detail("", self.paint(DIM, format_args!(" {legend}")))?;
        }
        let quoted = |bytes: &[u8]| format!("'{}'", bytes.escape_ascii());
        let Some(elements) = MultifetchElement::list(list, ByteOrder::NATIVE) else {
            return self.detail("record", quoted(records));
        };
        let elements: Vec<_> = elements.filter(|element| element.response.is_ok()).collect();
        let most = elements.iter().map(|element| element.isn_quantity).max().unwrap_or(0).max(1);
        elements.iter().try_for_each(|element| {
            let record = quoted(records.split_off(..element.length as usize).unwrap_or_default());
            if command != Command::L9 {
                return self.detail(format_args!("ISN {}", element.isn), record);
            }
            let bar = "█".repeat((element.isn_quantity * BAR_COLUMNS).div_ceil(most) as usize);
            self.detail(
                "value",
                format_args!("{record} {:6} {}", element.isn_quantity, self.paint(GREEN, bar)),
            )
        })
    }
}
