//! The command scripts, on the inverted lists of the example.

#[path = "../../examples/memory_lists/lists.rs"]
mod lists;

#[test]
fn the_scripts_pass_with_other_inverted_lists() {
    // Control block, dialect and architecture make no difference to a list.
    crate::script::run_all::<lists::MemoryLists>("embedded", 1);
}
