//! The sound code of a phonetic descriptor: American Soundex of the first 20 bytes.

const SIGNIFICANT_BYTES: usize = 20;
/// For A to Z. A `0` is a vowel, which parts equal sounds; a `-` (H and W) does not.
const SOUNDS: &[u8; 26] = b"0123012-02245501262301-202";

/// A letter and three digits, or blanks for a text without letters. Other bytes than ASCII letters are ignored.
pub(super) fn sound_code(text: &[u8]) -> [u8; 4] {
    let mut letters =
        text.iter().take(SIGNIFICANT_BYTES).map(u8::to_ascii_uppercase).filter(u8::is_ascii_uppercase);
    let Some(first) = letters.next() else { return *b"    " };
    let sound_of = |letter: u8| SOUNDS[usize::from(letter - b'A')];
    let mut code = [first, b'0', b'0', b'0'];
    let mut previous = sound_of(first);
    let sounds = letters.map(sound_of).filter(|&sound| sound != b'-');
    let digits = sounds.filter(|&sound| std::mem::replace(&mut previous, sound) != sound && sound != b'0');
    code[1..].iter_mut().zip(digits).for_each(|(place, digit)| *place = digit);
    code
}

#[cfg(test)]
mod tests {
    use super::sound_code;

    #[test]
    fn gives_the_codes_of_the_census_rules() {
        for (name, code) in [
            ("MEYER", "M600"),
            ("maier", "M600"),
            ("Washington", "W252"),
            ("Lee", "L000"),
            ("Gutierrez", "G362"),
            ("Pfister", "P236"),
            ("Jackson", "J250"),
            ("Tymczak", "T522"),
            ("Ashcraft", "A261"),
            ("Van Deusen", "V532"),
            ("AAAAAAAAAAAAAAAAAAABD", "A100"),
            ("1234", "    "),
        ] {
            assert_eq!(sound_code(name.as_bytes()), code.as_bytes(), "{name}");
        }
    }
}
