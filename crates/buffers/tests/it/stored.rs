use nucleus_buffers::stored;

use crate::{bytes, ty};

#[test]
fn images_are_standard_formats_high_order_first() {
    for (field, value, image) in [
        ("2,A", "58", "58 20"),
        ("3,U", "01 2D", "30 31 72"),
        ("3,P", "7F", "00 00 7C"),
        ("3,P", "", "00 00 0C"),
        ("2,B", "05", "00 05"),
        ("4,F", "FB", "FF FF FF FB"),
        ("4,G", "3F 80", "3F 80 00 00"),
    ] {
        let (ty, value, image) = (ty(field), bytes(value), bytes(image));
        let mut out = vec![0xEE; image.len()];
        assert!(stored::image(&ty, &value, &mut out));
        assert_eq!(out, image, "{field}");
        assert_eq!(*stored::from_image(&ty, &image), value, "{field}");
    }
    assert!(!stored::image(&ty("3,U"), &bytes("12 3F"), &mut [0; 2]));
}

#[test]
fn parts_count_text_from_the_left_and_numbers_from_the_right() {
    for (field, value, from, to, part) in [
        ("10,A", "\"LI\"", 1, 3, "4C 49 20"),
        ("10,A", "\"MILLER\"", 8, 9, "20 20"),
        ("4,B", "01 02 03", 1, 2, "02 03"),
        ("4,B", "01 00 00 00", 1, 2, "00 00"),
        ("3,U", "04 7F", 2, 3, "30 34"),
        ("3,U", "04 7D", 1, 2, "34 77"),
        ("3,P", "10 0F", 1, 4, "00 00 10 0C"),
        ("2,F", "FE", 1, 3, "00 FF FE"),
    ] {
        let mut out = vec![0xEE; usize::from(to - from) + 1];
        stored::part(&ty(field), &bytes(value), from, to, &mut out);
        assert_eq!(out, bytes(part), "{field} {value} ({from},{to})");
    }
}

#[test]
fn subdescriptors_keep_the_parents_sign() {
    for (field, value, from, to, sub) in [
        ("10,A", "\"MILLER\"", 7, 9, ""),
        ("10,A", "\"MILLER\"", 5, 9, "\"ER\""),
        ("3,U", "04 7F", 2, 3, "4F"),
        ("3,U", "04 7D", 2, 3, "4D"),
        ("4,P", "12 34 56 7D", 1, 2, "56 7D"),
        ("4,P", "12 34 56 7D", 3, 4, "01 23 4D"),
        ("4,P", "56 7D", 3, 4, ""),
        ("2,F", "FE", 1, 2, "FE"),
        ("4,F", "FE", 1, 2, "FF FE"),
    ] {
        let mut out = Vec::new();
        stored::sub(&ty(field), &bytes(value), from, to, &mut out);
        assert_eq!(out, bytes(sub), "{field} {value} ({from},{to})");
    }
}

#[test]
fn values_compare_by_meaning() {
    for (field, ascending) in [
        ("4,A", ["01", "", "41 01", "41", "41 21"]),
        ("4,P", ["10 0D", "5D", "", "9F", "01 0F"]),
        ("4,B", ["", "01", "FF", "01 00", "01 01"]),
        ("4,F", ["FF 00", "FF", "", "7F", "00 80"]),
        ("4,G", ["C0", "BF 80", "", "3F 80", "40"]),
    ] {
        for (i, a) in ascending.iter().enumerate() {
            for (j, b) in ascending.iter().enumerate() {
                assert_eq!(
                    stored::compare(&ty(field), &bytes(a), &bytes(b)),
                    i.cmp(&j),
                    "{field}: {a} against {b}"
                );
            }
        }
    }
}
