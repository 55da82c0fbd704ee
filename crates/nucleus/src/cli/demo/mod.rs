//! `nucleus demo`: a tour of real calls on a sample file.

mod staff;
mod stage;

use std::path::{Path, PathBuf};
use std::time::Instant;

use nucleus_acb::Command::{A1, BT, ET, L1, L2, L3, L4, L9, S1};

use self::staff::{FDT, FILE};
use self::stage::{BOLD, CYAN, Call, DIM, Stage};
use super::{Console, Failure, Outcome, Standalone};
use crate::transfer::{DataFormat, LoadOptions};
use crate::{Database, Fdt, FileDefinition, Session};

/// The record that the tour reads and changes.
const ISN: u64 = 42;

/// Load a sample file and take a tour of real calls
#[derive(clap::Args)]
pub(super) struct Demo {
    /// Build the database in this folder, and leave it there
    #[arg(long, value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    keep: Option<PathBuf>,
    /// How many records the sample has
    #[arg(long, value_name = "N", default_value_t = 5000, value_parser = clap::value_parser!(u32).range(100..900_000))]
    records: u32,
}

impl Standalone for Demo {
    fn run(&self, console: &Console) -> Outcome {
        let temporary;
        let folder = match &self.keep {
            Some(folder) => folder,
            None => {
                temporary = tempfile::tempdir().map_err(Failure::about("a temporary folder"))?;
                temporary.path()
            }
        };
        let (stage, database) = (Stage::new(console), Database::create(folder)?);
        let title = stage.paint(BOLD, concat!("Nucleus ", env!("CARGO_PKG_VERSION")));
        stage.say(format_args!("{title}: a tour of the direct-call interface. Every call below is real."))?;
        load(&stage, &database, self.records)?;
        let mut user = database.session();
        read(&stage, &mut user)?;
        change(&stage, &mut user, &mut database.session())?;
        database.close()?;
        restart(&stage, folder)?;
        send_off(&stage, self.keep.as_deref())
    }
}

fn load(stage: &Stage<'_>, database: &Database, records: u32) -> Outcome {
    stage.heading("1. Define a file and load it", "The field definition table (FDT) of file 11, STAFF:")?;
    for (definition, comment) in FDT.lines().filter_map(|line| line.split_once(';')) {
        stage.say(format_args!("  {definition}{}", stage.paint(DIM, format_args!(";{comment}"))))?;
    }
    database.define(FILE, FileDefinition::new(Fdt::parse(FDT)?).name("STAFF"))?;
    let input = staff::json_lines(records);
    let started = Instant::now();
    let loaded = database.load(FILE, input.as_bytes(), LoadOptions::new(DataFormat::JsonLines))?.records;
    let millis = started.elapsed().as_millis();
    stage.say(format_args!("\n  Loaded and indexed {loaded} made-up people in {millis} ms."))
}

fn read(stage: &Stage<'_>, user: &mut Session) -> Outcome {
    let legend = "ID    FIRST-NAME  NAME        CITY        SALARY";
    let person = Call { format: "AA,AB,AJ,AS,6,U.", legend, ..Call::default() };

    stage.heading(
        "2. Read by number",
        "Each record has an ISN. The format buffer says which fields to return, and in what\n\
         form: here the packed salary as six digits, then the counts (C) and values of repeating\n\
         fields, with a blank (1X) between them.",
    )?;
    stage.call(user, L1, Call { isn: ISN, ..person })?;
    let repeating = "AZC,1,U,1X,AZ1-3,4,1X,AQC,1,U,1X,AR1,1X,AT1,4,U,1X,AR2,1X,AT2,4,U.";
    let legend = "LANGUAGE       BONUSES";
    stage.call(user, L1, Call { isn: ISN, format: repeating, legend, ..person })?;

    stage.heading(
        "3. Read in sequence",
        "L2 goes in stored order and L3 in a descriptor's. The command ID keeps the place for\n\
         the next call, and option M fetches a batch at a time.",
    )?;
    stage.call(user, L2, Call { command_id: "PHYS", options: "M", room: 3, ..person })?;
    let by_salary = Call { command_id: "RICH", options: "MD", descriptor: "AS", room: 3, ..person };
    stage.call(user, L3, by_salary)?;

    stage.heading(
        "4. Search",
        "Who lives in Lisbon, speaks Japanese and earns over 60,000? S1 intersects three\n\
         inverted lists, and reads only the first record found.",
    )?;
    stage.call(
        user,
        S1,
        Call { search: "AJ,6,D,AZ,D,AS,5,U,GT.", value: "LisbonJPN60000", room: 8, ..person },
    )?;

    stage.heading("5. Count", "How many speak each language? L9 answers from the inverted list alone.")?;
    let languages = Call { command_id: "LANG", options: "M", descriptor: "AZ", room: 10, ..Call::default() };
    stage.call(user, L9, Call { format: "AZ.", ..languages })
}

