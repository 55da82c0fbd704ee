//! Taking turns, taking medians, and printing the result.

use std::fmt::Write as _;
use std::time::Instant;

use serde::Serialize;

use super::Result;
use super::data::Digest;

/// What a row should reach, as the peer's figure over ours.
#[derive(Clone, Copy, Serialize)]
pub(super) struct Target {
    pub(super) floor: f64,
    pub(super) goal: f64,
}

/// A line of the table, before it is measured.
#[derive(Clone, Copy, Serialize)]
pub(super) struct Work {
    pub(super) work: &'static str,
    pub(super) peer: &'static str,
    #[serde(flatten)]
    pub(super) target: Target,
}

pub(super) const fn work(work: &'static str, peer: &'static str, floor: f64, goal: f64) -> Work {
    Work { work, peer, target: Target { floor, goal } }
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Unit {
    Nanoseconds,
    Bytes,
}

#[derive(Clone, Copy, Serialize)]
pub(super) struct Figure {
    pub(super) median: f64,
    least: f64,
    most: f64,
}

impl Figure {
    pub(super) fn of(mut samples: Vec<f64>) -> Self {
        samples.sort_by(f64::total_cmp);
        Self { median: samples[samples.len() / 2], least: samples[0], most: samples[samples.len() - 1] }
    }

    /// The median, and half the range of the runs as a share of it.
    fn show(self, unit: Unit) -> String {
        let spread = (self.most - self.least) / 2.0 / self.median * 100.0;
        match unit {
            Unit::Bytes => show(self.median, unit),
            Unit::Nanoseconds => format!("{} ±{spread:.0}%", show(self.median, unit)),
        }
    }
}

pub(super) fn show(value: f64, unit: Unit) -> String {
    let (value, unit) = match value {
        _ if unit == Unit::Bytes => (value / 1e6, "MB"),
        ..1e3 => (value, "ns"),
        ..1e6 => (value / 1e3, "µs"),
        ..1e9 => (value / 1e6, "ms"),
        _ => (value / 1e9, "s"),
    };
    format!("{} {unit}", rounded(value))
}

/// To about three digits.
fn rounded(value: f64) -> String {
    let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
    format!("{value:.decimals$}")
}

#[derive(Serialize)]
struct Line {
    #[serde(flatten)]
    work: Work,
    data: &'static str,
    unit: Unit,
    nucleus: Figure,
    other: Figure,
    ratio: f64,
}

impl Line {
    fn verdict(&self) -> &'static str {
        match self.work.target {
            Target { goal, .. } if self.ratio >= goal => "goal",
            Target { floor, .. } if self.ratio >= floor => "floor",
            _ => "**missed**",
        }
    }
}

/// One side's turn: it is told which run this is, counting the untimed first as 0.
pub(super) type Turn<'t> = &'t mut dyn FnMut(usize, &mut Digest) -> Result;

pub(super) struct Report {
    pub(super) runs: usize,
    only: Option<String>,
    /// Which records the next lines are about.
    pub(super) data: &'static str,
    lines: Vec<Line>,
}

impl Report {
    pub(super) fn new(runs: usize, only: Option<String>) -> Self {
        Self { runs, only, data: "", lines: Vec::new() }
    }

    pub(super) fn wants(&self, work: Work) -> bool {
        self.only.as_ref().is_none_or(|only| only.split('|').any(|part| work.work.contains(part)))
    }

