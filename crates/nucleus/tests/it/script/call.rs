//! One call of a script: its control block and buffers, and the checks of what came back.

use std::collections::BTreeMap;

use nucleus::DirectCall;
use nucleus::acb::{Acb, AcbBuffers, Acbx, Buffer, BufferKind, ByteOrder, Command};

use super::Result;
use super::value::Values;

/// What a buffer holds where nothing has been written.
const FILLER: u8 = 0xEE;
const USER_AREA: [u8; 16] = *b"the caller's own";

#[derive(Clone, Default)]
struct Area {
    sent: Vec<u8>,
    size: Option<usize>,
    /// All of the buffer, after the call.
    bytes: Vec<u8>,
    /// Only the ACBX tells.
    received: Option<usize>,
}

impl Area {
    fn before(&self) -> Vec<u8> {
        let mut bytes = self.sent.clone();
        bytes.resize(self.size.unwrap_or(bytes.len()), FILLER);
        bytes
    }
}

/// The control block is in the user's character set. A classic call copies its fields in and out.
#[derive(Clone)]
pub(super) struct Call {
    acbx: Acbx,
    before: Acbx,
    /// By pair and letter.
    buffers: BTreeMap<(u8, u8), Area>,
    is_classic: bool,
}

impl Call {
    pub(super) fn new(file: u32, is_classic: bool, blank: u8) -> Self {
        let (options, additions1) = ([blank; 8], [blank; 8]);
        let mut acbx =
            Acbx { file_number: file, options, additions1, user_area: USER_AREA, ..Acbx::new(Command::L1) };
        if blank != b' ' {
            acbx.version = [0xC6, 0xF2];
        }
        let record = Area { size: Some(4096), ..Area::default() };
        Self { acbx, before: acbx, buffers: BTreeMap::from([((1, b'R'), record)]), is_classic }
    }

    pub(super) fn set_command(&mut self, code: &str, values: &Values<'_>) -> Result {
        self.acbx.command = values.text(code)?.try_into().map_err(|_| format!("{code} is no step"))?;
        Ok(())
    }

    pub(super) fn set(&mut self, name: &str, value: &str, values: &Values<'_>) -> Result {
        let number = || -> Result<u64> {
            if value.starts_with('$') {
                Ok(String::from_utf8(values.bytes(value)?)?.parse()?)
            } else {
                Ok(value.parse()?)
            }
        };
        match name {
            "file" => self.acbx.file_number = number()?.try_into()?,
            "isn" => self.acbx.isn = number()?,
            "isl" => self.acbx.isn_lower_limit = number()?,
            "isq" => self.acbx.isn_quantity = number()?,
            _ => match (bytes_of(&mut self.acbx, name), buffer_key(name)) {
                (Some(field), _) => {
                    let bytes = values.bytes(value)?;
                    field.fill(values.blank());
                    field
                        .get_mut(..bytes.len())
                        .ok_or(format!("{name} is too long"))?
                        .copy_from_slice(&bytes);
                }
                (_, Some((key, true))) => self.buffers.entry(key).or_default().size = Some(value.parse()?),
                (_, Some((key, false))) => {
                    self.buffers.insert(key, Area { sent: values.bytes(value)?, ..Area::default() });
                }
                _ => return Err(format!("{name} is no input").into()),
            },
        }
        let is_extended = name == "op3" || buffer_key(name).is_some_and(|((pair, _), _)| pair > 1);
        if self.is_classic && is_extended { Err(format!("the ACB has no {name}").into()) } else { Ok(()) }
    }

    pub(super) fn make(&mut self, link: &mut dyn DirectCall) {
        self.before = self.acbx;
        for area in self.buffers.values_mut() {
            area.bytes = area.before();
        }
        if self.is_classic { self.make_classic(link) } else { self.make_extended(link) }
    }

    fn make_extended(&mut self, link: &mut dyn DirectCall) {
        let mut buffers = Vec::new();
        for (&(_, letter), area) in &mut self.buffers {
            let send = area.sent.len().min(area.bytes.len());
            buffers.push(Buffer::in_out(BufferKind::from_letter(letter).unwrap(), &mut area.bytes, send));
        }
        assert_eq!(link.call(&mut self.acbx, &mut buffers).0, self.acbx.response);
        let received: Vec<_> = buffers.into_iter().map(|buffer| buffer.received()).collect();
        for (area, received) in self.buffers.values_mut().zip(received) {
            area.received = Some(received);
        }
    }

