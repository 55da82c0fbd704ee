//! The one kind of record that all files have, kept as the bytes of its record buffer.

use fastrand::Rng;

pub(crate) const FDT: &str = "
    1,AA,8,A,DE,UQ
    1,AB,4,A,DE
    1,AC,0,A,LA
    1,AD,6,A,MU,DE,NU
    1,PA,PE
     2,PB,4,A,DE,NU
    1,LO,0,A,LB,NB,NU
    SX=AB(1,4),AA(1,8)";

/// The format buffer element of each part of a row.
pub(crate) const ELEMENTS: [&str; 6] = ["AA", "AB", "AC", "AD1-4", "PB1-3", "LO"];
pub(crate) const WHOLE: &[u8] = b"AA,AB,AC,AD1-4,PB1-3,LO.";
pub(crate) const KEY: usize = 0;
pub(crate) const COLOUR: usize = 1;
const TEXT: usize = 2;
const TAGS: usize = 3;
const PERIODS: usize = 4;
pub(crate) const LOB: usize = 5;
/// The length before a large object. It counts itself.
pub(crate) const LOB_PREFIX_BYTES: usize = 4;
const TEXT_PREFIX_BYTES: usize = 2;
pub(crate) const MAX_ROW_BYTES: usize = 24 << 10;
pub(crate) const COLOURS: [&[u8; 4]; 3] = [b"BLUE", b"GREY", b"PINK"];

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Row(pub(crate) [Vec<u8>; 6]);

impl Row {
    pub(crate) fn random(rng: &mut Rng, key: Vec<u8>) -> Self {
        let mut row = Self(std::array::from_fn(|part| random_part(rng, part)));
        row.0[KEY] = key;
        row
    }

    /// Splits a record buffer that was read with [`WHOLE`].
    pub(crate) fn parse(mut bytes: &[u8]) -> Option<Self> {
        let mut parts: [Vec<u8>; 6] = Default::default();
        for (part, value) in parts.iter_mut().enumerate() {
            let length = match part {
                KEY => 8,
                COLOUR => 4,
                TEXT => u16::from_ne_bytes(*bytes.first_chunk()?).into(),
                TAGS => 24,
                PERIODS => 12,
                _ => u32::from_ne_bytes(*bytes.first_chunk()?) as usize,
            };
            *value = bytes.split_off(..length)?.to_vec();
        }
        bytes.is_empty().then_some(Self(parts))
    }

    pub(crate) fn key(&self) -> &[u8] {
        &self.0[KEY]
    }

    /// A line of input for a load.
    pub(crate) fn to_json(&self, isn: u32) -> String {
        let text = |bytes: &[u8]| format!("{:?}", String::from_utf8_lossy(bytes).trim_end());
        let tags = self.0[TAGS].chunks(6).filter(|tag| tag[0] != b' ').map(text);
        let periods = self.0[PERIODS].chunks(4).map(|value| format!(r#"{{"PB":{}}}"#, text(value)));
        format!(
            r#"{{"ISN":{isn},"AA":{},"AB":{},"AC":{},"AD":[{}],"PA":[{}],"LO":{}}}"#,
            text(self.key()),
            text(&self.0[COLOUR]),
            text(&self.0[TEXT][TEXT_PREFIX_BYTES..]),
            tags.collect::<Vec<_>>().join(","),
            periods.collect::<Vec<_>>().join(","),
            text(&self.0[LOB][LOB_PREFIX_BYTES..]),
        )
    }
}

impl std::fmt::Debug for Row {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        for part in &self.0 {
            write!(formatter, "[{}: {}]", part.len(), part[..part.len().min(24)].escape_ascii())?;
        }
        Ok(())
    }
}

/// A value for any part but the key.
pub(crate) fn random_part(rng: &mut Rng, part: usize) -> Vec<u8> {
    match part {
        TEXT => {
            // The long ones move to another block, or span several.
            let length = size(rng, [30, 300, 1500]);
            [&((length + TEXT_PREFIX_BYTES) as u16).to_ne_bytes(), &letters(rng, length)[..]].concat()
        }
        TAGS => {
            let tags: String = (0..rng.u8(..=4)).map(|_| format!("T{:05}", rng.u32(..400))).collect();
            format!("{tags:24}").into_bytes()
        }
        PERIODS => {
            let value = |_| if rng.bool() { format!("P{:03}", rng.u32(..50)) } else { "    ".into() };
            (0..3).map(value).collect::<String>().into_bytes()
        }
        LOB => {
            // The long ones take several pieces.
            let length = size(rng, [20, 600, 18_000]);
            [&((length + LOB_PREFIX_BYTES) as u32).to_ne_bytes(), &letters(rng, length)[..]].concat()
        }
        _ => COLOURS[rng.usize(..COLOURS.len())].to_vec(),
    }
}

fn size(rng: &mut Rng, [usual, large, rare]: [usize; 3]) -> usize {
    let most = match rng.u8(..32) {
        0 => rare,
        1..8 => large,
        _ => usual,
    };
    rng.usize(1..=most)
}

/// Its period is a prime, so that a block or piece in the wrong place shows.
pub(crate) fn letters(rng: &mut Rng, length: usize) -> Vec<u8> {
    let period: Vec<u8> = (0..length.min(23)).map(|_| rng.u8(b'a'..=b'z')).collect();
    let mut text = period.repeat(length.div_ceil(23));
    text.truncate(length);
    text
}
