//! Which server has which database, how long to wait for it, and how the program writes numbers.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, PoisonError, RwLock, RwLockWriteGuard};
use std::time::Duration;

use nucleus_acb::ByteOrder;

use crate::url::Url;

const DATABASES: &str = "NUCLEUS_DATABASES";
const BYTE_ORDER: &str = "NUCLEUS_BYTE_ORDER";

type Databases = Vec<(u32, Vec<Url>)>;

struct Settings {
    /// Read from the environment when first needed.
    databases: Option<Databases>,
    /// By database ID; the entry for 0 covers the rest.
    timeouts: BTreeMap<u32, Option<Duration>>,
}

static SETTINGS: RwLock<Settings> = RwLock::new(Settings { databases: None, timeouts: BTreeMap::new() });

static IS_BIG_ENDIAN: LazyLock<AtomicBool> = LazyLock::new(|| {
    let order = std::env::var(BYTE_ORDER).ok().and_then(|text| parse_byte_order(&text));
    AtomicBool::new(order.unwrap_or(ByteOrder::NATIVE) == ByteOrder::Big)
});

/// The byte order of classic control blocks in ASCII, in which nothing gives it away.
pub(super) fn byte_order() -> ByteOrder {
    if IS_BIG_ENDIAN.load(Ordering::Relaxed) { ByteOrder::Big } else { ByteOrder::Little }
}

fn parse_byte_order(text: &str) -> Option<ByteOrder> {
    match text {
        "big" => Some(ByteOrder::Big),
        "native" | "" => Some(ByteOrder::NATIVE),
        _ => {
            warn(format_args!("{BYTE_ORDER}: {text:?} is neither big nor native"));
            None
        }
    }
}

fn change() -> RwLockWriteGuard<'static, Settings> {
    SETTINGS.write().unwrap_or_else(PoisonError::into_inner)
}

/// Tells the person running the program what a response code alone cannot.
pub(super) fn warn(message: impl std::fmt::Display) {
    _ = writeln!(std::io::stderr(), "adalnk: {message}");
}

/// Gives `take` the ID, servers and reply timeout of a database; ID 0 is the first one listed.
pub(super) fn database<T>(id: u32, take: impl FnOnce(u32, &[Url], Option<Duration>) -> T) -> Option<T> {
    let mut settings = SETTINGS.read().unwrap_or_else(PoisonError::into_inner);
    if settings.databases.is_none() {
        drop(settings);
        change().databases.get_or_insert_with(|| {
            let text = std::env::var(DATABASES).unwrap_or_default();
            parse(&text).inspect_err(|cause| warn(format_args!("{DATABASES}: {cause}"))).unwrap_or_default()
        });
        settings = SETTINGS.read().unwrap_or_else(PoisonError::into_inner);
    }
    let (id, urls) = settings.databases.iter().flatten().find(|(listed, _)| id == 0 || id == *listed)?;
    let timeout = settings.timeouts.get(id).or(settings.timeouts.get(&0));
    Some(take(*id, urls, timeout.copied().flatten()))
}

pub(super) fn set_timeout(id: u32, timeout: Option<Duration>) {
    let timeouts = &mut change().timeouts;
    if id == 0 {
        timeouts.clear();
    }
    timeouts.insert(id, timeout);
}

pub(super) fn set_parameter(text: &str) -> Option<()> {
    match text.split_once('=')? {
        (DATABASES, list) => {
            let databases =
                parse(list).inspect_err(|cause| warn(format_args!("{DATABASES}: {cause}"))).ok()?;
            change().databases = Some(databases);
        }
        (BYTE_ORDER, order) => {
            IS_BIG_ENDIAN.store(parse_byte_order(order)? == ByteOrder::Big, Ordering::Relaxed)
        }
        _ => return None,
    }
    Some(())
}

fn parse(text: &str) -> Result<Databases, String> {
    let mut databases = Databases::new();
    for entry in text.split(',').map(str::trim).filter(|entry| !entry.is_empty()) {
        let (id, urls) =
            entry.split_once('=').ok_or_else(|| format!("{entry:?} is not of the form DBID=URL"))?;
        let id = id.trim().parse().map_err(|_| format!("{id:?} is not a database ID"))?;
        if databases.iter().any(|(listed, _)| *listed == id) {
            return Err(format!("database {id} is listed twice"));
        }
        databases.push((id, Url::parse_list(urls).map_err(|error| error.to_string())?));
    }
    if databases.is_empty() {
        return Err("no database is listed; expected something like 12=adatcp://127.0.0.1:60001".into());
    }
    Ok(databases)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_database_may_have_several_servers() {
        let databases =
            parse("12=adatcp://localhost:1|adatcp://localhost:2, 13 = adatcps://localhost:3,").unwrap();
        let shape: Vec<_> = databases.iter().map(|(id, urls)| (*id, urls.len(), urls[0].port)).collect();
        assert_eq!(shape, [(12, 2, 1), (13, 1, 3)]);
    }

    #[test]
    fn faults_are_named() {
        for (text, cause) in [
            (" ", "no database"),
            ("adatcp://localhost:1", "DBID=URL"),
            ("x=adatcp://localhost:1", "not a database ID"),
            ("1=localhost:1", "must start"),
            ("1=adatcp://localhost:1,1=adatcp://localhost:2", "twice"),
        ] {
            assert!(parse(text).unwrap_err().contains(cause), "{text}");
        }
    }
}