    fn make_classic(&mut self, link: &mut dyn DirectCall) {
        let acbx = &mut self.acbx;
        let mut buffers = AcbBuffers::default();
        for (&(_, letter), area) in &mut self.buffers {
            match letter {
                b'F' => buffers.format = &area.bytes,
                b'S' => buffers.search = &area.bytes,
                b'V' => buffers.value = &area.bytes,
                b'R' => buffers.record = &mut area.bytes,
                _ => buffers.isn = &mut area.bytes,
            }
        }
        let length = |bytes: &[u8]| u16::try_from(bytes.len()).expect("a buffer that the ACB can describe");
        let mut acb = Acb {
            command: acbx.command,
            command_id: acbx.command_id,
            file_number: acbx.file_number as u16,
            isn: acbx.isn as u32,
            isn_lower_limit: acbx.isn_lower_limit as u32,
            isn_quantity: acbx.isn_quantity as u32,
            format_length: length(buffers.format),
            record_length: length(buffers.record),
            search_length: length(buffers.search),
            value_length: length(buffers.value),
            isn_length: length(buffers.isn),
            options: [acbx.options[0], acbx.options[1]],
            additions1: acbx.additions1,
            additions2: acbx.additions2,
            additions3: acbx.additions3,
            additions4: acbx.additions4,
            additions5: acbx.additions5,
            user_area: *USER_AREA.first_chunk().unwrap(),
            ..Acb::new(Command::L1)
        };
        assert_eq!(link.call_acb(&mut acb, buffers).0, acb.response);
        let [a, b, c, d] = acb.additions2;
        (acbx.response, acbx.command_id, acbx.file_number) =
            (acb.response, acb.command_id, acb.file_number.into());
        (acbx.isn, acbx.isn_lower_limit) = (acb.isn.into(), acb.isn_lower_limit.into());
        (acbx.isn_quantity, acbx.command_time) = (acb.isn_quantity.into(), acb.command_time.into());
        (acbx.additions1, acbx.additions2, acbx.additions3) =
            (acb.additions1, acb.additions2, acb.additions3);
        (acbx.additions4, acbx.additions5) = (acb.additions4, acb.additions5);
        (acbx.error_field, acbx.compressed_length) = ([a, b], u16::from_ne_bytes([a, b]).into());
        acbx.decompressed_length = u16::from_ne_bytes([c, d]).into();
        acbx.error_subcode = match acb.response {
            0 => 0,
            // Two subcodes about subtransactions stand in the first half.
            21 | 22 if [c, d] == [0, 0] => u16::from_ne_bytes([a, b]),
            _ => acb.subcode(),
        };
        acbx.options[..2].copy_from_slice(&acb.options);
        acbx.user_area[..4].copy_from_slice(&acb.user_area);
    }

    pub(super) fn response(&self) -> String {
        format!("{}/{}", self.acbx.response, self.acbx.error_subcode)
    }

    pub(super) fn check(&self, expected: &[String], values: &mut Values<'_>) -> Result {
        let response = expected.iter().find_map(|word| word.strip_prefix("rsp=")).unwrap_or("0");
        if response != self.response() && response != self.acbx.response.to_string() {
            return Err(format!("expected rsp={response}, got {}", self.response()).into());
        }
        let mut wrong = Vec::new();
        if self.acbx.user_area != USER_AREA {
            wrong.push("the user area has changed".into());
        }
        for word in expected.iter().filter(|word| !word.starts_with("rsp=")) {
            let (name, value) = word.split_once('=').ok_or(format!("{word} is no expectation"))?;
            let (name, wanted) = name.strip_suffix('!').map_or((name, true), |name| (name, false));
            if self.is_classic && ["buffer", "offset", "pair"].contains(&name) {
                continue;
            }
            let (agrees, got) = self.compare(name, value, values)?;
            if agrees != wanted {
                wrong.push(format!("expected {word}, got {got}"));
            }
        }
        if wrong.is_empty() { Ok(()) } else { Err(wrong.join("; ").into()) }
    }

