//! As much HTTP/1.1 as the console needs: one request without a body on each connection.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, Read, Write};
use std::str::FromStr;

use nucleus_acb::Response;
use serde_json::{Value, json};

pub(super) const MAX_HEAD_BYTES: usize = 16 << 10;
const MAX_HEADERS: usize = 64;

/// The page may load its own files and nothing else, and the browser refuses to turn a string into markup.
const FIXED_HEADERS: &str = "\
    Content-Security-Policy: default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'\r\n\
    X-Content-Type-Options: nosniff\r\n\
    Cross-Origin-Resource-Policy: same-origin\r\n\
    Referrer-Policy: no-referrer\r\n\
    Cache-Control: no-store\r\n\
    Connection: close\r\n";

/// The status line, and any header that goes with it.
#[derive(Clone, Copy)]
pub(super) struct Status(&'static str);

impl Status {
    const OK: Self = Self("200 OK");
    pub(super) const BAD_REQUEST: Self = Self("400 Bad Request");
    pub(super) const UNAUTHORIZED: Self = Self("401 Unauthorized\r\nWWW-Authenticate: Bearer");
    pub(super) const FORBIDDEN: Self = Self("403 Forbidden");
    pub(super) const NOT_FOUND: Self = Self("404 Not Found");
    pub(super) const READ_ONLY: Self = Self("405 Method Not Allowed\r\nAllow: GET, HEAD");
    pub(super) const CONFLICT: Self = Self("409 Conflict");
    pub(super) const MISDIRECTED: Self = Self("421 Misdirected Request");
    const TOO_LARGE: Self = Self("431 Request Header Fields Too Large");
    pub(super) const UNAVAILABLE: Self = Self("503 Service Unavailable");
}

/// Why a request is not served.
pub(super) struct Refusal {
    pub(super) status: Status,
    pub(super) message: String,
    /// If it was the nucleus that refused.
    pub(super) response: Option<Response>,
}

pub(super) type Answer<T = Reply> = Result<T, Refusal>;

impl Refusal {
    pub(super) fn new(status: Status, message: impl Display) -> Self {
        Self { status, message: message.to_string(), response: None }
    }

    pub(super) fn bad(message: impl Display) -> Self {
        Self::new(Status::BAD_REQUEST, message)
    }
}

/// Has no `Debug`, since headers carry secrets.
pub(super) struct Request {
    pub(super) method: String,
    pub(super) path: String,
    query: Vec<(String, String)>,
    headers: Vec<(String, Vec<u8>)>,
}

impl Request {
    pub(super) fn read(input: &mut impl Read) -> io::Result<Answer<Self>> {
        let (mut head, mut length) = (vec![0; MAX_HEAD_BYTES], 0);
        while length < head.len() {
            match input.read(&mut head[length..])? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count => length += count,
            }
            let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
            let mut parsed = httparse::Request::new(&mut headers);
            match parsed.parse(&head[..length]) {
                Ok(httparse::Status::Complete(_)) => return Ok(Ok(Self::of(&parsed))),
                Ok(httparse::Status::Partial) => {}
                Err(httparse::Error::TooManyHeaders) => break,
                Err(error) => return Ok(Err(Refusal::bad(error))),
            }
        }
        let limits = format!("a request has up to {MAX_HEADERS} headers and {MAX_HEAD_BYTES} bytes");
        Ok(Err(Refusal::new(Status::TOO_LARGE, limits)))
    }

    fn of(parsed: &httparse::Request<'_, '_>) -> Self {
        let target = parsed.path.unwrap_or_default();
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        Self {
            method: parsed.method.unwrap_or_default().into(),
            path: path.into(),
            query: form_urlencoded::parse(query.as_bytes()).into_owned().collect(),
            headers: parsed.headers.iter().map(|header| (header.name.into(), header.value.into())).collect(),
        }
    }

    /// `None` also for a header that is repeated or is not text.
    pub(super) fn header(&self, name: &str) -> Option<&str> {
        let mut found = self.headers.iter().filter(|(given, _)| given.eq_ignore_ascii_case(name));
        let (_, value) = found.next().filter(|_| found.next().is_none())?;
        str::from_utf8(value).ok()
    }

    pub(super) fn parameters(&self, name: &'static str) -> impl Iterator<Item = &str> {
        self.query.iter().filter(move |(given, _)| given == name).map(|(_, value)| value.as_str())
    }

    pub(super) fn parameter<T: FromStr<Err: Display>>(&self, name: &'static str) -> Answer<Option<T>> {
        let parsed = self.parameters(name).next().map(str::parse).transpose();
        parsed.map_err(|error| Refusal::bad(format_args!("{name}: {error}")))
    }
}

pub(super) struct Reply {
    status: Status,
    content_type: &'static str,
    body: Cow<'static, str>,
}

impl Reply {
    pub(super) fn new(content_type: &'static str, body: impl Into<Cow<'static, str>>) -> Self {
        Self { status: Status::OK, content_type, body: body.into() }
    }

    pub(super) fn json(value: &Value) -> Self {
        Self::new("application/json", format!("{value}\n"))
    }

    pub(super) fn write(&self, output: &mut impl Write, is_head: bool) -> io::Result<()> {
        let Self { status: Status(status), content_type, body } = self;
        let (length, body) = (body.len(), if is_head { "" } else { body });
        let reply = format!(
            "HTTP/1.1 {status}\r\nContent-Type: {content_type}; charset=utf-8\r\n\
             Content-Length: {length}\r\n{FIXED_HEADERS}\r\n{body}"
        );
        output.write_all(reply.as_bytes())
    }
}

impl From<Refusal> for Reply {
    fn from(Refusal { status, message, response }: Refusal) -> Self {
        Self { status, ..Self::json(&json!({ "error": message, "response": response.map(|code| code.0) })) }
    }
}
