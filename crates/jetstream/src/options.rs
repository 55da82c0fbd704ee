//! Where the stream is, and how to be let in.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use async_nats::{ConnectOptions, ServerAddr};

const DEFAULT_NAME: &str = "NUCLEUS";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// A server that has frozen is given up after a few of these.
const PING_INTERVAL: Duration = Duration::from_secs(2);

/// How to reach a stream.
#[derive(Clone)]
#[must_use]
pub struct Options {
    pub(crate) servers: Vec<ServerAddr>,
    pub(crate) name: String,
    pub(crate) creates: bool,
    user: Option<(String, String)>,
    token: Option<String>,
    credentials: Option<PathBuf>,
    authorities: Option<PathBuf>,
    certificate: Option<(PathBuf, PathBuf)>,
}

fn invalid(cause: impl std::fmt::Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, cause.to_string())
}

fn decoded(text: &str) -> String {
    percent_encoding::percent_decode_str(text).decode_utf8_lossy().into()
}

impl Options {
    /// From `nats://[USER:PASSWORD@ | TOKEN@]HOST[:PORT][,HOST[:PORT]…][/NAME]`, or `tls://…` to insist on TLS.
    /// The stream's name defaults to `NUCLEUS`.
    pub fn new(url: &str) -> io::Result<Self> {
        let known = url.split_once("://").filter(|(scheme, _)| ["nats", "tls"].contains(scheme));
        let (scheme, rest) = known.ok_or_else(|| invalid("the URL must begin with nats:// or tls://"))?;
        let (secret, rest) =
            rest.rsplit_once('@').map_or((None, rest), |(secret, rest)| (Some(secret), rest));
        let rest = rest.replace(&format!(",{scheme}://"), ",");
        let (hosts, name) = rest.split_once('/').unwrap_or((&rest, ""));
        if !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte)) {
            return Err(invalid("a stream's name has only letters, digits, _ and -"));
        }
        let server = |host: &str| match host {
            "" => Err(invalid("the URL names no host")),
            _ => format!("{scheme}://{host}").parse(),
        };
        let user = secret.and_then(|secret| secret.split_once(':'));
        Ok(Self {
            servers: hosts.split(',').map(server).collect::<io::Result<_>>()?,
            name: if name.is_empty() { DEFAULT_NAME } else { name }.into(),
            creates: false,
            user: user.map(|(user, password)| (decoded(user), decoded(password))),
            token: secret.filter(|_| user.is_none()).map(decoded),
            credentials: None,
            authorities: None,
            certificate: None,
        })
    }

    /// Creates the stream and the lease's bucket if they are missing.
    pub fn create(self, creates: bool) -> Self {
        Self { creates, ..self }
    }

    /// Takes what the URL leaves open from the environment: `NATS_USER` with `NATS_PASSWORD`, `NATS_TOKEN`,
    /// and the files `NATS_CREDS`, `NATS_CA`, and `NATS_CERT` with `NATS_KEY`. The last two insist on TLS.
    pub fn with_environment(self) -> Self {
        let text = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let path = |name| text(name).map(PathBuf::from);
        Self {
            user: self.user.or(text("NATS_USER").zip(text("NATS_PASSWORD"))),
            token: self.token.or(text("NATS_TOKEN")),
            credentials: path("NATS_CREDS"),
            authorities: path("NATS_CA"),
            certificate: path("NATS_CERT").zip(path("NATS_KEY")),
            ..self
        }
    }

    pub(crate) fn for_connecting(&self) -> io::Result<ConnectOptions> {
        let mut options = ConnectOptions::new()
            .name("nucleus")
            .no_echo()
            .connection_timeout(CONNECT_TIMEOUT)
            .ping_interval(PING_INTERVAL)
            .request_timeout(Some(crate::TIMEOUT))
            .subscription_capacity(64)
            // Whoever calls learns of all that matters.
            .event_callback(|_| async {});
        let read = |path: &PathBuf| {
            std::fs::read_to_string(path)
                .map_err(|error| invalid(format_args!("{}: {error}", path.display())))
        };
        if let Some((user, password)) = self.user.clone() {
            options = options.user_and_password(user, password);
        }
        if let Some(token) = self.token.clone() {
            options = options.token(token);
        }
        if let Some(path) = &self.credentials {
            let unusable = |error| invalid(format_args!("{}: {error}", path.display()));
            options = options.credentials(&read(path)?).map_err(unusable)?;
        }
        if let Some(path) = &self.authorities {
            read(path)?;
            options = options.add_root_certificates(path.clone()).require_tls(true);
        }
        if let Some((chain, key)) = self.certificate.clone() {
            read(&chain).and(read(&key))?;
            options = options.add_client_certificate(chain, key).require_tls(true);
        }
        Ok(options)
    }
}

impl std::fmt::Debug for Options {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Options").field("name", &self.name).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_gives_servers_secrets_and_the_name() {
        let options = Options::new("tls://ann:p%40ss@one:1,two,tls://three:3/PAYROLL").unwrap();
        let servers: Vec<_> =
            options.servers.iter().map(|at| (at.host(), at.port(), at.tls_required())).collect();
        assert_eq!(servers, [("one", 1, true), ("two", 4222, true), ("three", 3, true)]);
        assert_eq!((options.user, options.token), (Some(("ann".into(), "p@ss".into())), None));
        assert_eq!(options.name, "PAYROLL");

        let options = Options::new("nats://secret@one").unwrap();
        assert_eq!((options.token.as_deref(), &options.name[..]), (Some("secret"), "NUCLEUS"));
        for bad in ["one:4222", "http://one", "nats://", "nats://one/a.b", "nats://one:port"] {
            assert_eq!(Options::new(bad).unwrap_err().kind(), io::ErrorKind::InvalidInput, "{bad}");
        }
    }
}
