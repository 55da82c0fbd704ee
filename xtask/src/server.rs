//! The real `nucleus` binary, and a server process of it.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};

use crate::{Result, cargo, run, target_folder};

/// Any free port of loopback.
pub(crate) const ANY_PORT: &str = "127.0.0.1:0";

/// Builds the binary and gives its path.
pub(crate) fn build_nucleus() -> Result<PathBuf> {
    run(cargo().args(["build", "--package", "nucleus"]))?;
    Ok(target_folder().join("debug/nucleus"))
}

/// Dropping it is `kill -9`.
pub(crate) struct Server {
    process: Child,
    output: BufReader<ChildStdout>,
    /// `HOST:PORT`.
    pub(crate) address: String,
}

impl Server {
    /// Serves `folder` at `address`, and waits until it is ready.
    pub(crate) fn start(nucleus: &Path, folder: &Path, address: &str) -> Result<Self> {
        Self::start_with(Command::new(nucleus), folder, address, &[])
    }

    pub(crate) fn start_with(
        mut command: Command,
        folder: &Path,
        address: &str,
        arguments: &[&str],
    ) -> Result<Self> {
        command.arg("serve").arg(folder).args(["--listen", address, "--log-level", "warn"]).args(arguments);
        let mut process = command.stdout(Stdio::piped()).spawn()?;
        let output = BufReader::new(process.stdout.take().ok_or("no pipe from the server")?);
        let mut server = Self { process, output, address: String::new() };
        server.address = server.announced("listening on ")?;
        Ok(server)
    }

    /// The rest of the next line that the server prints.
    pub(crate) fn announced(&mut self, prefix: &str) -> Result<String> {
        let mut line = String::new();
        self.output.read_line(&mut line)?;
        Ok(line.trim().strip_prefix(prefix).ok_or("the server did not start")?.into())
    }
}

#[cfg(feature = "replication")]
impl Server {
    pub(crate) fn has_ended(&mut self) -> bool {
        !matches!(self.process.try_wait(), Ok(None))
    }

    pub(crate) fn signal(&self, name: &str) -> Result {
        run(Command::new("sh").args(["-c", &format!("kill -s {name} {}", self.process.id())]))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
