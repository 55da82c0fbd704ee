//! Pages of records and of descriptor values.
//!
//! Each request has a read-only session of its own, so between requests no file is kept open
//! against an exclusive user, and no password is remembered.

use nucleus_acb::{Acbx, Architecture, Buffer, Command, DirectCall, Isn, Response};
use nucleus_buffers::{Definition, Options};
use percent_encoding::percent_decode_str;
use serde_json::{Value as Json, json};

use super::http::{Answer, Refusal, Request, Status};
use super::values;
use crate::typed::{self, Client, Criteria, Open, Scan, View, field};
use crate::{Database, FileInfo, Identity, Session};

const MAX_RECORDS: usize = 200;
const MAX_VALUES: usize = 1000;
const MAX_CONDITIONS: usize = 16;
/// A page of records ends early once it has this much JSON.
const PAGE_BYTES: usize = 1 << 20;

/// Gives S1 an ISN lower limit, so that a late page of a search costs no more than the first.
struct Paged {
    session: Session,
    after: u32,
}

impl DirectCall for Paged {
    fn call(&mut self, acbx: &mut Acbx, buffers: &mut [Buffer<'_>]) -> Response {
        if acbx.command == Command::S1.code() {
            acbx.isn_lower_limit = self.after.into();
        }
        self.session.call(acbx, buffers)
    }
}

impl From<typed::Error> for Refusal {
    fn from(error: typed::Error) -> Self {
        let response = error.response();
        let status = match response.map(|response| response.0) {
            Some(200..=202) => Status::FORBIDDEN,
            None | Some(40..=44 | 55 | 57 | 60..=62) => Status::BAD_REQUEST,
            Some(_) => Status::CONFLICT,
        };
        Self { status, message: error.to_string(), response }
    }
}

fn secret(request: &Request, header: &str) -> Option<String> {
    let encoded = request.header(header).filter(|secret| !secret.is_empty())?;
    Some(percent_decode_str(encoded).decode_utf8_lossy().into())
}

fn connect(database: &Database, file: &FileInfo, request: &Request, after: u32) -> Answer<Client<Paged>> {
    let identity = Identity { user: *b"console ", process_id: std::process::id(), ..Identity::default() };
    let session = database.session_for(identity, Architecture::NATIVE).into_onlooker();
    let mut client = Client::new(Paged { session, after });
    client.open(&Open::new().access(&[]).time_zone("UTC"))?;
    client.attach(file.number, file.fdt.clone());
    if let Some(password) = secret(request, "Nucleus-Password") {
        client.set_password(&password)?;
    }
    if let Some(code) = secret(request, "Nucleus-Cipher-Code") {
        client.set_cipher_code(file.number, &code)?;
    }
    Ok(client)
}

fn limit(request: &Request, usual: usize, most: usize) -> Answer<usize> {
    let limit = request.parameter("limit")?.unwrap_or(usual);
    (1..=most).contains(&limit).then_some(limit).ok_or_else(|| Refusal::bad(format!("limit: 1 to {most}")))
}

fn definition<'f>(file: &'f FileInfo, name: &str) -> Answer<Definition<'f>> {
    file.fdt.find(name).ok_or_else(|| Refusal::bad(format_args!("file {} has no field {name}", file.number)))
}

/// `FIELD:OPERATOR:VALUE`
fn condition(file: &FileInfo, text: &str) -> Answer<Criteria> {
    let malformed = || Refusal::bad("where: write FIELD:OPERATOR:VALUE, with eq, ne, lt, le, gt or ge");
    let [name, operator, value] = text.splitn(3, ':').collect::<Vec<_>>()[..] else {
        return Err(malformed());
    };
    let definition = definition(file, name)?;
    let (field, value) = (field(definition.name().as_str()), values::parse(definition, value)?);
    Ok(match operator {
        "eq" => field.eq(value),
        "ne" => field.ne(value),
        "lt" => field.lt(value),
        "le" => field.le(value),
        "gt" => field.gt(value),
        "ge" => field.ge(value),
        _ => return Err(malformed()),
    })
}

