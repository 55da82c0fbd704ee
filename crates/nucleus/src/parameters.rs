//! Nucleus parameters, under Adabas's names where Adabas has them.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use nucleus_buffers::Dialect;

use crate::error::{Error, Result};

/// The name of the parameter file in a database's folder.
pub(crate) const PARAMETER_FILE: &str = "nucleus.toml";

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const GIB: u64 = 1 << 30;
const SECONDS: RangeInclusive<u64> = 1..=16_777_215;
const USER_SECONDS: RangeInclusive<u64> = 1..=65_535;
const LIMIT: RangeInclusive<u64> = 0..=u32::MAX as u64;

/// Declares each parameter once: its field, name, default and how its text is read.
macro_rules! parameters {
    ($($(#[$doc:meta])* $field:ident: $type:ty = $default:expr, $name:literal, $read:expr;)*) => {
        #[derive(Clone, Debug)]
        pub(crate) struct Parameters {
            $($(#[$doc])* pub(crate) $field: $type,)*
        }

        impl Default for Parameters {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }

        impl Parameters {
            pub(crate) const NAMES: &[&str] = &[$($name),*];

            pub(crate) fn set(&mut self, name: &str, value: &str) -> Result<()> {
                let name = name.trim().to_ascii_uppercase();
                let unusable = |expected| Error::Parameter(format!("{name}={value}: expected {expected}"));
                match name.as_str() {
                    $($name => self.$field = $read(value.trim()).map_err(unusable)?,)*
                    _ => {
                        let known = Self::NAMES.join(", ");
                        return Err(Error::Parameter(format!("{name} is not a parameter; there are {known}")));
                    }
                }
                Ok(())
            }
        }
    };
}

parameters! {
    transaction_seconds: u64 = 900, "TT", number(SECONDS);
    max_transaction_seconds: u64 = 3600, "MXTT", number(USER_SECONDS);
    idle_access_seconds: u64 = 900, "TNAA", number(SECONDS);
    idle_et_seconds: u64 = 900, "TNAE", number(SECONDS);
    idle_exclusive_seconds: u64 = 900, "TNAX", number(SECONDS);
    max_idle_seconds: u64 = 3600, "MXTNA", number(USER_SECONDS);
    search_seconds: u64 = 300, "TLSCMD", number(USER_SECONDS);
    max_search_seconds: u64 = 3600, "MXTSX", number(USER_SECONDS);
    open_required: bool = false, "OPENRQ", switch;
    max_users: u64 = 200, "NU", number(1..=16_777_215);
    max_holds: Option<u64> = None, "NH", limit;
    max_user_holds: Option<u64> = None, "NISNHQ", limit;
    max_command_ids: Option<u64> = None, "NQCID", limit;
    max_running_commands: Option<u64> = None, "NC", limit;
    /// Accepted so that existing parameter decks load. Lists are always in memory.
    isns_in_memory: u64 = 51, "NSISN", number(LIMIT);
    nondescriptor_searches: bool = true, "NONDES", switch;
    quiet_release_after_update: bool = false, "RIAFTERUPDATE", switch;
    truncation: bool = true, "TRUNCATION", switch;
    dialect: Dialect = Dialect::Open, "DIALECT", dialect;
    event_log_bytes: u64 = 64 * KIB, "INFOBUFFERSIZE", number(0..=GIB);
    pool_bytes: u64 = default_pool_bytes(), "LBP", number(4 * KIB..=1 << 44);
    /// For each user's ISN lists and read sequences.
    work_bytes: u64 = 64 * MIB, "LWP", number(KIB..=1 << 40);
    /// All the buffers of one call over the network.
    call_bytes: u64 = 64 * MIB, "LU", number(KIB..=2 * GIB);
    sort_bytes: u64 = 96 * MIB, "LS", number(16 * KIB..=1 << 40);
    /// Every command is logged through `tracing`.
    command_log: bool = false, "LOGGING", switch;
    /// A command that takes this long is logged as a warning.
    slow_command_millis: Option<u64> = None, "SLOWMS", limit;
    /// Even a load of an empty file goes through the log.
    log_loads: bool = false, "LOGLOADS", switch;
    /// How much log may pile up before a checkpoint. This bounds the time of a restart.
    checkpoint_bytes: u64 = 128 * MIB, "CHECKPOINT", number(KIB..=1 << 40);
    log_segment_bytes: u64 = 4 * MIB, "LOGSEGMENT", number(4 * KIB..=256 * MIB);
    /// How much log is gathered in memory before it is written without waiting for an ET.
    log_buffer_bytes: u64 = MIB, "LOGBUFFER", number(0..=64 * MIB);
    /// The folder to which the log is copied at every checkpoint.
    archive: Option<PathBuf> = None, "ARCHIVE", folder;
    /// Whether a primary's ET waits for its stream.
    is_synchronous: bool = false, "REPLICATION", replication;
    is_standby: bool = false, "STANDBY", switch;
    lease_seconds: u64 = 10, "LEASE", number(1..=3600);
    /// How much log is kept for a stream that has not taken it yet.
    unpublished_bytes: u64 = 4 * GIB, "PUBLISHLOG", number(4 * KIB..=1 << 44);
}

impl Parameters {
    /// Applies the `NAME = value` lines of a parameter file.
    pub(crate) fn read_file(&mut self, text: &str) -> Result<()> {
        let in_file = |cause: &dyn std::fmt::Display| Error::Parameter(format!("{PARAMETER_FILE}: {cause}"));
        let table: toml::Table = text.trim_start_matches('\u{feff}').parse().map_err(|e| in_file(&e))?;
        for (name, value) in table {
            let value = match value {
                toml::Value::String(text) => text,
                toml::Value::Integer(number) => number.to_string(),
                toml::Value::Boolean(flag) => flag.to_string(),
                _ => return Err(in_file(&format_args!("{name} must be a number, a string, true or false"))),
            };
            self.set(&name, &value).map_err(|e| in_file(&e))?;
        }
        Ok(())
    }
}

/// A quarter of the memory of the machine or container. The pool touches only as much of it as it fills.
fn default_pool_bytes() -> u64 {
    let number_in = |path, after| {
        let text = std::fs::read_to_string(path).ok()?;
        text.split_once(after)?.1.split_whitespace().next()?.parse::<u64>().ok()
    };
    let machine = number_in("/proc/meminfo", "MemTotal:").map_or(2 * GIB, |kib| kib * KIB);
    let container = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    container.into_iter().filter_map(|path| number_in(path, "")).fold(machine, u64::min) / 4
}

/// What was expected instead.
type Read<T> = std::result::Result<T, String>;

fn number(range: RangeInclusive<u64>) -> impl Fn(&str) -> Read<u64> {
    move |text| {
        let upper = text.to_ascii_uppercase();
        let (digits, unit) = [("K", KIB), ("M", MIB), ("G", GIB)]
            .into_iter()
            .find_map(|(suffix, unit)| Some((upper.strip_suffix(suffix)?, unit)))
            .unwrap_or((&upper, 1));
        let value = digits.parse::<u64>().ok().and_then(|count| count.checked_mul(unit));
        value
            .filter(|value| range.contains(value))
            .ok_or_else(|| format!("a number from {} to {}", range.start(), range.end()))
    }
}

/// Zero lifts a limit.
fn limit(text: &str) -> Read<Option<u64>> {
    number(LIMIT)(text).map(|count| (count > 0).then_some(count))
}

/// Empty for none. A relative path would mean something else to each process that opens the database.
fn folder(text: &str) -> Read<Option<PathBuf>> {
    let path = (!text.is_empty()).then(|| PathBuf::from(text));
    if path.as_ref().is_none_or(|path| path.is_absolute()) {
        Ok(path)
    } else {
        Err("an absolute path".into())
    }
}

fn replication(text: &str) -> Read<bool> {
    match text.to_ascii_lowercase().as_str() {
        "async" => Ok(false),
        "sync" => Ok(true),
        _ => Err("async or sync".into()),
    }
}

fn switch(text: &str) -> Read<bool> {
    match text.to_ascii_uppercase().as_str() {
        "YES" | "TRUE" | "ON" | "1" => Ok(true),
        "NO" | "FALSE" | "OFF" | "0" => Ok(false),
        _ => Err("YES or NO".into()),
    }
}

fn dialect(text: &str) -> Read<Dialect> {
    match text.to_ascii_lowercase().as_str() {
        "open" => Ok(Dialect::Open),
        "mainframe" => Ok(Dialect::Mainframe),
        _ => Err("open or mainframe".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_takes_numbers_sizes_and_switches_in_any_case() {
        let mut parameters = Parameters::default();
        parameters.read_file("\u{feff}tt = 5\nLBP = \"2g\"\nOPENRQ = true\nNH = 0\nNISNHQ = 7").unwrap();
        assert_eq!(parameters.transaction_seconds, 5);
        assert_eq!(parameters.pool_bytes, 2_147_483_648);
        assert!(parameters.open_required);
        assert_eq!((parameters.max_holds, parameters.max_user_holds), (None, Some(7)));
    }

    #[test]
    fn a_refusal_names_the_parameter_and_what_it_takes() {
        let refusal = |name, value| Parameters::default().set(name, value).unwrap_err().to_string();
        assert_eq!(refusal("TT", "0"), "TT=0: expected a number from 1 to 16777215");
        assert_eq!(refusal("nondes", "maybe"), "NONDES=maybe: expected YES or NO");
        assert!(refusal("LBP", "99999999999999G").starts_with("LBP=99999999999999G: expected a number"));
        assert!(refusal("TX", "1").starts_with("TX is not a parameter; there are TT, "));
    }
}
