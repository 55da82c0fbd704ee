//! A file, and which of its fields to read.

use nucleus_acb::FileNumber;

/// What a read returns. A bare file number stands for all the file's fields.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct View {
    pub(crate) file: u16,
    pub(crate) fields: Option<Vec<String>>,
}

/// All fields of a file, to be narrowed with [`View::fields`].
pub fn file(number: u16) -> View {
    View { file: number, fields: None }
}

impl View {
    /// Only these: fields, groups, members of periodic groups, sub- and superdescriptors.
    #[must_use]
    pub fn fields<N: Into<String>>(self, names: impl IntoIterator<Item = N>) -> Self {
        Self { fields: Some(names.into_iter().map(Into::into).collect()), ..self }
    }
}

impl From<u16> for View {
    fn from(number: u16) -> Self {
        file(number)
    }
}

impl From<FileNumber> for View {
    fn from(number: FileNumber) -> Self {
        file(number.get())
    }
}

impl From<&View> for View {
    fn from(view: &View) -> Self {
        view.clone()
    }
}