/// Records in ISN order, without large objects and without the fields that the password does not reach.
pub(super) fn records(database: &Database, file: &FileInfo, request: &Request) -> Answer<Json> {
    let conditions = request.parameters("where").map(|text| condition(file, text));
    let conditions = conditions.collect::<Answer<Vec<_>>>()?;
    if conditions.len() > MAX_CONDITIONS {
        return Err(Refusal::bad(format_args!("a search has up to {MAX_CONDITIONS} conditions")));
    }
    let criteria = conditions.into_iter().reduce(Criteria::and);
    let first = Isn::new(request.parameter("from")?.unwrap_or(1)).unwrap_or(Isn::MIN);
    let limit = limit(request, 50, MAX_RECORDS)?;
    let mut client = connect(database, file, request, first.get() - 1)?;

    let level_of = |name: &str| {
        let protected = file.protected_fields.iter().find(|(protected, _)| protected == name);
        protected.map_or(0, |(_, levels)| levels.read())
    };
    let fields = file.fdt.fields().iter().filter(|field| !field.ty.has(Options::LB));
    let fields: Vec<_> = fields.map(|field| (field.name.as_str(), level_of(field.name.as_str()))).collect();
    // Only the nucleus knows how far a password reaches, so ask for less until it agrees.
    let mut reach = if secret(request, "Nucleus-Password").is_some() { u8::MAX } else { 0 };
    loop {
        let (asked, withheld): (Vec<_>, Vec<_>) = fields.iter().partition(|(_, level)| *level <= reach);
        let view = typed::file(file.number).fields(asked.iter().map(|&&(name, _)| name));
        let highest = asked.iter().map(|(_, level)| *level).max().unwrap_or(0);
        match page(&mut client, file, view, criteria.as_ref(), first, limit) {
            Err(error) if highest > 0 && error.response() == Some(Response::SECURITY_VIOLATION) => {
                reach = highest - 1;
            }
            page => {
                let mut page = page?;
                page["withheld"] = withheld.iter().map(|&&(name, _)| name).collect();
                return Ok(page);
            }
        }
    }
}

fn page(
    client: &mut Client<Paged>,
    file: &FileInfo,
    view: View,
    criteria: Option<&Criteria>,
    first: Isn,
    limit: usize,
) -> typed::Result<Json> {
    let found = match criteria {
        Some(criteria) => client.find(view, criteria)?,
        None => client.read_from(view, first)?,
    };
    let (total, mut records, mut bytes, mut next) = (found.total(), Vec::new(), 0, None);
    for record in found {
        let record = record?;
        let isn = record.isn().map(Isn::get);
        if records.len() == limit || bytes >= PAGE_BYTES {
            next = isn;
            break;
        }
        let record = json!({ "isn": isn, "values": values::record(&file.fdt, &record) });
        bytes += record.to_string().len();
        records.push(record);
    }
    Ok(json!({ "records": records, "found": total, "next": next }))
}

/// A descriptor's values in order. The occurrences of a periodic group are counted together.
pub(super) fn histogram(database: &Database, file: &FileInfo, request: &Request) -> Answer<Json> {
    let name: String = request.parameter("descriptor")?.ok_or_else(|| Refusal::bad("name a descriptor"))?;
    let descriptor = definition(file, &name)?;
    let (whole, limit) = (field(descriptor.name().as_str()), limit(request, 100, MAX_VALUES)?);
    let scan: Scan = match request.parameters("from").next() {
        Some(from) => whole.ge(values::parse(descriptor, from)?).into(),
        None => whole.into(),
    };

    let mut client = connect(database, file, request, 0)?;
    let (mut counts, mut next) = (Vec::<(Json, u64)>::new(), Json::Null);
    for frequency in client.histogram(file.number, scan)? {
        let frequency = frequency?;
        let (value, is_full) = (values::show(&file.fdt, descriptor, &frequency.value), counts.len() == limit);
        match counts.last_mut() {
            Some((last, count)) if *last == value => *count += u64::from(frequency.count),
            _ if is_full => {
                next = value;
                break;
            }
            _ => counts.push((value, frequency.count.into())),
        }
    }
    let counts = counts.into_iter().map(|(value, count)| json!({ "value": value, "count": count }));
    Ok(json!({ "values": counts.collect::<Json>(), "next": next }))
}
