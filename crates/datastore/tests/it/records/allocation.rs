//! Once warm, plans and the editor leave the allocator alone.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use nucleus_datastore::RecordEditor;

use super::{Record, bytes};

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every request goes unchanged to the system's allocator, and the counter itself never allocates.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises are the ones that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: `pointer` came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn reads_and_updates_allocate_only_the_first_time() {
    let mut record = Record::isn_one().with("L1(9000,1).", "'x'");
    let reads =
        ["AC,GA.", "MFC,MF1-N,GB1-N,CB1-N(1-N),NFS,NF,LX,L1L,L1(7990,20).", "(AB>0)DA,4,P,E(NATDATE)."]
            .map(|format| record.read_plan(format).expect("sound"));
    let updates = [("AC,2,AB.", "'OK' 01 2C"), ("NF,NFS,MFN,BC3,0.", "01 00 00 00 'NEW' 02 'Z'")]
        .map(|(format, buffer)| (record.update_plan(format).expect("sound"), bytes(buffer)));
    let (old, mut editor, mut new, mut out) =
        (record.stored().to_vec(), RecordEditor::new(), Vec::new(), [0; 500]);
    let mut round = || {
        let before = ALLOCATIONS.get();
        for plan in &reads {
            plan.read(&old, &record.lobs, None, &mut out).expect("sound");
        }
        for (plan, buffer) in &updates {
            editor.load(&record.layout, Some(&old)).expect("sound");
            plan.apply(&mut editor, buffer, &mut record.lobs, None).expect("sound");
            editor.finish(&record.layout, &mut record.lobs, &mut new).expect("sound");
        }
        ALLOCATIONS.get() - before
    };
    assert!(round() > 0);
    // Pooled buffers may trade roles once before all have their full size.
    round();
    assert_eq!(round(), 0);
}
