//! `cargo xtask clients`: runs the programs in `examples/clients` against a server on loopback.
//!
//! Each program checks its own results and prints a line that starts with `ok` for each check.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::server::{ANY_PORT, Server, build_nucleus};
use crate::{Result, cargo, root, run, target_folder};

/// The files of the database, numbered from 1. Each program gets its own.
const FILES: [&str; 7] = ["staff", "staff", "ledger", "staff", "staff", "staff", "staff"];
const DATABASE_ID: &str = "12";

/// Drive a server with the Python, COBOL and C examples (needs python3-venv, cobc and cc)
#[derive(clap::Args)]
pub(crate) struct Clients {}

impl Clients {
    pub(crate) fn run(&self) -> Result {
        let bench = Workbench::new()?;
        bench.lint_python()?;
        bench.create_database()?;
        let mut server = Some(bench.serve(ANY_PORT)?);
        let address = server.as_ref().map(|server| server.address.clone()).unwrap_or_default();

        let mut big_endian = bench.cobol("big-endian", &["-D", "BIG-ENDIAN"], "5")?;
        big_endian.env("NUCLEUS_BYTE_ORDER", "big").env("COB_PRE_LOAD", "libadalnkx");
        big_endian.env("COB_LIBRARY_PATH", &bench.binaries);
        let programs = [
            ("Python", bench.python("tour.py", &["1", "2"])),
            ("Python, other architectures", bench.python("mainframe.py", &["3"])),
            ("COBOL", bench.cobol("native", &["-fstatic-call", "-ladalnkx"], "4")?),
            ("COBOL, big-endian", big_endian),
            ("C, holds", bench.c("holds", "6")?),
            ("C, restart", bench.c("restart", "7")?),
        ];
        let mut failed = 0;
        let count = programs.len();
        for (name, mut program) in programs {
            program.env("LD_LIBRARY_PATH", &bench.binaries);
            program.env("NUCLEUS_DATABASES", format!("{DATABASE_ID}=adatcp://{address}"));
            match bench.attend(&mut program, &mut server, &address) {
                Ok(checks) => println!("{name}: {checks} checks"),
                Err(error) => {
                    println!("{name}: FAILED: {error}");
                    failed += 1;
                }
            }
        }
        drop(server);
        run(&mut bench.nucleus("verify"))?;
        println!("clients: {} passed, {failed} failed", count - failed);
        if failed == 0 { Ok(()) } else { Err("an example failed".into()) }
    }
}

struct Workbench {
    examples: PathBuf,
    include: PathBuf,
    /// Has `nucleus` and `libadalnkx.so`.
    binaries: PathBuf,
    /// For the database, the compiled examples and the virtual environment.
    scratch: PathBuf,
}

impl Workbench {
    fn new() -> Result<Self> {
        build_nucleus()?;
        run(cargo().args(["build", "--package", "nucleus-adalnk"]))?;
        let bench = Self {
            examples: root().join("examples/clients"),
            include: root().join("crates/adalnk/include"),
            binaries: target_folder().join("debug"),
            scratch: target_folder().join("clients"),
        };
        std::fs::create_dir_all(&bench.scratch)?;
        if !bench.tool("pip").exists() {
            run(Command::new("python3").args(["-m", "venv"]).arg(bench.scratch.join("venv")))?;
        }
        let install =
            ["install", "--quiet", "--disable-pip-version-check", "--requirement", "requirements.txt"];
        run(bench.in_python_folder("pip").args(install))?;
        Ok(bench)
    }

    fn tool(&self, name: &str) -> PathBuf {
        self.scratch.join("venv/bin").join(name)
    }

    fn in_python_folder(&self, tool: &str) -> Command {
        let mut command = Command::new(self.tool(tool));
        command.current_dir(self.examples.join("python")).env("PYTHONDONTWRITEBYTECODE", "1");
        command.env("RUFF_NO_CACHE", "true").env("MYPY_CACHE_DIR", self.scratch.join("mypy"));
        command
    }

    fn lint_python(&self) -> Result {
        run(self.in_python_folder("ruff").arg("check").arg(root()))?;
        run(self.in_python_folder("ruff").args(["format", "--check", "."]))?;
        run(self.in_python_folder("mypy").arg("."))
    }

    fn nucleus(&self, utility: &str) -> Command {
        let mut command = Command::new(self.binaries.join("nucleus"));
        command.arg(utility).arg(self.scratch.join("database"));
        command
    }

    fn create_database(&self) -> Result {
        let folder = self.scratch.join("database");
        if folder.exists() {
            std::fs::remove_dir_all(folder)?;
        }
        run(self.nucleus("create").args(["--dbid", DATABASE_ID]))?;
        for (number, source) in (1..).zip(FILES) {
            let fdt = self.examples.join(source).with_extension("fdt");
            let name = format!("{source}{number}");
            run(self.nucleus("define").arg(format!("{number}")).arg(fdt).args(["--name", &name]))?;
        }
        Ok(())
    }

    fn serve(&self, address: &str) -> Result<Server> {
        Server::start(&self.binaries.join("nucleus"), &self.scratch.join("database"), address)
    }

    fn python(&self, script: &str, files: &[&str]) -> Command {
        let mut command = self.in_python_folder("python");
        command.arg(script).args(files);
        command
    }

    fn cobol(&self, name: &str, flags: &[&str], file: &str) -> Result<Command> {
        self.compile(
            Command::new("cobc").args(["-x", "-Wall"]),
            Path::new("cobol/staff.cob"),
            flags,
            name,
            file,
        )
    }

    fn c(&self, name: &str, file: &str) -> Result<Command> {
        let flags = ["-std=gnu11", "-Wall", "-Wextra", "-Werror", "-pthread", "-ladalnkx"];
        self.compile(
            &mut Command::new("cc"),
            &Path::new("c").join(name).with_extension("c"),
            &flags,
            name,
            file,
        )
    }

    /// Returns the command that runs the compiled program on a file.
    fn compile(
        &self,
        compiler: &mut Command,
        source: &Path,
        flags: &[&str],
        name: &str,
        file: &str,
    ) -> Result<Command> {
        let program = self.scratch.join(name);
        compiler.arg("-I").arg(&self.include).arg("-L").arg(&self.binaries).arg("-o").arg(&program);
        run(compiler.arg(self.examples.join(source)).args(flags))?;
        let mut command = Command::new(program);
        command.arg(file);
        Ok(command)
    }

    /// Runs a program, kills and starts the server when it asks, and counts its checks.
    fn attend(&self, program: &mut Command, server: &mut Option<Server>, address: &str) -> Result<usize> {
        let mut process = program.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let (mut input, output) = process.stdin.take().zip(process.stdout.take()).ok_or("no pipe")?;
        let mut checks = 0;
        for line in BufReader::new(output).lines() {
            match line?.as_str() {
                "kill the server" => *server = None,
                "start the server" => *server = Some(self.serve(address)?),
                line => {
                    checks += usize::from(line.starts_with("ok "));
                    continue;
                }
            }
            writeln!(input)?;
        }
        match process.wait()? {
            status if status.success() && checks > 0 => Ok(checks),
            status => Err(format!("{status} after {checks} checks").into()),
        }
    }
}
