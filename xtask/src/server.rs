//! The real `nucleus` binary, and a server process of it.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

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
        let mut server = Self { process: command.stdout(Stdio::piped()).spawn()?, address: String::new() };
        let mut line = String::new();
        BufReader::new(server.process.stdout.take().ok_or("no pipe from the server")?)
            .read_line(&mut line)?;
        server.address = line.trim().strip_prefix("listening on ").ok_or("the server did not start")?.into();
        Ok(server)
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
