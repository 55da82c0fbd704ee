//! Reads the `X` layout of LF, as a client does.

use nucleus_acb::{Architecture, ByteOrder, CodePage, FieldName, FileNumber};

use super::{
    ACTIONS, COLLATION_2, COLLATION_EXIT, COLLATION_KEY_LEN, DERIVED_1, FIELD_1, FIELD_2, FIELD_EXTRAS,
    FOREIGN_SIDE, HEADER_LEN, NOT_HE,
};
use crate::fdt::{Draft, Entry, parse};
use crate::{
    DateTimeMask, Derived, DerivedKind, Fdt, FdtError, FieldType, Format, Options, Parent, Part, Reference,
    SystemField,
};

/// The FDT in a reply of layout `X`, and the time of its last change in microseconds since 1970.
///
/// The reply has no long names, decimal places or attributes. An error's line is the number of the entry.
pub fn decode(reply: &[u8], architecture: Architecture) -> Result<(Fdt, i64), FdtError> {
    let (order, page) = (architecture.byte_order, CodePage::default_for(architecture.charset));
    let cut_short = |number| FdtError::new(number, "the reply of LF is cut short");
    let (header, mut rest) = reply.split_at_checked(HEADER_LEN).ok_or_else(|| cut_short(0))?;
    let mut draft = Draft::default();
    for number in 1..=usize::from(order.read_u16(&header[6..8])) {
        let split = rest.get(1).and_then(|length| rest.split_at_checked(usize::from(*length)));
        let (bytes, later) = split.ok_or_else(|| cut_short(number))?;
        rest = later;
        let reader = Reader { bytes, order, page };
        if !reader.is_primary_side() {
            let entry = reader
                .entry()
                .ok_or_else(|| FdtError::new(number, "the entry in the reply of LF is not valid"))?;
            draft.entries.push((number, entry));
        }
    }
    Ok((draft.resolve()?, order.read_u64(&header[8..]) as i64))
}

struct Reader<'a> {
    bytes: &'a [u8],
    order: ByteOrder,
    page: CodePage,
}

impl Reader<'_> {
    fn byte(&self, at: usize) -> Option<u8> {
        self.bytes.get(at).copied()
    }

    fn letter(&self, at: usize) -> Option<u8> {
        Some(self.page.to_latin1(self.byte(at)?))
    }

    fn u16(&self, at: usize) -> Option<u16> {
        Some(self.order.read_u16(self.bytes.get(at..at + 2)?))
    }

    fn u32(&self, at: usize) -> Option<u32> {
        Some(self.order.read_u32(self.bytes.get(at..at + 4)?))
    }

    fn name(&self, at: usize) -> Option<FieldName> {
        FieldName::new([self.letter(at)?, self.letter(at + 1)?])
    }

    fn parent(&self, at: usize) -> Option<Parent> {
        Some(Parent { name: self.name(at)?, index: 0 })
    }

    /// The item whose place in `all`, from 1, is at `at`; 0 stands for none.
    fn numbered<T: Copy>(&self, at: usize, all: &[T]) -> Option<Option<T>> {
        self.byte(at)?
            .checked_sub(1)
            .map_or(Some(None), |place| all.get(usize::from(place)).copied().map(Some))
    }

    /// A constraint belongs to the FDT of the referring file, though Adabas shows it in both.
    fn is_primary_side(&self) -> bool {
        self.letter(0) == Some(b'R') && self.byte(12).is_some_and(|side| side != FOREIGN_SIDE)
    }

    fn entry(&self) -> Option<Entry> {
        let name = self.name(2)?;
        match self.letter(0)? {
            b'F' => self.field(name),
            b'R' => {
                let reference = Reference {
                    foreign_key: self.parent(10)?,
                    primary_file: FileNumber::new(self.u32(4)?.try_into().ok()?)?,
                    primary_key: self.name(8)?,
                    on_update: *ACTIONS.get(usize::from(self.byte(13)?))?,
                    on_delete: *ACTIONS.get(usize::from(self.byte(14)?))?,
                };
                let ty = FieldType::new(Format::Alpha, 0);
                Some(Entry::Derived(Derived::new(name, DerivedKind::Referential(reference), ty)))
            }
            letter => self.descriptor(letter, name).map(Entry::Derived),
        }
    }

    fn field(&self, name: FieldName) -> Option<Entry> {
        let (first, level) = (FIELD_1.options(self.byte(5)?), self.byte(7)?);
        if matches!(self.letter(4)?, b' ' | 0) {
            return Some(Entry::group(name, level, level == 1 && first.has(Options::PE)));
        }
        let options =
            first.without(Options::PE) | FIELD_2.options(self.byte(6)?) | FIELD_EXTRAS.options(self.byte(9)?);
        let mut ty =
            FieldType::new(Format::from_keyword(&[self.letter(4)?])?, self.u32(12)?).with_options(options);
        ty.mask = self.numbered(8, DateTimeMask::ALL)?;
        let mut entry = Entry::field(name, level, ty);
        if let Entry::Field(field) = &mut entry {
            field.system = self.numbered(10, SystemField::ALL)?;
        }
        Some(entry)
    }

    fn descriptor(&self, letter: u8, name: FieldName) -> Option<Derived> {
        let format = Format::from_keyword(&[self.letter(4)?])?;
        let stated = DERIVED_1.options(self.byte(5)?);
        let own = stated.without(Options::NU | Options::MU | Options::PE);
        let mut options = match letter {
            b'P' => Options::DE,
            b'H' => stated | Options::DE,
            b'C' => own | Options::DE,
            _ => own,
        };
        let kind = match letter {
            b'S' | b'T' => {
                let part = |at| {
                    Some(Part { parent: self.parent(at)?, from: self.u16(at + 2)?, to: self.u16(at + 4)? })
                };
                parse::composite(
                    (0..usize::from(self.byte(9)?)).map(|n| part(10 + 6 * n)).collect::<Option<_>>()?,
                )
            }
            b'P' => DerivedKind::Phonetic(self.parent(10)?),
            b'H' => {
                let parents = (0..usize::from(self.byte(11)?))
                    .map(|n| self.parent(12 + 2 * n))
                    .collect::<Option<_>>()?;
                DerivedKind::Hyper { exit: self.byte(8)?, parents }
            }
            b'C' => {
                options |= COLLATION_2.options(self.byte(12)?);
                if self.byte(5)? & NOT_HE == 0 {
                    options |= Options::HE;
                }
                let text = self.bytes.get(14..14 + usize::from(self.byte(13)?))?;
                let text: String =
                    text.iter().take_while(|byte| **byte != 0).map(|byte| self.page.to_char(*byte)).collect();
                let text = if self.byte(12)? & COLLATION_EXIT == 0 { text } else { format!("EXIT={text}") };
                let parent = self.name(8)?;
                let attributes = parse::items(&text).into_iter().filter(|item| !item.is_empty());
                parse::collation(&[parent.as_str()].into_iter().chain(attributes).collect::<Vec<_>>()).ok()?
            }
            _ => return None,
        };
        let stated_format = matches!(kind, DerivedKind::Super(_)).then_some(format);
        let format = if letter == b'P' { Format::Alpha } else { format };
        let length = match self.u16(6)? {
            COLLATION_KEY_LEN if letter == b'C' => 0,
            length => length,
        };
        let ty = FieldType::new(format, length.into()).with_options(options);
        Some(Derived { stated_format, ..Derived::new(name, kind, ty) })
    }
}
