//! The simulation can fail.

use nucleus_simulation::{Sabotage, Scenario};

/// The first complaint about a sabotaged engine, for a seed that the whole engine passes.
fn complaint(sabotage: Sabotage) -> String {
    let scenario = |seed| Scenario::new(seed).crashes(10).steps(16);
    let mut violations = (0..300).filter_map(|seed| scenario(seed).sabotage(sabotage).run().err());
    let violation = violations.next().expect("the sabotage went unnoticed");
    scenario(violation.seed).run().unwrap();
    violation.what
}

#[test]
fn a_removed_log_sync_is_caught() {
    let what = complaint(Sabotage::RemovedLogSync);
    assert!(what.starts_with("after the restart") || what.starts_with("restart fails: PLOG"), "{what}");
}

#[test]
fn a_skipped_undo_is_caught() {
    let what = complaint(Sabotage::SkippedUndo);
    assert!(what.starts_with("after the restart, file"), "{what}");
}

#[test]
fn an_early_root_switch_is_caught() {
    let what = complaint(Sabotage::EarlyRootSwitch);
    assert!(what.contains("DATA1 is damaged at"), "{what}");
}
