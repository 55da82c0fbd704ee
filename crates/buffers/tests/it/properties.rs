//! Seeded properties: conversions agree with plain arithmetic, and no input makes anything panic.

use nucleus_acb::{Architecture, ByteOrder};
use nucleus_buffers::{
    Conversion, DateTimeMask, EditMask, Encoding, Fdt, FieldType, Format, FormatBuffer, OpenBuffer, Options,
    Overrides, SearchBuffer, Source, TimeZone, WideEncoding, stored, text,
};
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::sources::{CARDS, DDM, SYSTRANS};
use crate::{EVERYTHING, little};

const INTEGERS: &[Format] = &[Format::Binary, Format::Fixed, Format::Packed, Format::Unpacked];

/// A number at the greatest length of `format` for a little-endian ASCII caller, by way of its digits.
fn model(format: Format, number: i64) -> Option<Vec<u8>> {
    let digits = format!("{:029}", number.unsigned_abs());
    match format {
        Format::Binary => u64::try_from(number).ok().map(|number| number.to_le_bytes().into()),
        Format::Fixed => Some(number.to_le_bytes().into()),
        Format::Packed => {
            let hex = digits + if number < 0 { "D" } else { "C" };
            Some((0..15).map(|at| u8::from_str_radix(&hex[2 * at..2 * at + 2], 16).unwrap()).collect())
        }
        _ => Some(
            (1..)
                .zip(digits.bytes())
                .map(|(at, digit)| digit + if at == 29 && number < 0 { 0x40 } else { 0 })
                .collect(),
        ),
    }
}

fn numbers() -> impl Strategy<Value = i64> {
    (any::<i64>(), 0..64).prop_map(|(number, shift)| number >> shift)
}

/// One of `texts` with a few bytes replaced, inserted or removed.
fn damaged(texts: &'static [&'static str]) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![select(&b"0129ANCSLDE,.()'-*/;= \n"[..]), any::<u8>()];
    (select(texts), vec((any::<Index>(), 0..3, byte), 0..4)).prop_map(|(text, edits)| {
        edits.into_iter().fold(text.as_bytes().to_vec(), |mut text, (at, kind, byte)| {
            let at = at.index(text.len());
            text.splice(at..at + usize::from(kind > 0), (kind < 2).then_some(byte));
            text
        })
    })
}

fn types() -> impl Strategy<Value = FieldType> {
    let options =
        select(vec![Options::NONE, Options::FI, Options::NB, Options::LA, Options::LB, Options::TZ]);
    (select(Format::ALL), select(&[0, 1, 4, 8, 15][..]), options, option::of(select(DateTimeMask::ALL)))
        .prop_map(|(format, length, options, mask)| {
            let mut ty = FieldType::new(format, length).with_options(options);
            ty.mask = mask.filter(|_| format.is_integer());
            ty
        })
}

fn any_overrides() -> impl Strategy<Value = Overrides> {
    let mask = prop_oneof![
        (1..12u8).prop_map(EditMask::Numeric),
        select(DateTimeMask::ALL).prop_map(EditMask::DateTime)
    ];
    (option::of(0..22u32), option::of(select(Format::ALL)), option::weighted(0.3, mask))
        .prop_map(|(length, format, mask)| Overrides { length, format, mask })
}

