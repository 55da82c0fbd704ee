//! The keys that a change adds to and removes from inverted lists.
//!
//! ```text
//! entry   descriptor name (2), LEB128 of (key length * 2 + added), key
//! ```

use nucleus_acb::FieldName;

/// Builds and reads [`Change::descriptors`](crate::Change::descriptors).
///
/// ```
/// use nucleus_protect::DescriptorChanges;
///
/// let city = "AJ".parse().unwrap();
/// let mut update = DescriptorChanges::new();
/// update.push(city, false, b"LISBON");
/// update.push(city, true, b"OSLO");
///
/// let mut undo = DescriptorChanges::new();
/// undo.push_inverse(DescriptorChanges::parse(update.as_bytes()).unwrap());
/// assert!(undo.iter().eq([(city, false, &b"OSLO"[..]), (city, true, b"LISBON")]));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DescriptorChanges(Vec<u8>);

impl DescriptorChanges {
    /// An empty list.
    pub fn new() -> Self {
        Self::default()
    }

    /// Empties the list and keeps its memory.
    #[inline]
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Notes that `key` was added to, or removed from, the inverted list of `name`.
    #[inline]
    pub fn push(&mut self, name: FieldName, added: bool, key: &[u8]) {
        self.0.extend_from_slice(&name.bytes());
        let mut word = key.len() << 1 | usize::from(added);
        while word >= 0x80 {
            self.0.push(word as u8 | 0x80);
            word >>= 7;
        }
        self.0.push(word as u8);
        self.0.extend_from_slice(key);
    }

    /// Appends what undoes `entries`: the opposite of each, last first.
    pub fn push_inverse(&mut self, mut entries: DescriptorEntries<'_>) {
        let start = self.0.len();
        self.0.resize(start + entries.0.len(), 0);
        while let (before, Some(_)) = (entries.0, entries.next()) {
            let entry = &mut self.0[start + entries.0.len()..start + before.len()];
            entry.copy_from_slice(&before[..entry.len()]);
            entry[2] ^= 1;
        }
    }

    /// The stored form.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The entries, in the order in which they were pushed.
    #[inline]
    pub fn iter(&self) -> DescriptorEntries<'_> {
        DescriptorEntries(&self.0)
    }

    /// The entries of a stored form, or `None` if `bytes` is not one.
    pub fn parse(bytes: &[u8]) -> Option<DescriptorEntries<'_>> {
        let mut entries = DescriptorEntries(bytes);
        entries.by_ref().for_each(drop);
        entries.0.is_empty().then_some(DescriptorEntries(bytes))
    }
}

/// Yields a descriptor, whether the key was added rather than removed, and the key.
#[derive(Clone, Debug)]
pub struct DescriptorEntries<'a>(&'a [u8]);

impl<'a> Iterator for DescriptorEntries<'a> {
    type Item = (FieldName, bool, &'a [u8]);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (name, mut rest) = self.0.split_first_chunk()?;
        let digits = rest.split_off(..1 + rest.iter().take(4).position(|&byte| byte < 0x80)?)?;
        let word = digits.iter().rfold(0, |word, byte| word << 7 | usize::from(byte & 0x7F));
        let entry = (FieldName::new(*name)?, word & 1 == 1, rest.split_off(..word >> 1)?);
        self.0 = rest;
        Some(entry)
    }
}
