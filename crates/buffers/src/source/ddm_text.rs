//! The texts in which a DDM comes: `.NSD` and LISTDDM tables, and SYSTRANS exports.
//!
//! A table's columns are taken from its dashed line, and counted from each row's short name, so
//! that line numbers and indentation do not matter.

use nucleus_acb::FileNumber;

use super::ddm::{Ddm, Row};
use super::{FileParameters, Warning};
use crate::fdt::parse::{lines, number};
use crate::{FdtError, Options};

/// The distances from a row's short name to its format, suppression and descriptor columns.
#[derive(Clone, Copy)]
struct Columns([usize; 3]);

impl Columns {
    const USUAL: Self = Self([37, 45, 47]);

    fn from_dashes(line: &str) -> Option<Self> {
        let starts: Vec<usize> = words(line).map(|(at, _)| at).take(9).collect();
        let [_, _, short, _, format, _, suppression, descriptor, ..] = starts[..] else { return None };
        line.bytes()
            .all(|byte| b"- ".contains(&byte))
            .then(|| Self([format, suppression, descriptor].map(|at| at - short)))
    }
}

/// The words of a line, each with its byte offset.
fn words(line: &str) -> impl Iterator<Item = (usize, &str)> {
    let pieces =
        line.split(' ').scan(0, |at, word| Some((std::mem::replace(at, *at + word.len() + 1), word)));
    pieces.filter(|(_, word)| !word.is_empty())
}

/// The characters from column `from` up to column `to`, without surrounding blanks.
fn cell(line: &str, from: usize, to: usize) -> &str {
    let offset = |column| line.char_indices().nth(column).map_or(line.len(), |(at, _)| at);
    line[offset(from)..offset(to.max(from))].trim()
}

fn letter(line: &str, column: usize) -> char {
    line.chars().nth(column).unwrap_or(' ')
}

fn without_number(line: &str) -> &str {
    match line.split_at_checked(4) {
        Some((digits, rest)) if digits.bytes().all(|byte| byte.is_ascii_digit()) => rest,
        _ => line,
    }
}

/// Whether only a DDM has such a line.
pub(super) fn is_landmark(line: &str) -> bool {
    let line = without_number(line).trim_start();
    line.starts_with("*H**")
        || line.starts_with("*S**")
        || line.starts_with("DB:")
        || line.starts_with("T L DB ")
}

pub(super) fn is_row(line: &str) -> bool {
    row_start(without_number(line)).is_some()
}

/// The type and level of a table row, and the rest of it from the short name on.
fn row_start(line: &str) -> Option<(char, u8, &str)> {
    let mut words = words(line).peekable();
    let kind = words
        .next_if(|(_, word)| matches!(word.as_bytes(), [b'A'..=b'Z']))
        .map_or(' ', |(_, it)| letter(it, 0));
    let ((_, level), (at, short), (_, long)) = (words.next()?, words.next()?, words.next()?);
    let is_name =
        |word: &str| word.starts_with(|c: char| c.is_alphabetic() || c == '#') && !word.contains(',');
    let &[level @ b'1'..=b'9'] = level.as_bytes() else { return None };
    (short.len() == 2 && is_name(short) && is_name(long)).then(|| (kind, level - b'0', &line[at..]))
}

pub(super) fn read(text: &str) -> Result<Ddm, FdtError> {
    let mut reader = Reader {
        ddm: Ddm { parameters: FileParameters::default(), rows: Vec::new(), warnings: Vec::new() },
        columns: Columns::USUAL,
        database_type: None,
        has_sql_types: false,
        in_sources: false,
    };
    if lines(text).any(|(_, line)| line.starts_with("*S**") || line.starts_with("*H**")) {
        reader.systrans(text)?;
    } else {
        for (line, text) in lines(text) {
            reader.table_line(line, without_number(text)).map_err(|cause| FdtError::new(line, cause))?;
        }
    }
    match reader.database_type.as_deref().or(reader.has_sql_types.then_some("SQL")) {
        None | Some("ADABAS" | "ADA" | "ADA2") if reader.ddm.rows.is_empty() => {
            Err(FdtError::new(0, "there is no DDM with fields in this text"))
        }
        None | Some("ADABAS" | "ADA" | "ADA2") => Ok(reader.ddm),
        Some("SQL" | "DB2") => {
            Err(FdtError::new(0, "this is an SQL DDM: it describes an SQL table, not an Adabas file"))
        }
        Some(other) => Err(FdtError::new(0, format!("this is a DDM of type {other}, not of an Adabas file"))),
    }
}

struct Reader {
    ddm: Ddm,
    columns: Columns,
    database_type: Option<String>,
    has_sql_types: bool,
    /// Whether the comments of the last row have begun to list its source fields.
    in_sources: bool,
}

