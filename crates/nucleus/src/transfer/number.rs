//! Numbers as people write them: with a decimal comma, or with thousands set apart.
//!
//! Nothing is guessed. `1,234` is taken only where the file or the caller says which mark it has.

/// What is known about a file's decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    /// By the caller. The other mark can only group thousands.
    Stated(u8),
    /// From other numbers, or the format. It settles what a number leaves open.
    Likely(u8),
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unreadable {
    Ambiguous,
    NotANumber,
}

/// The decimal mark that `text` has by its own evidence, or that its grouping leaves over.
pub(super) fn evident_mark(text: &[u8]) -> Option<u8> {
    let is_mark = |byte: &u8| matches!(byte, b'.' | b',');
    let (first, last) = (text.iter().position(is_mark)?, text.iter().rposition(is_mark)?);
    if first != last {
        return Some(if text[first] == text[last] { other(text[last]) } else { text[last] });
    }
    let whole =
        text[..first].strip_prefix(b"-").or(text[..first].strip_prefix(b"+")).unwrap_or(&text[..first]);
    let fraction = text[first + 1..].strip_suffix(b"-").unwrap_or(&text[first + 1..]);
    let digits = |text: &[u8]| text.iter().all(u8::is_ascii_digit);
    let could_group = matches!(whole, [b'1'..=b'9', ..]) && whole.len() <= 3 && fraction.len() == 3;
    (!(could_group && digits(whole) && digits(fraction))).then_some(text[first])
}

fn other(mark: u8) -> u8 {
    if mark == b'.' { b',' } else { b'.' }
}

/// Writes `text` to `out` with a decimal point and without grouping. The digits are not checked.
pub(super) fn normalise(text: &[u8], mark: Mark, out: &mut Vec<u8>) -> Result<(), Unreadable> {
    const GROUPING: [&str; 5] = [" ", "'", "\u{a0}", "\u{202f}", "\u{2019}"];
    out.clear();
    let mut rest = text;
    if let Some(magnitude) = text.strip_prefix("\u{2212}".as_bytes()) {
        out.push(b'-');
        rest = magnitude;
    }
    let point = match (mark, evident_mark(rest)) {
        (Mark::Stated(point), _) | (_, Some(point)) | (Mark::Likely(point), None) => point,
        (Mark::Unknown, None) if rest.iter().any(|byte| b".,".contains(byte)) => {
            return Err(Unreadable::Ambiguous);
        }
        (Mark::Unknown, None) => b'.',
    };
    let (mut in_fraction, mut run) = (false, 0);
    while let Some(&byte) = rest.first() {
        let spacer = || GROUPING.iter().find_map(|spacer| rest.strip_prefix(spacer.as_bytes()));
        match rest
            .strip_prefix(&[other(point)])
            .or_else(|| if byte.is_ascii_digit() { None } else { spacer() })
        {
            Some(after) => {
                let group = after.iter().take_while(|byte| byte.is_ascii_digit()).count();
                if in_fraction || group != 3 || !(1..=3).contains(&run) {
                    return Err(Unreadable::NotANumber);
                }
                (rest, run) = (after, 0);
            }
            None => {
                in_fraction |= byte == point;
                out.push(if byte == point { b'.' } else { byte });
                (rest, run) = (&rest[1..], run + usize::from(byte.is_ascii_digit()));
            }
        }
    }
    Ok(())
}

/// The digits before and after the point of a normalised number without an exponent.
pub(super) fn parts(number: &[u8]) -> Option<(&[u8], &[u8])> {
    let magnitude = number.strip_prefix(b"-").or(number.strip_suffix(b"-")).unwrap_or(number);
    let mut parts = magnitude.splitn(2, |&byte| byte == b'.');
    let (whole, fraction) = (parts.next()?, parts.next().unwrap_or_default());
    let is_number = whole.iter().chain(fraction).all(u8::is_ascii_digit) && whole.len() + fraction.len() > 0;
    is_number.then_some((whole, fraction))
}

/// The mark that the first telling one of these texts has.
pub(super) fn mark_among<'a>(texts: impl IntoIterator<Item = &'a [u8]>) -> Option<u8> {
    let mut plain = Vec::new();
    texts.into_iter().find_map(|text| {
        evident_mark(text)
            .filter(|_| normalise(text, Mark::Unknown, &mut plain).is_ok() && parts(&plain).is_some())
    })
}
