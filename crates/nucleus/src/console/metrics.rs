//! Prometheus's text format. No label comes from a client, so none needs escaping and their number is bounded.

use std::fmt::{Display, Write};

use crate::{Database, Statistics, UserKind};

struct Exposition(String);

impl Exposition {
    fn family(&mut self, name: &str, kind: &str, help: &str) {
        let _ = writeln!(self.0, "# HELP nucleus_{name} {help}\n# TYPE nucleus_{name} {kind}");
    }

    fn sample(&mut self, series: impl Display, value: impl Display) {
        let _ = writeln!(self.0, "nucleus_{series} {value}");
    }

    fn gauge(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, "gauge", help);
        self.sample(name, value);
    }
}

pub(super) fn render(database: &Database) -> String {
    let (mut out, statistics, users) = (Exposition(String::new()), database.statistics(), database.users());
    out.family("info", "gauge", "The version and the database ID.");
    let (version, id) = (env!("CARGO_PKG_VERSION"), database.id());
    out.sample(format_args!(r#"info{{version="{version}",database_id="{id}"}}"#), 1);

    let name = "command_duration_seconds";
    out.family(name, "histogram", "Time in the nucleus for each call, waits included.");
    for (code, command) in &statistics.commands {
        let bounds = Statistics::latency_bounds().map(|bound| bound.as_secs_f64().to_string());
        let mut calls = 0;
        for (bound, count) in bounds.chain(["+Inf".into()]).zip(&command.latencies) {
            calls += count;
            out.sample(format_args!(r#"{name}_bucket{{command="{code}",le="{bound}"}}"#), calls);
        }
        out.sample(format_args!(r#"{name}_sum{{command="{code}"}}"#), command.nanos as f64 / 1e9);
        out.sample(format_args!(r#"{name}_count{{command="{code}"}}"#), calls);
    }
    out.family("responses_total", "counter", "Calls by response code.");
    for (response, count) in &statistics.responses {
        out.sample(format_args!(r#"responses_total{{response="{response}"}}"#), count);
    }

    let ages = || users.iter().filter_map(|user| user.transaction_seconds);
    out.gauge("users", "Open sessions.", users.iter().filter(|user| user.kind != UserKind::Closed).count());
    out.gauge("users_limit", "The parameter NU.", database.engine().parameters.max_users);
    out.gauge("waiting_users", "Users who wait for a record.", database.waits().len());
    out.gauge("holds", "Records in hold.", users.iter().map(|user| user.holds).sum::<u64>());
    out.gauge("transactions", "Open transactions.", ages().count());
    out.gauge(
        "oldest_transaction_seconds",
        "Age of the oldest open transaction.",
        ages().fold(0.0, f64::max),
    );

    if let Some(status) = database.replication() {
        out.gauge("replication_connected", "Whether the stream answers.", u8::from(status.is_connected));
        out.gauge("replication_lag_bytes", "Log not yet published or applied.", status.lag_bytes);
        out.gauge("replication_lag_seconds", "Time since nothing was lacking.", status.lag_seconds);
    }
    out.0
}
