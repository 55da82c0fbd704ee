//! `cargo xtask employees DIR`: a real Adabas file through the real binary, with a `kill -9`.
//!
//! Every expected value is worked out from the input.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::path::PathBuf;
use std::process::Command;

use adalnkx::Connection;
use adalnkx::{Client, Isn, Record, field};
use serde_json::Value;

use crate::server::{ANY_PORT, Server, build_nucleus};
use crate::{Result, output, run};

const FILE: u16 = 11;

#[derive(clap::Args)]
pub(crate) struct Employees {
    /// The folder with EMPLOYEES.fdt and EMPLOYEES.jsonl
    #[arg(value_name = "DIR")]
    samples: PathBuf,
}

impl Employees {
    pub(crate) fn run(self) -> Result {
        let (fdt, input) = (self.samples.join("EMPLOYEES.fdt"), self.samples.join("EMPLOYEES.jsonl"));
        let text =
            std::fs::read_to_string(&input).map_err(|error| format!("{}: {error}", input.display()))?;
        let mut expected = by_isn(&text)?;
        let (nucleus, scratch) = (build_nucleus()?, tempfile::tempdir()?);
        let folder = scratch.path().join("database");
        let utility = |name: &str| {
            let mut command = Command::new(&nucleus);
            command.arg(name).arg(&folder);
            command
        };
        run(&mut utility("create"))?;
        run(utility("define").arg(FILE.to_string()).arg(&fdt))?;
        run(utility("load").arg(FILE.to_string()).arg(&input))?;

        let server = Server::start(&nucleus, &folder, ANY_PORT)?;
        let connect = || Connection::connect(&format!("adatcp://{}", server.address)).map(Client::new);
        let (mut committer, mut other) = (connect()?, connect()?);
        check_reads(&mut committer, &expected)?;

        let ends = expected.keys().next().zip(expected.keys().next_back());
        let (&first, &last) =
            ends.filter(|(first, last)| first != last).ok_or("the input needs two records")?;
        // The open update comes first, so that the other user's ET takes it to the disk too.
        other.update(FILE, last, &Record::new().with("AJ", "NOWHERE"))?;
        committer.update(FILE, first, &Record::new().with("AJ", "DARMSTADT"))?;
        committer.commit()?;
        expected.entry(first).or_default()["AJ"] = "DARMSTADT".into();
        drop(server);
        println!("killed the server, with ISN {first} committed and ISN {last} not");

        run(&mut utility("verify"))?;
        let unloaded = by_isn(&output(utility("unload").arg(FILE.to_string()))?)?;
        agree("the number of records unloaded", unloaded.len(), expected.len())?;
        for (found, wanted) in unloaded.iter().zip(&expected) {
            agree("an unloaded record", found, wanted)?;
        }
        println!("unload equals the input plus the committed update");
        Ok(())
    }
}

fn check_reads(client: &mut Client<Connection>, input: &BTreeMap<Isn, Value>) -> Result {
    let mut isns = Vec::new();
    for record in client.read_physical(FILE)? {
        let record = record?;
        let isn = record.isn().ok_or("a record has no ISN")?;
        let wanted = input.get(&isn).and_then(|record| record["AA"].as_str());
        agree("a personnel ID from L2", record["AA"].as_str(), wanted)?;
        isns.push(isn);
    }
    isns.sort_unstable();
    agree("the ISNs from L2", &isns, &input.keys().copied().collect())?;
    println!("L2 returns {} records", isns.len());

    let smiths: Vec<_> =
        input.iter().filter(|(_, record)| record["AE"] == "SMITH").map(|(&isn, _)| isn).collect();
    agree("the ISNs from S1", &client.find_isns(FILE, &field("AE").eq("SMITH"))?, &smiths)?;
    println!("S1 finds {} named SMITH", smiths.len());

    let mut speakers = BTreeMap::<String, u32>::new();
    for record in input.values() {
        let mut languages: Vec<_> =
            record["AZ"].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
        // A record counts once for a value, and an NU descriptor leaves the empty one out.
        languages.sort_unstable();
        languages.dedup();
        for language in languages.into_iter().filter(|language| !language.is_empty()) {
            *speakers.entry(language.into()).or_default() += 1;
        }
    }
    let histogram = client
        .histogram(FILE, "AZ")?
        .map(|entry| entry.map(|entry| (entry.value.as_str().unwrap_or_default().to_owned(), entry.count)));
    let histogram = histogram.collect::<Result<Vec<_>, _>>()?;
    agree("L9 on AZ", &histogram, &speakers.into_iter().collect())?;
    println!("L9 gives the input's counts for {} languages", histogram.len());
    Ok(())
}

fn by_isn(json_lines: &str) -> Result<BTreeMap<Isn, Value>> {
    let entry = |line| {
        let record: Value = serde_json::from_str(line)?;
        let isn = record["ISN"].as_u64().and_then(|isn| Isn::new(isn.try_into().ok()?));
        Ok((isn.ok_or("a line has no ISN")?, record))
    };
    json_lines.lines().map(entry).collect()
}

fn agree<T: PartialEq + Debug>(what: &str, found: T, expected: T) -> Result {
    if found == expected {
        Ok(())
    } else {
        Err(format!("{what}: {found:?}, but expected {expected:?}").into())
    }
}
