//! `nucleus security`, on a stopped database and on a running one.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use adalnkx::Connection;
use nucleus::typed::{Client, Record, file};
use nucleus::{Fdt, Options};

use super::response;

/// A child that does not outlive a failed test.
struct Serving(Child);

impl Drop for Serving {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn nucleus(folder: &Path, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_nucleus"));
    command.current_dir(folder).args(line.split(' ')).stdin(Stdio::piped()).stdout(Stdio::piped());
    command
}

/// Standard output, or after a failure standard error.
fn security(folder: &Path, action: &str, input: &str) -> Result<String, String> {
    let mut child = nucleus(folder, &format!("security db {action}")).stderr(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

#[test]
fn passwords_are_managed_while_the_database_runs_and_reach_no_message() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let database = Options::new().set("LOGSEGMENT", "64K").create(folder.join("db")).unwrap();
    database.define(11, Fdt::parse("1,AA,4,A \n 1,AS,4,A").unwrap()).unwrap();
    let mut client = database.client();
    let isn = client.store(11, &Record::new().with("AA", "OPEN").with("AS", "HUSH")).unwrap();
    client.commit().and_then(|_| client.close()).unwrap();
    database.close().unwrap();

    let run = |action: &str| security(folder, action, "");
    security(folder, "password payroll", "Pa55-one\r\n").unwrap();
    for action in [
        "permit payroll 11 --read 5 --update 0",
        "protect 11 --field AS --read 5 --update 6",
        "priority NIGHT 3",
    ] {
        run(action).unwrap();
    }
    let listed = "password payroll\n  file 11: read 5, update 0\nfile 11: read 0, update 0\n  field AS: read 5, update 6\n";
    assert_eq!(run("list").unwrap(), format!("{listed}user ID NIGHT: priority 3\n"));
    assert!(security(folder, "password long", "nine byte\n").unwrap_err().contains("1 to 8 bytes"));
    for (action, cause) in [
        ("permit nobody 11 --read 1 --update 1", "no password is named nobody"),
        ("protect 12 --read 1 --update 1", "file 12 is not defined"),
        ("protect 11 --read 16 --update 1", "0 to 15"),
        ("protect 11 --field ZZ --read 1 --update 1", "no field ZZ"),
        ("priority night 1", "capital"),
    ] {
        assert!(run(action).unwrap_err().contains(cause), "{action}");
    }

    let messages = std::fs::File::create(folder.join("messages")).unwrap();
    let serve = nucleus(folder, "serve db --listen 127.0.0.1:0 --log-level trace").stderr(messages).spawn();
    let mut serving = Serving(serve.unwrap());
    let ready = BufReader::new(serving.0.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
    let mut client = Client::new(Connection::connect(&ready.replace("listening on ", "adatcp://")).unwrap());
    let mut read = |password| {
        client.set_password(password).unwrap();
        response(client.read(file(11).fields(["AS"]), isn)).0
    };
    assert_eq!(read("Pa55-one"), 0);
    std::fs::write(folder.join("secret"), "Pa55-two\n").unwrap();
    run("password payroll --from file:secret").unwrap();
    assert_eq!([read("Pa55-one"), read("Pa55-two")], [201, 0]);
    run("revoke payroll 11").unwrap();
    assert_eq!(read("Pa55-two"), 202);
    run("remove payroll").unwrap();
    assert_eq!(read("Pa55-two"), 201);

    drop(serving);
    let messages = std::fs::read_to_string(folder.join("messages")).unwrap();
    assert!(messages.contains("payroll") && !messages.contains("Pa55"), "{messages}");
}
