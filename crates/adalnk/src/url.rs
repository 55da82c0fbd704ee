//! The addresses of servers: `adatcp://HOST:PORT`, `adatcps://[::1]:PORT`, several joined by `|`.

use std::fmt;

use crate::LinkError;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Url {
    pub(crate) tls: bool,
    pub(crate) host: String,
    pub(crate) port: u16,
}

impl Url {
    /// The servers of one database; never none.
    pub(crate) fn parse_list(text: &str) -> Result<Vec<Self>, LinkError> {
        text.split('|')
            .map(str::trim)
            .map(|url| Self::parse(url).map_err(|cause| LinkError::Url { url: url.to_owned(), cause }))
            .collect()
    }

    fn parse(text: &str) -> Result<Self, &'static str> {
        let (tls, address) = match text.split_once("://") {
            Some(("adatcp", address)) => (false, address),
            Some(("adatcps", address)) => (true, address),
            _ => return Err("it must start with adatcp:// or adatcps://"),
        };
        let (host, port) = address.trim_end_matches('/').rsplit_once(':').ok_or("the port is missing")?;
        let port =
            port.parse().ok().filter(|&port| port != 0).ok_or("the port is not a number from 1 to 65535")?;
        let host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
            Some(ipv6) => ipv6,
            None if host.contains(':') => return Err("an IPv6 address needs square brackets"),
            None => host,
        };
        if host.is_empty() {
            return Err("the host is missing");
        }
        Ok(Self { tls, host: host.to_owned(), port })
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port, .. } = self;
        let scheme = if self.tls { "adatcps" } else { "adatcp" };
        if host.contains(':') {
            write!(f, "{scheme}://[{host}]:{port}")
        } else {
            write!(f, "{scheme}://{host}:{port}")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_parse_and_display() {
        let urls = Url::parse_list("adatcp://127.0.0.1:60001/ | adatcps://[::1]:7").unwrap();
        assert_eq!(urls[1], Url { tls: true, host: "::1".into(), port: 7 });
        assert_eq!(urls[0].to_string(), "adatcp://127.0.0.1:60001");
        assert_eq!(urls[1].to_string(), "adatcps://[::1]:7");
    }

    #[test]
    fn faults_are_named() {
        for (text, cause) in [
            ("", "must start"),
            ("http://localhost:1", "must start"),
            ("adatcp://localhost", "port is missing"),
            ("adatcp://localhost:0", "not a number"),
            ("adatcp://localhost:65536", "not a number"),
            ("adatcp://::1:5", "brackets"),
            ("adatcp://:5", "host is missing"),
            ("adatcp://localhost:5|", "must start"),
        ] {
            assert!(Url::parse_list(text).unwrap_err().to_string().contains(cause), "{text}");
        }
    }
}
