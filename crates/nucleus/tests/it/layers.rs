//! The command scripts, on the inverted lists of the example.

#[path = "../../examples/memory_lists/lists.rs"]
mod lists;

#[test]
fn the_scripts_pass_with_other_inverted_lists() {
    crate::script::run_all::<lists::MemoryLists>("embedded");
}
