//! How a caller represents numbers and text.

/// The order of the bytes in a binary number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ByteOrder {
    /// Lowest byte first.
    Little,
    /// Highest byte first.
    Big,
}

macro_rules! integer_codec {
    ($int:ident, $read:ident, $write:ident) => {
        /// The number at the start of `bytes`.
        ///
        /// # Panics
        /// If `bytes` is shorter than the number.
        #[inline]
        pub const fn $read(self, bytes: &[u8]) -> $int {
            let bytes = *bytes.first_chunk().expect("the caller checked the length");
            match self {
                Self::Little => $int::from_le_bytes(bytes),
                Self::Big => $int::from_be_bytes(bytes),
            }
        }

        /// The bytes of `number` in this order.
        #[inline]
        pub const fn $write(self, number: $int) -> [u8; size_of::<$int>()] {
            match self {
                Self::Little => number.to_le_bytes(),
                Self::Big => number.to_be_bytes(),
            }
        }
    };
}

impl ByteOrder {
    /// The order of this machine.
    pub const NATIVE: Self = if cfg!(target_endian = "big") { Self::Big } else { Self::Little };

    integer_codec!(u16, read_u16, u16_bytes);
    integer_codec!(u32, read_u32, u32_bytes);
    integer_codec!(u64, read_u64, u64_bytes);
}

/// The family of character codes that a caller uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Charset {
    /// ASCII and its supersets.
    Ascii,
    /// The mainframe's codes.
    Ebcdic,
}

impl Charset {
    /// The byte that pads text.
    #[inline]
    pub const fn blank(self) -> u8 {
        match self {
            Self::Ascii => 0x20,
            Self::Ebcdic => 0x40,
        }
    }
}

/// A caller's byte order and character set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Architecture {
    /// The order of binary numbers.
    pub byte_order: ByteOrder,
    /// The codes of text and of unpacked digits.
    pub charset: Charset,
}

impl Architecture {
    /// This machine.
    pub const NATIVE: Self = Self { byte_order: ByteOrder::NATIVE, charset: Charset::Ascii };
    /// Big-endian and EBCDIC.
    pub const MAINFRAME: Self = Self { byte_order: ByteOrder::Big, charset: Charset::Ebcdic };
}

impl Default for Architecture {
    fn default() -> Self {
        Self::NATIVE
    }
}
