//! Who may use the console: the holder of the token, under a name that is known to be ours.

use std::net::{Ipv4Addr, Ipv6Addr};

use subtle::ConstantTimeEq;

use super::http::{Answer, Refusal, Request, Status};

pub(crate) struct Guard {
    pub(crate) token: String,
    /// Besides `localhost` and any IP address.
    pub(crate) hosts: Vec<String>,
}

impl Guard {
    /// A foreign page that points its own name at our address would count as our origin. It cannot do
    /// that with an IP address or `localhost`. The port may differ from ours, as it does through a tunnel.
    pub(super) fn check_host(&self, request: &Request) -> Answer<()> {
        let host = request.header("Host").ok_or_else(|| Refusal::bad("a request has one Host header"))?;
        let name = host.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok());
        let name = name.map_or(host, |(name, _)| name);
        let bracketed = name.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        let mut names = self.hosts.iter().map(String::as_str).chain(["localhost"]);
        if name.parse::<Ipv4Addr>().is_ok()
            || bracketed.is_some_and(|address| address.parse::<Ipv6Addr>().is_ok())
            || names.any(|known| known.eq_ignore_ascii_case(name))
        {
            return Ok(());
        }
        Err(Refusal::new(Status::MISDIRECTED, "this host name has not been allowed with --http-host"))
    }

    pub(super) fn check_token(&self, request: &Request) -> Answer<()> {
        match request.header("Authorization").and_then(|value| value.split_once(' ')) {
            Some((scheme, token))
                if scheme.eq_ignore_ascii_case("Bearer")
                    && token.as_bytes().ct_eq(self.token.as_bytes()).into() =>
            {
                Ok(())
            }
            _ => Err(Refusal::new(Status::UNAUTHORIZED, "the token is missing or wrong")),
        }
    }
}
