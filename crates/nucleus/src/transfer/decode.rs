//! The encoding of a text file, found out as it is read.
//!
//! A byte-order mark decides at once. Otherwise the first bytes beyond ASCII do, however late they come.

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{Checked, Event, flaw, options::Watch};

/// Stands for bytes that the encoding does not allow. It is never UTF-8, so its record is refused.
const MALFORMED: u8 = 0xFF;
/// Western words do not have this many accented letters in a row.
const FOREIGN_RUN: usize = 4;

pub(super) enum Decoder {
    /// Nothing has been read. Holds the encoding that the caller names.
    Start(Option<&'static Encoding>),
    /// Only ASCII has been read.
    Undecided,
    /// UTF-8, or bytes that are no text.
    Verbatim,
    Other(encoding_rs::Decoder),
}

impl Decoder {
    pub(super) fn new(label: Option<&str>) -> Checked<Self> {
        let named = |label: &str| {
            Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
                flaw(format_args!(
                    "{label:?} is no known text encoding, as utf-8, utf-16 and windows-1252 are"
                ))
            })
        };
        label.map(named).transpose().map(Self::Start)
    }

    /// Whether a few more bytes should be read before `fresh` decides the encoding.
    pub(super) fn wants_more(&self, fresh: &[u8]) -> bool {
        matches!(self, Self::Start(None) | Self::Undecided) && !fresh.last().is_none_or(u8::is_ascii)
    }

    /// Turns the bytes from `start` on into UTF-8.
    pub(super) fn decode(
        &mut self,
        bytes: &mut Vec<u8>,
        start: usize,
        is_last: bool,
        watch: &mut Watch,
    ) -> Checked {
        if let Self::Start(named) = *self {
            let marked = Encoding::for_bom(&bytes[start..]);
            bytes.drain(start..start + marked.map_or(0, |(_, length)| length));
            *self = match marked.map(|(encoding, _)| encoding).or(named) {
                Some(encoding) => Self::of(encoding),
                None => Self::unmarked(&bytes[start..])?,
            };
        }
        if matches!(self, Self::Undecided) && !bytes[start..].is_ascii() {
            *self = Self::of(beyond_ascii(&bytes[start..])?);
            if matches!(self, Self::Other(_)) {
                watch.tell(Event::Note(
                    "the input is not UTF-8, so it is read as Windows-1252; --encoding names another",
                ));
            }
        }
        let Self::Other(decoder) = self else { return Ok(()) };
        let source = bytes.split_off(start);
        let mut rest = &source[..];
        // No encoding makes more than three bytes of one, apart from what it held back last time.
        bytes.resize(start + 3 * source.len() + 16, 0);
        let mut end = start;
        loop {
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(rest, &mut bytes[end..], is_last);
            (rest, end) = (&rest[read..], end + written);
            match result {
                DecoderResult::InputEmpty => break,
                DecoderResult::OutputFull => bytes.resize(bytes.len() + rest.len() + 16, 0),
                DecoderResult::Malformed(..) => {
                    bytes.resize(bytes.len().max(end + 1), 0);
                    bytes[end] = MALFORMED;
                    end += 1;
                }
            }
        }
        bytes.truncate(end);
        Ok(())
    }

    fn of(encoding: &'static Encoding) -> Self {
        if encoding == UTF_8 {
            Self::Verbatim
        } else {
            Self::Other(encoding.new_decoder_without_bom_handling())
        }
    }

    fn unmarked(head: &[u8]) -> Checked<Self> {
        match head {
            [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => {
                Err(flaw("this is a workbook or an archive, not a text file; save the sheet as CSV"))
            }
            [0x1F, 0x8B, ..] => Err(flaw("this file is compressed with gzip; unpack it first")),
            [1..=255, 0, 1..=255, 0, ..] => Ok(Self::of(UTF_16LE)),
            [0, 1..=255, 0, 1..=255, ..] => Ok(Self::of(UTF_16BE)),
            _ => Ok(Self::Undecided),
        }
    }
}

/// Tells UTF-8, perhaps with a few stray bytes, from Windows-1252, which now and then looks like UTF-8.
fn beyond_ascii(bytes: &[u8]) -> Checked<&'static Encoding> {
    let (mut characters, mut strays) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        characters += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        strays += usize::from(!chunk.invalid().is_empty());
    }
    if strays <= 4 * characters {
        return Ok(UTF_8);
    }
    let runs = || bytes.split(u8::is_ascii).map(<[u8]>::len);
    if runs().filter(|&run| run >= FOREIGN_RUN).sum::<usize>() * 4 > runs().sum() {
        return Err(flaw("the text is neither UTF-8 nor Windows-1252; name its encoding with --encoding"));
    }
    Ok(WINDOWS_1252)
}
