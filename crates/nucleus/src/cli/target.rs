//! The arguments that name a database and its parameters.

use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use super::{Failure, Outcome, remote};
use crate::{Database, Options};

#[derive(clap::Args)]
pub(super) struct Target {
    /// The database's folder
    #[arg(value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    pub(super) folder: PathBuf,
    /// Set a parameter, such as TT=60 or LBP=2G, over what DIR/nucleus.toml says
    #[arg(long = "set", value_name = "NAME=VALUE", value_parser = assignment, display_order = 899)]
    parameters: Vec<(String, String)>,
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(name, value)| (name.into(), value.into())).ok_or("expected NAME=VALUE")
}

impl Target {
    pub(super) fn options(&self) -> Options {
        self.parameters.iter().fold(Options::new(), |options, (name, value)| options.set(name, value))
    }

    pub(super) fn open(&self) -> crate::Result<Database> {
        self.options().open(&self.folder)
    }

    /// Reaches the process that serves a folder which is in use.
    pub(super) fn connect(&self) -> Outcome<UnixStream> {
        let folder = self.folder.display();
        let socket = remote::connect(&self.folder).map_err(|error| {
            Failure::new(format_args!(
                "{folder} is in use by another process, and no server answers there ({error}); \
                 try again when that process has finished, or has finished starting"
            ))
        })?;
        // A utility has its caller open files and read secrets, so root must not lend itself to a server.
        #[cfg(target_os = "linux")]
        match rustix::net::sockopt::socket_peercred(&socket)?.uid {
            owner if owner == rustix::process::geteuid() => {}
            owner => {
                let owner = owner.as_raw();
                return Err(Failure::new(format_args!(
                    "{folder} is served by user {owner}; run this as that user"
                )));
            }
        }
        self.refuse_parameters().map(|()| socket)
    }

    /// For a database that another process runs.
    pub(super) fn refuse_parameters(&self) -> Outcome {
        if self.parameters.is_empty() {
            return Ok(());
        }
        let folder = self.folder.display();
        Err(Failure::new(format_args!("{folder} is being served; --set cannot change a running nucleus")))
    }
}