    /// Times the two sides in turn, each doing `operations` of the work, and fails if their answers differ.
    pub(super) fn compare(
        &mut self,
        work: Work,
        operations: usize,
        ours: Turn<'_>,
        theirs: Turn<'_>,
    ) -> Result {
        if !self.wants(work) {
            return Ok(());
        }
        let mut samples = [Vec::new(), Vec::new()];
        for run in 0..=self.runs {
            let mut turn = |side: usize, turn: Turn<'_>| {
                let (mut digest, started) = (Digest::new(run == 0), Instant::now());
                turn(run, &mut digest)?;
                samples[side]
                    .extend((run > 0).then(|| started.elapsed().as_nanos() as f64 / operations as f64));
                <Result<_>>::Ok(digest.sum)
            };
            if turn(0, ours)? != turn(1, theirs)? {
                return Err(format!("{}: Nucleus and {} give different answers", work.work, work.peer).into());
            }
        }
        self.add(work, Unit::Nanoseconds, samples);
        Ok(())
    }

    /// Adds a line from our samples and the peer's.
    pub(super) fn add(&mut self, work: Work, unit: Unit, samples: [Vec<f64>; 2]) {
        let [nucleus, other] = samples.map(Figure::of);
        let line = Line { work, data: self.data, unit, nucleus, other, ratio: other.median / nucleus.median };
        eprintln!("{}", row(&line));
        self.lines.push(line);
    }

    pub(super) fn json(&self) -> Result<String> {
        Ok(serde_json::to_string_pretty(&self.lines)?)
    }

    /// A Markdown table.
    pub(super) fn table(&self) -> String {
        let head = "| work | data | peer | Nucleus | the peer | ratio | floor / goal | reached |\n|---|---|---|--:|--:|--:|--:|---|";
        self.lines.iter().fold(head.into(), |table, line| table + "\n" + &row(line))
    }

    /// An SVG bar chart of the ratios for one kind of data, on a logarithmic scale.
    pub(super) fn chart(&self, data: &str) -> String {
        let lines: Vec<_> = self.lines.iter().filter(|line| line.data == data).collect();
        let x = |ratio: f64| 470.0 + 120.0 * ratio.clamp(0.5, 999.0).log10();
        let height = 26 * lines.len() + 64;
        let mut svg = format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 890 {height}" font-family="sans-serif" font-size="13">
<rect width="890" height="{height}" fill="#fff"/>
<text x="12" y="22" font-weight="bold">The peer's time or size over Nucleus's. A black mark is the floor that we set ourselves.</text>"##
        );
        for ratio in [1.0, 10.0, 100.0] {
            let (x, end) = (x(ratio), height - 24);
            let _ = write!(
                svg,
                "\n<path d=\"M{x} 34V{end}\" stroke=\"#ccc\"/><text x=\"{x}\" y=\"{}\" text-anchor=\"middle\">{ratio}×</text>",
                end + 16
            );
        }
        for (y, line) in (40..).step_by(26).zip(lines) {
            let (from, to) = (x(line.ratio.min(1.0)), x(line.ratio.max(1.0)));
            let (floor, text) = (x(line.work.target.floor), y + 13);
            let colour = if line.ratio >= line.work.target.floor { "#2a7ab0" } else { "#d9822b" };
            let _ = write!(
                svg,
                "\n<text x=\"425\" y=\"{text}\" text-anchor=\"end\">{} · {}</text><rect x=\"{from:.1}\" y=\"{y}\" width=\"{:.1}\" height=\"17\" fill=\"{colour}\"/>\
                 <path d=\"M{floor:.1} {y}v17\" stroke=\"#000\" stroke-width=\"2\"/><text x=\"{:.1}\" y=\"{text}\">{}×</text>",
                line.work.work,
                line.work.peer,
                to - from,
                to.max(floor) + 6.0,
                rounded(line.ratio)
            );
        }
        svg + "\n</svg>\n"
    }
}

fn row(line: &Line) -> String {
    let Work { work, peer, target: Target { floor, goal } } = line.work;
    let (ours, theirs) = (line.nucleus.show(line.unit), line.other.show(line.unit));
    let (ratio, verdict) = (rounded(line.ratio), line.verdict());
    format!(
        "| {work} | {} | {peer} | {ours} | {theirs} | {ratio}× | {floor} / {goal} | {verdict} |",
        line.data
    )
}
