//! A script's text, as cases of lines of words.

use std::path::Path;

const CONDITIONS: [&str; 9] =
    ["acb", "acbx", "embedded", "tcp", "open", "mainframe", "native", "big-endian", "ebcdic"];

#[derive(Clone)]
pub(super) struct Line {
    /// File and line number.
    pub(super) place: String,
    pub(super) guards: Vec<String>,
    /// The words before `=>`: at least one.
    pub(super) words: Vec<String>,
    pub(super) expected: Vec<String>,
}

pub(super) struct Case {
    pub(super) name: String,
    pub(super) lines: Vec<Line>,
}

impl Case {
    /// The arguments of the last directive of this name.
    pub(super) fn setting(&self, name: &str) -> Option<Vec<&str>> {
        let line = self.lines.iter().rfind(|line| line.words[0] == name)?;
        check_conditions(&line.words[1..], &line.place);
        Some(line.words[1..].iter().map(String::as_str).collect())
    }
}

pub(super) fn cases(root: &Path, name: &str) -> Vec<Case> {
    let (mut preamble, mut cases) = (Vec::new(), Vec::<Case>::new());
    for line in lines(root, name) {
        if line.words[0] == "case" {
            cases.push(Case { name: format!("{name}:{}", line.words[1]), lines: preamble.clone() });
        } else {
            cases.last_mut().map_or(&mut preamble, |case| &mut case.lines).push(line);
        }
    }
    if cases.is_empty() { vec![Case { name: name.into(), lines: preamble }] } else { cases }
}

fn lines(root: &Path, name: &str) -> Vec<Line> {
    let text = std::fs::read_to_string(root.join(name)).unwrap_or_else(|error| panic!("{name}: {error}"));
    let mut joined: Vec<(String, Vec<String>)> = Vec::new();
    for (number, text) in (1..).zip(text.lines()) {
        let words = match text.strip_prefix("case ") {
            Some(title) => vec!["case".into(), title.into()],
            None => words(text),
        };
        match joined.last_mut() {
            _ if words.is_empty() => {}
            Some((_, before)) if text.starts_with(' ') => before.extend(words),
            _ => joined.push((format!("{name}:{number}"), words)),
        }
    }
    let mut all = Vec::new();
    for (place, mut words) in joined {
        // A value may go on after a blank or on the next line.
        words.dedup_by(|next, word| {
            let goes_on = next.starts_with('+') || word.ends_with(['+', ',']);
            if goes_on {
                word.push_str(next);
            }
            goes_on
        });
        let guards: Vec<_> =
            words.iter().map_while(|word| word.strip_prefix('@')).map(String::from).collect();
        check_conditions(&guards, &place);
        let mut parts = words[guards.len()..].split(|word| word == "=>").map(<[String]>::to_vec);
        let (words, expected) = (parts.next().unwrap(), parts.next().unwrap_or_default());
        assert!(!words.is_empty() && parts.next().is_none(), "{place}: this is no step");
        match words[0].as_str() {
            "include" => all.extend(lines(root, &words[1])),
            _ => all.push(Line { place, guards, words, expected }),
        }
    }
    all
}

/// A misspelt condition would silently switch a test off.
fn check_conditions(words: &[String], place: &str) {
    for word in words {
        assert!(CONDITIONS.contains(&word.as_str()), "{place}: {word} is none of {CONDITIONS:?}");
    }
}

fn words(text: &str) -> Vec<String> {
    let text = split_unquoted(text, '#')[0];
    split_unquoted(text, ' ').into_iter().filter(|word| !word.is_empty()).map(String::from).collect()
}

/// Splits at each `separator` that is outside quotation marks.
pub(super) fn split_unquoted(text: &str, separator: char) -> Vec<&str> {
    let mut open = None;
    let is_separator = |character| {
        match open {
            None if matches!(character, '"' | '\'') => open = Some(character),
            Some(quote) if quote == character => open = None,
            _ => {}
        }
        open.is_none() && character == separator
    };
    text.split(is_separator).collect()
}
