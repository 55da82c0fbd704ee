//! The three ways to a database: in this process, through a served folder's socket, and over TCP.

use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;

use adalnkx::{ConnectOptions, Connection};
use nucleus_acb::adatcp::{Connect, FrameReader, Requester, TRANSFER_LIMIT};
use nucleus_acb::{Acbx, Architecture, Buffer, DirectCall, Response};
use serde::Deserialize;

use crate::cli::{Outcome, Target};
use crate::{Database, Error, Fdt, Session};

#[allow(clippy::large_enum_variant, reason = "there is one for each process")]
pub(super) enum Link {
    Local(Session, Database),
    Served(Socket, PathBuf),
    Remote(Connection),
}

/// What a folder knows of a file beyond what direct calls tell.
pub(super) struct Listed {
    pub(super) number: u16,
    pub(super) name: String,
    pub(super) records: u32,
    pub(super) fdt: Arc<Fdt>,
}

impl Link {
    pub(super) fn open(target: &Target) -> Outcome<Self> {
        if let Some(url) = target.folder.to_str().filter(|place| place.contains("://")) {
            target.refuse_parameters()?;
            return Ok(Self::Remote(ConnectOptions::from_env().identity("shell", "").connect(url)?));
        }
        match target.open() {
            Ok(database) => Ok(Self::Local(database.session(), database)),
            Err(Error::InUse(_)) => {
                Ok(Self::Served(Socket::greet(target.connect()?)?, target.folder.clone()))
            }
            Err(error) => Err(error.into()),
        }
    }

    /// `None` over TCP, where no command lists the files.
    pub(super) fn files(&self) -> Option<Vec<Listed>> {
        #[derive(Deserialize)]
        struct Report {
            files: Vec<Reported>,
        }
        #[derive(Deserialize)]
        struct Reported {
            number: u16,
            name: String,
            records: u32,
            fdt: String,
        }
        match self {
            Self::Local(_, database) => {
                let files = database.files().into_iter();
                Some(
                    files
                        .map(|it| Listed {
                            number: it.number,
                            name: it.name,
                            records: it.records,
                            fdt: it.fdt,
                        })
                        .collect(),
                )
            }
            // A utility is handed to the server with the arguments and streams of a whole process.
            Self::Served(_, folder) => {
                let mut report = Command::new(std::env::current_exe().ok()?);
                let output =
                    report.args(["report", "--json", "--"]).arg(folder).stdin(Stdio::null()).output().ok()?;
                let Report { files } = serde_json::from_slice(&output.stdout).ok()?;
                let listed = |it: Reported| {
                    let fdt = Fdt::parse(&it.fdt).ok()?.into();
                    Some(Listed { number: it.number, name: it.name, records: it.records, fdt })
                };
                files.into_iter().map(listed).collect()
            }
            Self::Remote(_) => None,
        }
    }

    pub(super) fn close(self) -> Outcome {
        match self {
            Self::Local(_, database) => Ok(database.close()?),
            Self::Served(..) | Self::Remote(_) => Ok(()),
        }
    }
}

impl DirectCall for Link {
    fn call(&mut self, acbx: &mut Acbx, buffers: &mut [Buffer<'_>]) -> Response {
        match self {
            Self::Local(session, _) => session.call(acbx, buffers),
            Self::Remote(connection) => connection.call(acbx, buffers),
            Self::Served(socket, _) => socket
                .call(acbx, buffers)
                .unwrap_or_else(|_| acbx.refuse(Response::COMMUNICATION_FAILED.into())),
        }
    }
}

pub(super) struct Socket {
    stream: UnixStream,
    reader: FrameReader,
    requester: Requester,
}

impl Socket {
    fn greet(mut stream: UnixStream) -> io::Result<Self> {
        let (mut reader, mut requester) =
            (FrameReader::new(TRANSFER_LIMIT), Requester::new(Architecture::NATIVE));
        let mut identity = Connect::default();
        (identity.user, identity.process_id) = (*b"shell   ", std::process::id());
        stream.write_all(requester.connect(&identity))?;
        requester.connected(reader.read(&mut stream)?.ok_or(io::ErrorKind::UnexpectedEof)?)?;
        Ok(Self { stream, reader, requester })
    }

    fn call(&mut self, acbx: &mut Acbx, buffers: &mut [Buffer<'_>]) -> io::Result<Response> {
        self.stream.write_all(self.requester.call(acbx, buffers)?)?;
        let reply = self.reader.read(&mut self.stream)?.ok_or(io::ErrorKind::UnexpectedEof)?;
        self.requester.called(reply, acbx, buffers)?;
        Ok(Response(acbx.response))
    }
}
