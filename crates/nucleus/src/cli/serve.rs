//! `nucleus serve`

use std::path::PathBuf;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::http::{Http, Prepared};
use super::remote::Host;
use super::{Console, Failure, Outcome, Standalone, Target};
use crate::server::{ServerOptions, Tls};
use crate::{Database, Error};

/// How often the main thread looks for a reason to stop.
const GLANCE: Duration = Duration::from_millis(50);

/// Serve a database over ADATCP
///
/// Prints "listening on HOST:PORT" when ready. Ctrl-C or SIGTERM backs out open transactions and stops.
#[derive(clap::Args)]
pub(super) struct Serve {
    #[command(flatten)]
    target: Target,
    /// Where to listen; port 0 picks a free one
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:60001")]
    listen: String,
    /// Speak adatcps with this certificate chain (PEM)
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key (PEM)
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Admit only clients with a certificate signed by one of these authorities (PEM)
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_client_ca: Option<PathBuf>,
    /// Listen beyond loopback without TLS, though records and passwords then travel in the clear
    #[arg(long, conflicts_with = "tls_cert")]
    allow_plaintext: bool,
    #[cfg(feature = "nats")]
    #[command(flatten)]
    streaming: super::replication::Streaming,
    #[command(flatten)]
    http: Http,
}

impl Standalone for Serve {
    fn run(&self, console: &Console) -> Outcome {
        let options = self.server_options()?;
        // A restart can be long, so a mistake in the address is better found before it.
        options.resolve(&self.listen)?;
        let http = self.http.prepare()?;
        raise_file_limit();
        let database = self.target.open()?;
        let served = self.serve(&database, &options, http, console);
        let closed = database.close();
        served?;
        closed?;
        tracing::info!("stopped");
        Ok(())
    }
}

impl Serve {
    fn server_options(&self) -> Outcome<ServerOptions> {
        let options = ServerOptions::new().allow_plaintext(self.allow_plaintext);
        Ok(match self.tls_cert.as_ref().zip(self.tls_key.as_ref()) {
            Some((chain, key)) => {
                options.tls(Tls::from_pem_files(chain, key, self.tls_client_ca.as_deref())?)
            }
            None => options,
        })
    }

    /// Whatever is started here stops when this returns, before the database closes.
    fn serve(
        &self,
        database: &Database,
        options: &ServerOptions,
        http: Option<Prepared>,
        console: &Console,
    ) -> Outcome {
        #[cfg(feature = "nats")]
        let replication = self.streaming.start(database)?;
        let parameters = &database.engine().parameters;
        if database.replication().is_none() && (parameters.is_synchronous || parameters.is_standby) {
            return Err(Failure::new("REPLICATION=sync and STANDBY need a stream to publish to or follow"));
        }
        let _utilities = Host::start(database, &self.target.folder)?;
        let server = options.start(database, &self.listen)?;
        #[cfg(feature = "nats")]
        let _winding_down = super::replication::WindDown(replication.as_ref());
        let web = http.map(|http| http.start(database)).transpose()?;
        tracing::info!(
            "serving database {} of {} at {}",
            database.id(),
            self.target.folder.display(),
            server.url()
        );
        // A supervisor that has closed our output still wants a server.
        let _ = console.say(format_args!("listening on {}", server.local_addr()));
        if let Some((_, link)) = &web {
            let _ = console.say(format_args!("console at {link}"));
        }

        while console.check_cancelled().is_ok() {
            match database.health() {
                Ok(()) => std::thread::sleep(GLANCE),
                // The operator has shut it down.
                Err(Error::Closed) => return Ok(()),
                Err(error) => {
                    console.note(format_args!("nucleus: {error}"));
                    return Err(Failure::exit(1));
                }
            }
        }
        tracing::info!("stopping: open transactions are backed out");
        Ok(())
    }
}

/// Each connection takes a descriptor, and the usual soft limit is 1,024.
fn raise_file_limit() {
    let limit = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }) {
        tracing::debug!(%error, "cannot raise the limit on open files");
    }
}
