//! The changes to a file while a utility copies from it, so that the copy can catch up at the end.

use nucleus_acb::Isn;
use nucleus_protect::{Area, Change};

/// What a copy needs to know of one change. The new image is in the file.
pub(crate) struct Touch {
    pub(crate) area: Area,
    pub(crate) isn: Isn,
    pub(crate) before: Option<Box<[u8]>>,
    pub(crate) descriptors: Box<[u8]>,
}

pub(crate) struct Trail {
    /// Oldest first; `None` once they have outgrown the room.
    pub(crate) touches: Option<Vec<Touch>>,
    room_bytes: u64,
}

impl Trail {
    pub(crate) fn new(room_bytes: u64) -> Self {
        Self { touches: Some(Vec::new()), room_bytes }
    }

    #[cold]
    pub(super) fn note(&mut self, change: &Change<'_>) {
        let Change { area, isn, before, descriptors, .. } = *change;
        let before = before.filter(|_| area == Area::Data);
        let bytes = size_of::<Touch>() + before.map_or(0, <[u8]>::len) + descriptors.len();
        match (&mut self.touches, self.room_bytes.checked_sub(bytes as u64)) {
            (Some(touches), Some(left)) => {
                self.room_bytes = left;
                touches.push(Touch {
                    area,
                    isn,
                    before: before.map(Into::into),
                    descriptors: descriptors.into(),
                });
            }
            _ => self.touches = None,
        }
    }
}
