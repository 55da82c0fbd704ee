//! Values, and their bytes in a buffer.

use fastrand::Rng;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Value {
    /// Without trailing blanks.
    Text(Vec<u8>),
    /// In a G field, so many quarters.
    Number(i128),
    SqlNull,
}

/// A length, 0 for variable, and a format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Form(pub(super) usize, pub(super) char);

impl std::fmt::Display for Form {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, ",{},{}", self.0, self.1)
    }
}

pub(super) fn pick<T: Clone>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())].clone()
}

pub(super) fn one_in(rng: &mut Rng, odds: u32) -> bool {
    rng.u32(..odds) == 0
}

/// Code page 37, for the characters that values are made of.
pub(super) fn ebcdic(byte: u8) -> u8 {
    match byte {
        1 => 1,
        b' ' => 0x40,
        b'.' => 0x4B,
        b'a' => 0x81,
        b'A' => 0xC1,
        b'B' => 0xC2,
        b'0'..=b'9' => byte + 0xC0,
        // A zoned digit with a minus sign.
        0x70..=0x79 => byte + 0x60,
        _ => unreachable!(),
    }
}

impl Form {
    pub(super) fn is_text(self) -> bool {
        matches!(self.1, 'A' | 'W')
    }

    pub(super) fn null(self) -> Value {
        if self.is_text() { Value::Text(Vec::new()) } else { Value::Number(0) }
    }

    pub(super) fn random(rng: &mut Rng, formats: &str) -> Self {
        let format = char::from(pick(rng, formats.as_bytes()));
        let lengths: &[usize] = match format {
            'F' => &[1, 2, 4, 8],
            'G' => &[4, 8],
            _ => &[0, 1, 2, 3, 4, 9, 12],
        };
        Self(pick(rng, lengths), format)
    }

    /// Another form in which a value of this one can be given.
    pub(super) fn relative(self, rng: &mut Rng) -> Self {
        match self.1 {
            'A' | 'W' | 'G' => Self::random(rng, &self.1.to_string()),
            _ => Self::random(rng, "BFPU"),
        }
    }

    /// A form that has room for every value of this one.
    pub(super) fn widest(self) -> Self {
        match self.1 {
            'A' | 'W' => Self(0, self.1),
            'G' => Self(8, 'G'),
            _ => Self(20, 'U'),
        }
    }

    /// Few different values, so that they repeat, but with some at the edges of each representation.
    pub(super) fn any_value(self, rng: &mut Rng) -> Value {
        if self.is_text() {
            let letters = ["A", "A", "B", "a", "1", " ", ".", "\x01", if self.1 == 'W' { "é" } else { "9" }];
            let stem = if one_in(rng, 6) { "ABABABABA" } else { "" };
            let text: String = (0..rng.usize(..4)).map(|_| pick(rng, &letters)).collect();
            return Value::text([stem, &text].concat().into_bytes());
        }
        let edges =
            [9, 10, 99, 100, 127, 128, 255, 256, 1000, 32_768, 65_536, 1 << 31, 1 << 40, i64::MAX.into()];
        let size = if one_in(rng, 3) {
            pick(rng, &edges[..if self.1 == 'G' { 11 } else { 14 }])
        } else {
            rng.i128(0..4)
        };
        Value::Number(if self.1 != 'B' && one_in(rng, 3) { -size } else { size })
    }

    /// High-order byte first, with the sign C or D. `None` if the value does not fit.
    pub(super) fn image(self, value: &Value) -> Option<Vec<u8>> {
        let Self(length, format) = self;
        let number = match value {
            Value::SqlNull => return self.image(&self.null()),
            Value::Text(text) => {
                return (text.len() <= length)
                    .then(|| [&text[..], &vec![b' '; length - text.len()]].concat());
            }
            &Value::Number(number) => number,
        };
        let digits =
            |count: usize| Some(format!("{:0count$}", number.abs())).filter(|text| text.len() == count);
        let binary = || (0..length).rev().map(|at| (number >> (8 * at).min(127)) as u8).collect();
        match format {
            'A' => {
                let zoned = Self(number.abs().to_string().len(), 'U').image(value)?;
                self.image(&Value::Text(zoned))
            }
            'B' => (number >> (8 * length).min(127) == 0).then(binary),
            'F' => matches!(number >> (8 * length - 1), 0 | -1).then(binary),
            'G' if length == 4 => Some((number as f32 / 4.0).to_be_bytes().into()),
            'G' => Some((number as f64 / 4.0).to_be_bytes().into()),
            'P' => {
                let nibbles = digits(2 * length - 1)? + if number < 0 { "D" } else { "C" };
                (0..length).map(|at| u8::from_str_radix(&nibbles[2 * at..][..2], 16).ok()).collect()
            }
            _ => {
                let mut zoned = digits(length)?.into_bytes();
                zoned[length - 1] |= if number < 0 { 0x40 } else { 0 };
                Some(zoned)
            }
        }
    }

    /// As it stands in a record or value buffer.
    pub(super) fn bytes(self, value: &Value, is_mainframe: bool) -> Option<Vec<u8>> {
        if self.0 == 0 {
            let shortest = (1..30).find_map(|length| Self(length, self.1).bytes(value, is_mainframe))?;
            return Some([vec![shortest.len() as u8 + 1], shortest].concat());
        }
        let mut image = self.image(value)?;
        match self.1 {
            'B' | 'F' | 'G' if cfg!(target_endian = "little") => image.reverse(),
            'P' if is_mainframe && image[self.0 - 1] & 15 == 0xC => image[self.0 - 1] |= 15,
            _ => {}
        }
        Some(image)
    }

    /// As a read returns it: text is cut, between characters.
    pub(super) fn read(self, value: &Value, is_mainframe: bool) -> Option<Vec<u8>> {
        match value {
            Value::Text(text) if (1..text.len()).contains(&self.0) => {
                let end = (0..=self.0).rfind(|&end| text[end] & 0xC0 != 0x80)?;
                self.image(&Value::Text(text[..end].into()))
            }
            _ => self.bytes(value, is_mainframe),
        }
    }
}

impl Value {
    pub(super) fn text(mut bytes: Vec<u8>) -> Self {
        while bytes.pop_if(|last| *last == b' ').is_some() {}
        Self::Text(bytes)
    }

    pub(super) fn is_null(&self) -> bool {
        matches!(self, Self::Number(0)) || *self == Self::Text(Vec::new())
    }
}