fn encodings() -> impl Strategy<Value = Encoding> {
    let zoned = little().with_time_zone(TimeZone::posix("EST5EDT,M3.2.0,M11.1.0").unwrap());
    let wide = WideEncoding::Utf16(Some(ByteOrder::Big));
    select(vec![zoned.clone(), zoned.with_architecture(Architecture::MAINFRAME).with_wide(wide)])
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1971),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn integers_convert_by_value(
        number in numbers(), field in select(INTEGERS), from in select(INTEGERS), to in select(INTEGERS),
    ) {
        let ty = FieldType::new(field, 8);
        let form = |format| Overrides::new(model(format, 0).unwrap().len() as u32, format);
        let (mut value, mut out) = (Vec::new(), [0; 29]);
        if let Some(input) = model(from, number) {
            let stored = Conversion::for_update(&ty, form(from), &little()).unwrap().to_stored(&input, &mut value);
            prop_assert_eq!(stored.is_ok(), model(field, number).is_some());
            if stored.is_ok() {
                prop_assert_eq!(&value[..], &*stored::from_i128(field, number.into()).unwrap());
                let used = Conversion::for_read(&ty, form(to), &little()).unwrap().to_buffer(&value, &mut out);
                prop_assert_eq!(used.ok().map(|used| out[..used].to_vec()), model(to, number));
            }
        }
    }

    #[test]
    fn decimals_of_29_digits_are_exact(number in 1 - 10i128.pow(29)..10i128.pow(29), shift in 0..96, places in 0..30u8) {
        let number: i128 = number >> shift;
        let mut ty = FieldType::new(Format::Packed, 15);
        ty.decimals = places;
        let scale = 10u128.pow(places.into());
        let (whole, fraction) = (number.unsigned_abs() / scale, number.unsigned_abs() % scale);
        let fraction = if places == 0 { String::new() } else { format!(".{fraction:00$}", usize::from(places)) };
        let expected = format!("{}{whole}{fraction}", if number < 0 { "-" } else { "" });
        let (mut value, mut written) = (Vec::new(), Vec::new());
        text::parse(&ty, expected.as_bytes(), &mut value).unwrap();
        prop_assert_eq!(stored::to_i128(ty.format, &value), Some(number));
        text::write(&ty, &stored::from_i128(ty.format, number).unwrap(), &mut written);
        prop_assert_eq!(written, expected.as_bytes());
    }

    #[test]
    fn binary_and_float_values_survive_text(image in vec(any::<u8>(), 8..40), length in select(&[0u32, 4, 8][..])) {
        let (ty, image) = match length {
            0 => (FieldType::new(Format::Binary, 40), &image[..]),
            _ => (FieldType::new(Format::Float, length), &image[..length as usize]),
        };
        let value = stored::from_image(&ty, image);
        prop_assume!(length == 0 || !stored::to_f64(&ty, &value).is_nan());
        let (mut written, mut again) = (Vec::new(), Vec::new());
        text::write(&ty, &value, &mut written);
        text::parse(&ty, &written, &mut again).unwrap();
        prop_assert_eq!(again, &*value);
    }

    #[test]
    fn wide_text_survives_every_encoding(word in vec(any::<char>(), 0..20), encoding in encodings(), length in select(&[0, 80][..])) {
        let word: String = word.into_iter().collect();
        let ty = FieldType::new(Format::Wide, length);
        let (value, mut buffer, mut again) = (word.trim_end_matches(' ').as_bytes(), [0; 99], Vec::new());
        let used = Conversion::for_read(&ty, Overrides::NONE, &encoding).unwrap().to_buffer(value, &mut buffer);
        let taken = Conversion::for_update(&ty, Overrides::NONE, &encoding).unwrap().to_stored(&buffer, &mut again);
        prop_assert_eq!((taken, &again[..]), (used, value));
    }

    #[test]
    fn conversions_take_any_bytes(
        ty in types(), overrides in any_overrides(), encoding in encodings(),
        bytes in vec(prop_oneof![0..10u8, 0x30..0x3Au8, any::<u8>()], 0..30), room in 0..30usize,
    ) {
        if let Ok(conversion) = Conversion::for_read(&ty, overrides, &encoding) {
            prop_assert!(conversion.to_buffer(&bytes, &mut vec![0; room]).ok().is_none_or(|used| used <= room));
        }
        for compile in [Conversion::for_update, Conversion::for_search] {
            let mut out = Vec::new();
            let used = compile(&ty, overrides, &encoding).and_then(|it| it.to_stored(&bytes, &mut out));
            prop_assert!(used.map_or(out.is_empty(), |used| used <= bytes.len()));
        }
        text::write(&ty, &bytes, &mut Vec::new());
    }

    #[test]
    fn text_parsing_takes_any_bytes(
        ty in types(), written in damaged(&["-12.50e3", "2024-02-29T23:59:59.5+01:00", "9 Dec 2024 3:04 PM", "99991231"]),
    ) {
        let mut out = Vec::new();
        prop_assert!(text::parse(&ty, &written, &mut out).is_ok() || out.is_empty());
    }

    #[test]
    fn buffer_parsers_stop_at_the_period_or_point_into_the_text(text in damaged(&[
        "AA,8,A,5X,'x',CB1-N(1-2),MFC,L1L,L1,*,AA-AC,DA,8,U,E(DATE).", "(AB>-5,'a')L11(2)(*,4,4),(AB NE 1)AB,6,E7.",
        "(1,AA,2,RA)/1/AA,2,GE,S,AA,N,AA,O,AA,D,/2/(SAV1),R,BA2,Y,NFS.", "UPD=1,2,ARC=9,WCHARSET='UTF-8'.",
    ])) {
        let lengths = [FormatBuffer::parse(&text).map(|it| it.text_len()), SearchBuffer::parse(&text).map(|it| it.text_len())];
        for length in lengths {
            prop_assert!(length.map_or_else(|fault| fault.offset() <= text.len(), |length| text[length - 1] == b'.'));
        }
        prop_assert!(OpenBuffer::parse(&text).err().is_none_or(|fault| fault.offset() <= text.len()));
    }

    #[test]
    fn whatever_defines_a_file_survives_display(text in damaged(&[EVERYTHING, DDM, CARDS, SYSTRANS])) {
        if let Some(fdt) = Source::read(&text).ok().and_then(|source| source.fdt) {
            prop_assert_eq!(Fdt::parse(&fdt.to_string()), Ok(fdt));
        }
    }
}
