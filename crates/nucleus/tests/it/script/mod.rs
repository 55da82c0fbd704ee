//! Runs the scripts in `tests/scripts`, whose README describes their language.

mod call;
mod parse;
mod value;
mod world;

use std::path::{Path, PathBuf};

use nucleus::layers::{Layers, Standard};

use self::parse::Case;
use self::world::World;

/// A mistake in a script, or an answer that differs from the script's.
type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// One way to run a case. The words are also the guards of lines.
#[derive(Clone, Copy, Debug)]
struct Mode<'a> {
    block: &'a str,
    link: &'a str,
    dialect: &'a str,
    architecture: &'a str,
}

impl Mode<'_> {
    fn has(&self, word: &str) -> bool {
        [self.block, self.link, self.dialect, self.architecture].contains(&word)
    }
}

#[test]
fn embedded() {
    run_all::<Standard>("embedded", usize::MAX);
}

#[test]
fn over_tcp() {
    run_all::<Standard>("tcp", usize::MAX);
}

#[test]
fn each_kind_of_wrong_expectation_is_reported() {
    let wrong = [
        "L1 isn=2 fb=\"AA.\"",
        "L1 isn=1 fb=\"ZZ.\" => rsp=41/5",
        "L1 isn=1 fb=\"ZZ.\" => rsp=41/4 field=AA",
        "L1 isn=1 fb=\"AA.\" => rb=\"AC\"",
        "L1 isn=1 fb=\"AA.\" => rb=\"A\"",
        "L1 isn=1 fb=\"AA.\" => rb=\"ABC\"...",
        "L1 isn=1 fb=\"AA.\" => rb=same",
        "L1 isn=1 fb=\"AA.\" => isn!=1",
        "L1 op2=I fb=\"AA.\" => isn=same",
        "L1 isn=1 fb=\"AA.\" => ins=1",
        "L1 isn=1 fb=\"AA.\" => waits",
        "refresh 9",
        "checkpoint => refused \"no\"",
    ];
    let folder = tempfile::tempdir().unwrap();
    let script = format!("define 1 \"1,AA,2,A\"\nN1 fb=\"AA.\" rb=\"AB\"\n{}", wrong.join("\n"));
    std::fs::write(folder.path().join("wrong"), script).unwrap();
    let case = &parse::cases(folder.path(), "wrong")[0];
    for mode in modes(case, "embedded") {
        let report = run::<Standard>(case, mode).unwrap();
        assert_eq!(report.lines().skip(1).count(), wrong.len(), "{report}");
    }
}

/// Runs every script on a database of these layers, over the link `embedded` or `tcp`.
pub(crate) fn run_all<L: Layers>(link: &str, most_modes: usize) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scripts");
    let filter = std::env::var("SCRIPT").unwrap_or_default();
    let (mut selected, mut failures) = (0, Vec::new());
    for path in scripts_in(&root) {
        let name = path.strip_prefix(&root).unwrap().to_str().unwrap();
        for case in parse::cases(&root, name).into_iter().filter(|case| case.name.contains(&filter)) {
            selected += 1;
            // Later modes would mostly repeat the first one's complaints.
            failures.extend(
                modes(&case, link).into_iter().take(most_modes).find_map(|mode| run::<L>(&case, mode)),
            );
        }
    }
    assert!(selected > 0, "no script matches {filter:?}");
    assert!(failures.is_empty(), "{} of {selected} cases failed\n\n{}", failures.len(), failures.join("\n"));
}

fn scripts_in(folder: &Path) -> Vec<PathBuf> {
    let mut scripts = Vec::new();
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            scripts.extend(scripts_in(&path));
        } else if path.extension().is_some_and(|extension| extension == "script") {
            scripts.push(path);
        }
    }
    scripts.sort();
    scripts
}

fn modes<'a>(case: &'a Case, link: &'a str) -> Vec<Mode<'a>> {
    let only = case.setting("only").unwrap_or_default();
    let mut modes = Vec::new();
    for dialect in case.setting("dialects").unwrap_or(vec!["open"]) {
        for architecture in case.setting("architectures").unwrap_or(vec!["native"]) {
            modes.extend(["acbx", "acb"].map(|block| Mode { block, link, dialect, architecture }));
        }
    }
    modes.retain(|mode| only.iter().all(|word| mode.has(word)));
    if link == "tcp" && modes.len() > 2 {
        // The first and the last differ in all that the link can see.
        modes.drain(1..modes.len() - 1);
    }
    modes
}

/// What went wrong, if anything did.
fn run<L: Layers>(case: &Case, mode: Mode<'_>) -> Option<String> {
    let mut world = World::<L>::new(mode);
    let mut report = String::new();
    for line in case.lines.iter().filter(|line| line.guards.iter().all(|guard| mode.has(guard))) {
        if let Err(error) = world.step(line) {
            report += &format!("  {}: {error}\n", line.place);
        }
    }
    if let Err(error) = world.finish() {
        report += &format!("  at the end: {error}\n");
    }
    let Mode { block, link, dialect, architecture } = mode;
    (!report.is_empty())
        .then(|| format!("{} ({block}, {link}, {dialect}, {architecture})\n{report}", case.name))
}