    /// Whether the field or buffer has this value, and what it has.
    fn compare(&self, name: &str, value: &str, values: &mut Values<'_>) -> Result<(bool, String)> {
        let (mut after, mut before) = (self.acbx, self.before);
        if let Some(number) = number_of(&after, name) {
            let got = number.to_string();
            let agrees = match value.split_at_checked(1) {
                _ if value == "same" => number_of(&before, name) == Some(number),
                Some(("?", variable)) => remember(values, variable, got.as_bytes()),
                Some(("$", _)) => values.bytes(value)? == got.as_bytes(),
                _ => value.parse::<u64>()? == number,
            };
            return Ok((agrees, got));
        }
        if name == "add2" && values.architecture.byte_order != ByteOrder::NATIVE {
            // The link has turned both halves around.
            for block in [&mut after, &mut before] {
                block.additions2.chunks_mut(2).for_each(<[u8]>::reverse);
            }
        }
        let (value, is_prefix) = value.strip_suffix("...").map_or((value, false), |value| (value, true));
        let mut pattern = if value.starts_with('?') { Vec::new() } else { values.pattern(value)? };
        let (got, is_same) = if let Some(field) = bytes_of(&mut after, name) {
            pattern.resize(pattern.len().max(field.len()), (!is_prefix).then_some(values.blank()));
            (&*field, bytes_of(&mut before, name).as_deref() == Some(field))
        } else {
            let area = buffer_key(name).and_then(|(key, _)| self.buffers.get(&key));
            let area = area.ok_or(format!("the call has no {name}"))?;
            // After a classic call, what was returned shows only in where the filler begins.
            let written = area.bytes.iter().rposition(|&byte| byte != FILLER).map_or(0, |last| last + 1);
            let classic = if area.sent.is_empty() { written.max(pattern.len()) } else { pattern.len() };
            let length = area.received.unwrap_or(classic.min(area.bytes.len()));
            (&area.bytes[..length], area.bytes == area.before())
        };
        let agrees = match value.strip_prefix('?') {
            Some(variable) => remember(values, variable, got),
            None if value == "same" => is_same,
            None => {
                (got.len() == pattern.len() || is_prefix && got.len() > pattern.len())
                    && pattern
                        .iter()
                        .zip(got)
                        .all(|(wanted, &byte)| wanted.is_none_or(|wanted| wanted == byte))
            }
        };
        Ok((agrees, values.show(got)))
    }
}

fn remember(values: &mut Values<'_>, variable: &str, bytes: &[u8]) -> bool {
    values.variables.insert(variable.into(), bytes.to_vec());
    true
}

fn number_of(acbx: &Acbx, name: &str) -> Option<u64> {
    Some(match name {
        "file" => acbx.file_number.into(),
        "isn" => acbx.isn,
        "isl" => acbx.isn_lower_limit,
        "isq" => acbx.isn_quantity,
        "compressed" => acbx.compressed_length,
        "length" => acbx.decompressed_length,
        "time" => acbx.command_time,
        "offset" => acbx.error_offset,
        "pair" => acbx.error_buffer_number.into(),
        _ => return None,
    })
}

fn bytes_of<'a>(acbx: &'a mut Acbx, name: &str) -> Option<&'a mut [u8]> {
    Some(match name {
        "cid" => &mut acbx.command_id,
        "op1" => &mut acbx.options[0..1],
        "op2" => &mut acbx.options[1..2],
        "op3" => &mut acbx.options[2..3],
        "add1" => &mut acbx.additions1,
        "add2" => &mut acbx.additions2,
        "add3" => &mut acbx.additions3,
        "add4" => &mut acbx.additions4,
        "add5" => &mut acbx.additions5,
        "field" => &mut acbx.error_field,
        "buffer" => std::slice::from_mut(&mut acbx.error_buffer),
        _ => return None,
    })
}

/// The pair and letter of a name such as `rb2`, and whether it names the size, as `rbl2` does.
fn buffer_key(name: &str) -> Option<((u8, u8), bool)> {
    let [letter @ (b'f' | b'r' | b's' | b'v' | b'i' | b'm'), b'b', ..] = name.as_bytes() else { return None };
    let (pair, is_size) = name[2..].strip_prefix('l').map_or((&name[2..], false), |pair| (pair, true));
    Some(((if pair.is_empty() { 1 } else { pair.parse().ok()? }, letter.to_ascii_uppercase()), is_size))
}
