//! Mainframe ADACMP cards, read by rewriting each as the open-systems line that means the same.

use super::Warning;
use crate::fdt::parse::{self, lines, strip_keyword};
use crate::fdt::{Draft, Entry};
use crate::{Fdt, FdtError};

const KEYWORDS: [&str; 8] = ["FNDEF", "SUBDE", "SUPDE", "SUBFN", "SUPFN", "PHONDE", "COLDE", "HYPDE"];

fn without_prefix(card: &str) -> &str {
    let card = card.trim_start();
    strip_keyword(card, "ADACMP").unwrap_or(card).trim_start()
}

pub(super) fn is_field_card(card: &str) -> bool {
    strip_keyword(without_prefix(card), "FNDEF").is_some_and(|rest| rest.trim_start().starts_with('='))
}

pub(super) fn read(text: &str, warnings: &mut Vec<Warning>) -> Result<Fdt, FdtError> {
    let mut draft = Draft::default();
    let cards = lines(text).map(|(number, card)| (number, without_prefix(card)));
    let mut cards = cards.filter(|(_, card)| !card.is_empty() && !card.starts_with(['*', '/', ';']));
    while let Some((number, card)) = cards.next() {
        let Some((keyword, value)) = card.split_once('=') else { continue };
        let keyword = keyword.trim().to_ascii_uppercase();
        if KEYWORDS.contains(&keyword.as_str()) {
            let entry = definition(&keyword, value, &mut cards.by_ref().map(|(_, card)| card));
            draft.entries.push((number, entry.map_err(|cause| FdtError::new(number, cause))?));
        } else if value.starts_with('\'') {
            warnings
                .push(Warning::new(number, format!("{keyword} is not a kind of definition and is ignored")));
        }
    }
    draft.resolve()
}

fn definition<'a>(
    keyword: &str,
    mut card: &'a str,
    more: &mut impl Iterator<Item = &'a str>,
) -> Result<Entry, String> {
    let mut body = String::new();
    let comment = loop {
        let quoted = card.trim_start().strip_prefix('\'').and_then(|rest| rest.split_once('\''));
        let (piece, comment) =
            quoted.ok_or_else(|| format!("the definition after {keyword}= must stand in quotes"))?;
        let Some(start) = piece.strip_suffix('-') else {
            body.push_str(piece);
            break comment;
        };
        body.push_str(start);
        card = more.next().ok_or("the definition is to be continued, but no card follows")?;
    };
    let line =
        rewrite(keyword, body.trim()).ok_or_else(|| format!("'{body}' is not what {keyword} takes"))?;
    let mut entry = parse::definition(&line)?;
    if matches!(entry, Entry::Derived(_)) == (keyword == "FNDEF") {
        return Err(format!("'{body}' is not what {keyword} takes"));
    }
    parse::annotate(&mut entry, comment)?;
    Ok(entry)
}

fn rewrite(keyword: &str, body: &str) -> Option<String> {
    Some(match keyword {
        "SUBFN" | "SUPFN" => body.replacen('=', ",FIELD=", 1),
        "PHONDE" => body.replacen('(', "=PHON(", 1),
        "COLDE" | "HYPDE" => {
            let (exit, rest) = body.split_once(',')?;
            let (head, parents) = rest.split_once('=')?;
            if keyword == "COLDE" {
                format!("{head}=COLLATING({parents},EXIT={exit})")
            } else {
                format!("{head}=HYPER({exit},{parents})")
            }
        }
        _ => body.to_owned(),
    })
}