fn whereabouts() -> Call<'static> {
    Call { isn: ISN, format: "AB,AJ.", ..Call::default() }
}

fn change(stage: &Stage<'_>, user: &mut Session, other: &mut Session) -> Outcome {
    let move_to = |city| Call { isn: ISN, options: "H", format: "AJ,9.", record: city, ..Call::default() };

    stage.heading(
        "6. Update, and think again",
        "A1 changes the record and holds it, so a second user cannot have it (option R: do\n\
         not wait). BT backs the transaction out.",
    )?;
    stage.call(user, A1, move_to("Atlantis "))?;
    stage.call(user, L1, whereabouts())?;
    stage.call(
        other,
        L4,
        Call { options: "R", remark: "by another user", expected: 145, ..whereabouts() },
    )?;
    stage.call(user, BT, Call { remark: "back out the transaction", ..Call::default() })?;
    stage.call(user, L1, whereabouts())?;

    stage.heading(
        "7. Update for good",
        "When ET returns, the transaction is on disk. No crash can take it back.",
    )?;
    stage.call(user, A1, move_to("Reykjavik"))?;
    stage.call(user, ET, Call { remark: "end the transaction", ..Call::default() })
}

fn restart(stage: &Stage<'_>, folder: &Path) -> Outcome {
    stage.heading("8. Restart and verify", "The database has been closed and opened again.")?;
    let database = Database::open(folder)?;
    stage.call(&mut database.session(), L1, whereabouts())?;
    for found in database.verify(&[])? {
        if let Some(problem) = found.problems.first() {
            return Err(Failure::new(problem));
        }
        let (records, entries) = (found.records, found.entries);
        stage.say(format_args!(
            "\n  Verified: {records} records agree with {entries} inverted-list entries."
        ))?;
    }
    Ok(database.close()?)
}

fn send_off(stage: &Stage<'_>, kept: Option<&Path>) -> Outcome {
    let folder = kept.unwrap_or("staff".as_ref()).display();
    let keep = [(format!("demo --keep {folder}"), "keep this database")];
    let (state, keep) = match kept {
        Some(_) => (format!("The database stays in {folder}."), &keep[..0]),
        None => ("This database was temporary.".into(), &keep[..]),
    };
    let next = [
        (format!("serve {folder}"), "serve it at adatcp://127.0.0.1:60001"),
        (format!("shell {folder}"), "search and change it at a prompt"),
        (format!("unload {folder} {FILE}"), "print its records as JSON Lines"),
        ("--help".into(), "create, define and load your own"),
    ];
    stage.heading("What next", state)?;
    let width = keep.iter().chain(&next).map(|(command, _)| command.chars().count()).max().unwrap_or(0);
    keep.iter().chain(&next).try_for_each(|(command, purpose)| {
        stage.say(format_args!(
            "  {}   {purpose}",
            stage.paint(CYAN, format_args!("nucleus {command:width$}"))
        ))
    })
}
