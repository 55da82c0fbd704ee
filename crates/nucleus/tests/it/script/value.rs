//! The values of a script, as the bytes that a user of some architecture has.

use std::collections::HashMap;

use nucleus::acb::{Architecture, ByteOrder, CodePage};

use super::Result;
use super::parse::split_unquoted;

/// What `=?name` has remembered.
pub(super) type Variables = HashMap<String, Vec<u8>>;

/// Bytes, of which some may have any value.
pub(super) type Pattern = Vec<Option<u8>>;

pub(super) struct Values<'a> {
    pub(super) architecture: Architecture,
    pub(super) variables: &'a mut Variables,
}

impl Values<'_> {
    pub(super) fn bytes(&self, value: &str) -> Result<Vec<u8>> {
        Ok(self.pattern(value)?.into_iter().collect::<Option<_>>().ok_or("any() cannot be sent")?)
    }

    pub(super) fn pattern(&self, value: &str) -> Result<Pattern> {
        let mut pattern = Vec::new();
        for piece in split_unquoted(value, '+') {
            let (piece, times) = with_number(piece, '*')?;
            let (piece, width) = with_number(piece, ':')?;
            let mut bytes = match between(piece, "any(", ")") {
                Some(count) => vec![None; count.parse()?],
                None => self.piece(piece)?.into_iter().map(Some).collect(),
            };
            bytes.resize(width.unwrap_or(0).max(bytes.len()), Some(self.blank()));
            pattern.extend(bytes.repeat(times.unwrap_or(1)));
        }
        Ok(pattern)
    }

    pub(super) fn blank(&self) -> u8 {
        self.architecture.charset.blank()
    }

    /// Bytes as a script could write them.
    pub(super) fn show(&self, bytes: &[u8]) -> String {
        let bytes = &bytes[..bytes.len().min(160)];
        let characters = bytes.iter().map(|&byte| self.page().to_latin1(byte));
        let text: String =
            characters.map(|c| if matches!(c, b' '..=b'~') { c.into() } else { '·' }).collect();
        let hex: String = bytes.iter().map(|byte| format!("{byte:02X}")).collect();
        if text.contains('·') { format!("x'{hex}' ({text})") } else { format!("\"{text}\"") }
    }

    fn page(&self) -> CodePage {
        CodePage::default_for(self.architecture.charset)
    }

    fn piece(&self, piece: &str) -> Result<Vec<u8>> {
        if let Some(text) = between(piece, "\"", "\"") {
            self.text(text)
        } else if let Some(hex) = between(piece, "x'", "'") {
            let hex = hex.replace(' ', "");
            let byte = |at| Ok(u8::from_str_radix(hex.get(at..at + 2).ok_or("an odd hex digit")?, 16)?);
            (0..hex.len()).step_by(2).map(byte).collect()
        } else if let Some(text) = between(piece, "utf8(\"", "\")") {
            Ok(text.into())
        } else if let Some(name) = piece.strip_prefix('$') {
            Ok(self.variables.get(name).ok_or(format!("${name} has no value"))?.clone())
        } else if let Some((kind, list)) = piece.strip_suffix(')').and_then(|piece| piece.split_once('(')) {
            self.numbers(kind, list)
        } else if piece.starts_with(|first: char| first.is_ascii_digit()) {
            self.numbers("u32", piece)
        } else {
            self.text(piece)
        }
    }

    pub(super) fn text(&self, text: &str) -> Result<Vec<u8>> {
        let page = self.page();
        Ok(text
            .chars()
            .map(|c| page.from_char(c).ok_or(format!("{c} is not in the code page")))
            .collect::<std::result::Result<_, _>>()?)
    }

    fn numbers(&self, kind: &str, list: &str) -> Result<Vec<u8>> {
        let mut all = Vec::new();
        for number in list.split(',') {
            let mut bytes = match kind {
                "f32" => number.parse::<f32>()?.to_le_bytes().to_vec(),
                "f64" => number.parse::<f64>()?.to_le_bytes().to_vec(),
                _ => {
                    let bits: usize = kind.strip_prefix(['u', 'i']).ok_or("an unknown function")?.parse()?;
                    number.parse::<i128>()?.to_le_bytes()[..bits / 8].to_vec()
                }
            };
            if self.architecture.byte_order == ByteOrder::Big {
                bytes.reverse();
            }
            all.extend(bytes);
        }
        Ok(all)
    }
}

pub(super) fn between<'a>(text: &'a str, start: &str, end: &str) -> Option<&'a str> {
    text.strip_prefix(start)?.strip_suffix(end)
}

fn with_number(piece: &str, separator: char) -> Result<(&str, Option<usize>)> {
    match split_unquoted(piece, separator)[..] {
        [piece, number] => Ok((piece, Some(number.parse()?))),
        _ => Ok((piece, None)),
    }
}
