//! Passwords, cipher codes and ciphered data: what reaches the disk, and what guessing costs.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use nucleus::typed::{Client, Record, field};
use nucleus::{Clock, Database, Fdt, FileDefinition, Levels, Options, Secret, Session};
use nucleus_blocks::SimDisk;

use super::{ACCOUNTS, Bank, account, response};

const PASSWORD: &str = "Pa55-wrd";
const CODE: &str = "C1ph-cde";

fn define_ciphered(database: &Database) {
    let fdt = Fdt::parse("1,KY,16,A,DE \n 1,TX,16,A \n 1,LO,0,A,LB,NU").unwrap();
    database.define(1, FileDefinition::new(fdt).cipher_code(Secret::new(CODE).unwrap())).unwrap();
}

fn with_code(database: &Database) -> Client<Session> {
    let mut client = database.client();
    client.set_cipher_code(1, CODE).unwrap();
    client
}

/// Its large object has several pieces.
fn record(key: &str, text: &str) -> Record {
    Record::new().with("KY", key).with("TX", text).with("LO", text.repeat(1500))
}

fn add_password(database: &Database) {
    database.set_password("clerks", Secret::new(PASSWORD).unwrap()).unwrap();
    database.permit("clerks", 1, Some(Levels::new(1, 1).unwrap())).unwrap();
    database.protect_file(1, Levels::new(1, 1).unwrap()).unwrap();
}

fn check_folder(folder: &Path) {
    let mode = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(mode(folder), 0o700);
    let mut text = String::new();
    for entry in folder.read_dir().unwrap() {
        let path = entry.unwrap().path();
        assert_eq!(mode(&path), 0o600, "{}", path.display());
        text += &String::from_utf8_lossy(&std::fs::read(path).unwrap());
    }
    for secret in [PASSWORD, CODE, "first secret", "second secret", "third secret"] {
        // The catalog spells bytes in hexadecimal.
        let hex: String = secret.bytes().map(|byte| format!("{byte:02x}")).collect();
        assert!(![secret, &hex, &hex.to_uppercase()].iter().any(|form| text.contains(form)), "{secret}");
    }
    assert!(text.contains("a descriptor"), "descriptor values stay readable");
}

#[test]
fn no_secret_reaches_a_file_and_the_files_are_the_owners() {
    let parent = tempfile::tempdir().unwrap();
    let folder = parent.path().join("database");
    let database = Options::new().background(false).set("LOGSEGMENT", "64K").create(&folder).unwrap();
    define_ciphered(&database);
    add_password(&database);
    let mut client = with_code(&database);
    client.set_password(PASSWORD).unwrap();
    let isn = client.store(1, &record("a descriptor", "first secret")).unwrap();
    client.update(1, isn, &record("a descriptor", "second secret")).unwrap();
    client.commit().unwrap();
    client.update(1, isn, &record("another", "third secret")).unwrap();
    client.backout().unwrap();
    client.commit_with(b"syncs the log").unwrap();
    check_folder(&folder);
    database.close().unwrap();
    check_folder(&folder);
}

#[test]
fn restart_and_backout_need_no_cipher_code() {
    let (disk, options) = (SimDisk::new(1), Options::new().background(false).set("LOGSEGMENT", "64K"));
    let database: Database = options.create_on(disk.shared()).unwrap();
    define_ciphered(&database);
    let mut client = with_code(&database);
    let isns = ["A", "B"].map(|key| client.store(1, &record(key, "kept")).unwrap());
    client.commit().unwrap();
    client.update(1, isns[0], &record("C", "backed out")).unwrap();
    client.delete(1, isns[1]).unwrap();
    client.store(1, &record("D", "backed out")).unwrap();
    database.client().commit_with(b"syncs the log").unwrap();

    let database: Database = options.open_on(disk.power_loss().shared()).unwrap();
    assert_eq!(database.verify(&[]).unwrap()[0].problems, Vec::<String>::new());
    assert_eq!(response(database.client().read(1, isns[0])).0, 200);
    let mut client = with_code(&database);
    assert_eq!(client.find_isns(1, &field("KY").between("A", "B")).unwrap(), isns);
    assert_eq!(client.count(1, &field("KY").gt("B")).unwrap(), 0);
    assert_eq!(client.find_isns(1, &field("TX").eq("kept")).unwrap(), isns);
    for isn in isns {
        let mut text = Vec::new();
        client.read_lob(1, isn, "LO", &mut text).unwrap();
        assert_eq!(text, b"kept".repeat(1500));
    }
}

#[test]
fn wrong_guesses_are_slowed_over_all_sessions_and_a_shown_password_is_not_checked_again() {
    let bank = Bank::new(1, Options::new());
    add_password(&bank.database);
    let with_password = |password: &str| {
        let mut client = bank.database.client();
        client.set_password(password).unwrap();
        client
    };
    // The test clock moves by just what the nucleus pauses.
    let read = |client: &mut Client<Session>| {
        let before = bank.clock.nanos();
        (response(client.read(ACCOUNTS, account(0))).0, (bank.clock.nanos() - before) / 1_000_000)
    };
    let mut clerk = with_password(PASSWORD);
    assert_eq!(read(&mut clerk), (0, 0));
    let guesses = ["A", "B", "C", "D", "E", "F"].map(|guess| read(&mut with_password(guess)));
    assert_eq!(guesses, [0, 0, 0, 25, 50, 100].map(|millis| (201, millis)));
    assert_eq!(read(&mut clerk), (0, 0));
    // A right guess is as slow, or its speed would give it away.
    assert_eq!(read(&mut with_password(PASSWORD)), (0, 200));
    bank.pass_seconds(61);
    assert_eq!(["G", "H"].map(|guess| read(&mut with_password(guess))), [(201, 0); 2]);
}