impl Reader {
    fn table_line(&mut self, line: usize, text: &str) -> Result<(), String> {
        let trimmed = text.trim();
        if let Some(heading) = trimmed.strip_prefix("DB:") {
            self.heading(heading);
        } else if let Some(kind) = trimmed.strip_prefix("TYPE:") {
            self.database_type = kind.split_whitespace().next().map(str::to_ascii_uppercase);
        } else if let Some(columns) = Columns::from_dashes(text) {
            self.columns = columns;
        } else if let Some((kind, level, text)) = row_start(text) {
            let Columns([format, mut suppression, mut descriptor]) = self.columns;
            let dynamic = cell(text, format + 1, format + 12).trim_start_matches('(').starts_with("DYNAMIC");
            if dynamic && letter(text, suppression - 1) != ' ' {
                // The word is wider than its column, and pushes the rest to the right.
                let end = (suppression..).find(|at| letter(text, *at) == ' ').unwrap_or(suppression);
                (suppression, descriptor) = (end + 1, end + 1 + descriptor - suppression);
            }
            let length = if dynamic { "" } else { cell(text, format + 1, suppression) };
            let names = (cell(text, 0, 2), cell(text, 2, format));
            let letters = [kind, letter(text, format), letter(text, suppression), letter(text, descriptor)];
            self.row(line, level, names, length.split_once(['.', ',']).unwrap_or((length, "")), letters)?;
        } else {
            self.attachment(trimmed);
        }
        Ok(())
    }

    /// Reads `012 FILE: 042  - STAFF`.
    fn heading(&mut self, text: &str) {
        let Some((database, rest)) = text.split_once("FILE:") else { return };
        let (file, name) = rest.split_once('-').unwrap_or((rest, ""));
        self.locate(database, file);
        let name =
            name.split_whitespace().next().filter(|_| !name.trim_start().starts_with("DEFAULT SEQUENCE"));
        self.ddm.parameters.name = name.map(Into::into);
    }

    fn locate(&mut self, database: &str, file: &str) {
        self.ddm.parameters.database = database.trim().parse().ok().filter(|id| *id > 0);
        self.ddm.parameters.file = file.trim().parse().ok().and_then(FileNumber::new);
    }

    /// An export holds Natural objects of any type, each led by a `*C**` line. The first DDM counts.
    fn systrans(&mut self, text: &str) -> Result<(), FdtError> {
        let mut wanted = true;
        for (line, text) in lines(text) {
            if text.starts_with("*C**") {
                let (name, is_ddm) = (cell(text, 44, 76), letter(text, 76) == 'V');
                wanted = is_ddm && self.ddm.rows.is_empty();
                if wanted {
                    self.ddm.parameters.name = Some(name.to_owned());
                } else if is_ddm {
                    self.ddm
                        .warnings
                        .push(Warning::new(line, format!("only the first DDM is read, not {name}")));
                }
            } else if wanted && text.starts_with("*D04") {
                self.locate(cell(text, 4, 9), cell(text, 9, 14));
            } else if let Some(text) = text.strip_prefix("*S**").map(without_number).filter(|_| wanted) {
                if let [kind @ (b' ' | b'A'..=b'Z'), level @ b'1'..=b'9', ..] = text.as_bytes() {
                    let names = (cell(text, 2, 4), cell(text, 4, 36));
                    let letters = [char::from(*kind), letter(text, 36), letter(text, 41), letter(text, 42)];
                    self.row(line, level - b'0', names, (cell(text, 37, 40), cell(text, 40, 41)), letters)
                        .map_err(|cause| FdtError::new(line, cause))?;
                } else {
                    self.attachment(text.trim());
                }
            }
        }
        Ok(())
    }

    fn row(
        &mut self,
        line: usize,
        level: u8,
        (short, long): (&str, &str),
        (digits, decimals): (&str, &str),
        [kind, format, suppression, descriptor]: [char; 4],
    ) -> Result<(), String> {
        self.in_sources = false;
        self.ddm.rows.push(Row {
            line,
            kind,
            level,
            short: short.to_owned(),
            long: long.to_owned(),
            format,
            digits: if digits.is_empty() { 0 } else { number(digits, "length")? },
            decimals: if decimals.is_empty() { 0 } else { number(decimals, "decimal places")? },
            suppression,
            descriptor,
            options: Options::NONE,
            sources: Vec::new(),
        });
        Ok(())
    }

    /// A comment or an extra line that belongs to the row above, or else a page heading.
    fn attachment(&mut self, text: &str) {
        let comment = text.strip_prefix('*').map(str::trim);
        self.has_sql_types |= comment.unwrap_or(text).starts_with("SQLTYPE=");
        let Some(row) = self.ddm.rows.last_mut() else { return };
        if let Some(comment) = comment {
            let source = source_field(comment).filter(|_| self.in_sources);
            self.in_sources = source.is_some() || comment.contains("SOURCE FIELD");
            row.sources.extend(source);
        } else if text == "DY" {
            row.digits = 0;
        } else if let Some(length) = text.strip_prefix("LE=") {
            row.digits = length.trim().parse().unwrap_or(row.digits);
        } else if let Some(list) = text.strip_prefix("OPTIONS=") {
            let named = list.split([',', ' ']).filter_map(Options::from_keyword);
            named.for_each(|option| {
                row.options |= option & (Options::LA | Options::LB | Options::NB | Options::NV)
            });
        }
    }
}

/// Reads `NAME(1-8)`, or for a phonetic descriptor a bare `NAME`.
fn source_field(text: &str) -> Option<(String, Option<(u16, u16)>)> {
    let Some((name, range)) = text.strip_suffix(')').and_then(|text| text.split_once('(')) else {
        return (!text.is_empty() && !text.contains(' ')).then(|| (text.to_owned(), None));
    };
    let (from, to) = range.split_once(['-', ',', ':'])?;
    Some((name.trim().to_owned(), Some((from.trim().parse().ok()?, to.trim().parse().ok()?))))
}
