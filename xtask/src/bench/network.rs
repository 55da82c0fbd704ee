//! Eight clients over loopback: Nucleus's server against PostgreSQL under pgbench, on pgbench's own tables.

use std::fmt::Write as _;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command as Process, Stdio};
use std::time::{Duration, Instant};

use adalnkx::Connection;
use fastrand::Rng;
use nucleus::acb::{Buffer, BufferKind, Command};
use nucleus::server::Server;
use nucleus::transfer::{DataFormat, LoadOptions};
use nucleus::typed::Value;
use nucleus::{Database, Fdt};

use super::Result;
use super::adabas::{call, control_block, end_transaction};
use super::report::{Report, Unit, Work, work};

const SELECT: Work = work("TCP, 8 clients, read by key", "pgbench -S", 1.5, 2.5);
const TRANSFER: Work = work("TCP, 8 clients, the TPC-B transaction", "pgbench", 2.0, 4.0);

const CLIENTS: u64 = 8;
const BINARIES: &str = "/usr/lib/postgresql/15/bin";
/// File numbers, with the records that each has for one branch.
const BALANCES: [(u16, u32); 3] = [(1, 100_000), (2, 10), (3, 1)];
const HISTORY: u16 = 4;

/// A PostgreSQL server of our own, stopped on drop.
struct Postgres {
    folder: PathBuf,
    port: u16,
    /// PostgreSQL refuses to run as root.
    unprivileged: bool,
}

impl Postgres {
    const NOBODY: u32 = 65_534;

    fn start(folder: &Path, branches: u32) -> Result<Self> {
        use std::os::unix::fs::{MetadataExt, PermissionsExt};
        let port = std::net::TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
        let postgres =
            Self { folder: folder.join("postgres"), port, unprivileged: folder.metadata()?.uid() == 0 };
        std::fs::create_dir(&postgres.folder)?;
        if postgres.unprivileged {
            std::fs::set_permissions(folder, std::fs::Permissions::from_mode(0o755))?;
            std::os::unix::fs::chown(&postgres.folder, Some(Self::NOBODY), Some(Self::NOBODY))?;
        }
        postgres.run("initdb", &["--auth=trust", "--username=bench", "--no-sync"])?;
        let settings = format!(
            "-p {port} -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c shared_buffers=1GB -c max_wal_size=4GB"
        );
        postgres.run("pg_ctl", &["start", "--wait", "--log=log", "-o", &settings])?;
        postgres.run("pgbench", &["--initialize", "--quiet", &format!("--scale={branches}")])?;
        postgres.run("psql", &["--command=CHECKPOINT"])?;
        Ok(postgres)
    }

    fn run(&self, program: &str, arguments: &[&str]) -> Result<String> {
        let mut process = Process::new(Path::new(BINARIES).join(program));
        process.args(arguments).current_dir(&self.folder).stdin(Stdio::null()).env_clear();
        process.env("PGDATA", &self.folder).env("PGHOST", "127.0.0.1").env("PGPORT", self.port.to_string());
        process.env("PGUSER", "bench").env("PGDATABASE", "postgres");
        if self.unprivileged {
            process.uid(Self::NOBODY).gid(Self::NOBODY);
        }
        let output = process
            .output()
            .map_err(|error| format!("{BINARIES}/{program}: {error}; install postgresql-15"))?;
        match output.status.success() {
            true => Ok(String::from_utf8(output.stdout)?),
            false => Err(format!("{program}: {}", String::from_utf8_lossy(&output.stderr)).into()),
        }
    }

    /// Nanoseconds for each transaction.
    fn measure(&self, script: &str, seconds: u64) -> Result<f64> {
        let jobs = std::thread::available_parallelism()?.get().min(CLIENTS as usize);
        let arguments = format!("--no-vacuum -M prepared -b {script} -c {CLIENTS} -j {jobs} -T {seconds}");
        let output = self.run("pgbench", &arguments.split(' ').collect::<Vec<_>>())?;
        let rate = output
            .split("tps = ")
            .nth(1)
            .and_then(|rest| rest.split(' ').next())
            .ok_or("pgbench gave no rate")?;
        Ok(1e9 / rate.parse::<f64>()?)
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = self.run("pg_ctl", &["stop", "--mode=immediate"]);
    }
}

fn define(database: &Database, branches: u32) -> Result {
    for (file, per_branch) in BALANCES {
        database.define(file, Fdt::parse("1,ID,4,F,DE,UQ \n 1,BR,4,F \n 1,BA,4,F \n 1,FL,84,A,FI")?)?;
        let mut csv = String::from("ID,BR\n");
        for number in 0..branches * per_branch {
            writeln!(csv, "{},{}", number + 1, number / per_branch + 1)?;
        }
        database.load(file, csv.as_bytes(), LoadOptions::new(DataFormat::Csv))?;
    }
    let history = "1,AC,4,F \n 1,TE,4,F \n 1,BR,4,F \n 1,DL,4,F \n 1,TM,8,F,SY=TIME,DT=E(XTIMESTAMP)";
    Ok(database.define(HISTORY, Fdt::parse(history)?)?)
}

/// Finds a record by its key, and returns its ISN and balance.
fn find(link: &mut Connection, command: Command, file: u16, key: u32) -> Result<(u64, i32)> {
    let (mut acbx, mut balance, key) =
        (control_block(command, file, b"    ", b"  "), [0; 4], key.to_ne_bytes());
    let mut buffers = [
        Buffer::input(BufferKind::Format, b"BA."),
        Buffer::output(BufferKind::Record, &mut balance),
        Buffer::input(BufferKind::Search, b"ID."),
        Buffer::input(BufferKind::Value, &key),
    ];
    call(link, &mut acbx, &mut buffers)?;
    if acbx.isn_quantity == 1 {
        Ok((acbx.isn, i32::from_ne_bytes(balance)))
    } else {
        Err("a key is missing".into())
    }
}

fn write(
    link: &mut Connection,
    command: Command,
    (file, isn): (u16, u64),
    format: &[u8],
    record: &[u8],
) -> Result {
    let mut acbx = control_block(command, file, b"    ", b"  ");
    acbx.isn = isn;
    call(
        link,
        &mut acbx,
        &mut [Buffer::input(BufferKind::Format, format), Buffer::input(BufferKind::Record, record)],
    )
    .map(drop)
}

/// Adabas has no "add to a field": each balance is read with a hold and written back.
fn transfer(link: &mut Connection, rng: &mut Rng, branches: u32) -> Result {
    let (delta, keys) =
        (rng.i32(-5000..=5000), BALANCES.map(|(_, per_branch)| rng.u32(1..=branches * per_branch)));
    let entry = [keys.map(u32::to_ne_bytes).as_flattened(), &delta.to_ne_bytes()].concat();
    write(link, Command::N1, (HISTORY, 0), b"AC,TE,BR,DL.", &entry)?;
    for ((file, _), key) in BALANCES.into_iter().zip(keys) {
        let (isn, balance) = find(link, Command::S4, file, key)?;
        write(link, Command::A1, (file, isn), b"BA.", &(balance + delta).to_ne_bytes())?;
    }
    end_transaction(link)
}

/// Nanoseconds for each transaction of all clients together.
fn measure(
    url: &str,
    seconds: u64,
    transaction: impl Fn(&mut Connection, &mut Rng) -> Result + Sync,
) -> Result<f64> {
    let links = (0..CLIENTS).map(|_| Connection::connect(url)).collect::<std::result::Result<Vec<_>, _>>()?;
    let started = Instant::now();
    let client = |mut link| {
        let (mut rng, mut count) = (Rng::new(), 0);
        while started.elapsed() < Duration::from_secs(seconds) {
            transaction(&mut link, &mut rng)?;
            count += 1;
        }
        <Result<_>>::Ok(count)
    };
    let count: Result<u64> = std::thread::scope(|scope| {
        let clients: Vec<_> = links.into_iter().map(|link| scope.spawn(|| client(link))).collect();
        clients.into_iter().map(|client| client.join().map_err(|_| "a client panicked")?).sum()
    });
    Ok(started.elapsed().as_nanos() as f64 / count? as f64)
}

/// Every transfer adds the same amount to an account, a teller, a branch and the history.
fn check_books(database: &Database) -> Result {
    let mut client = database.client();
    let mut total = |file, name| -> Result<i128> {
        let amounts = client.read_physical(nucleus::typed::file(file).fields([name]))?;
        amounts
            .map(|record| Ok(record?.get(name).and_then(Value::as_integer::<i128>).unwrap_or_default()))
            .sum()
    };
    let totals = [total(1, "BA")?, total(2, "BA")?, total(3, "BA")?, total(HISTORY, "DL")?];
    if totals == [totals[0]; 4] {
        Ok(())
    } else {
        Err(format!("the books do not balance: {totals:?}").into())
    }
}

pub(super) fn run(report: &mut Report, folder: &Path, records: u32, seconds: u64) -> Result {
    if !report.wants(SELECT) && !report.wants(TRANSFER) {
        return Ok(());
    }
    let branches = records.div_ceil(BALANCES[0].1);
    let (postgres, database) =
        (Postgres::start(folder, branches)?, Database::create(folder.join("nucleus"))?);
    define(&database, branches)?;
    let server = Server::start(&database, "127.0.0.1:0")?;
    let url = server.url();

    let select = |link: &mut Connection, rng: &mut Rng| {
        find(link, Command::S1, 1, rng.u32(1..=branches * BALANCES[0].1)).map(drop)
    };
    let transfer = |link: &mut Connection, rng: &mut Rng| transfer(link, rng, branches);
    type Transaction<'t> = &'t (dyn Fn(&mut Connection, &mut Rng) -> Result + Sync);
    for (work, script, ours) in
        [(SELECT, "select-only", &select as Transaction<'_>), (TRANSFER, "tpcb-like", &transfer)]
    {
        if report.wants(work) {
            let runs = (0..report.runs)
                .map(|_| Ok((measure(&url, seconds, ours)?, postgres.measure(script, seconds)?)));
            let (ours, theirs) = runs.collect::<Result<_>>()?;
            report.add(work, Unit::Nanoseconds, [ours, theirs]);
        }
    }
    check_books(&database)
}
