//! The change feed, read from a stream with no database at hand.

use std::io::Write;
use std::time::Duration;

use super::message::{Header, Item, Items};
use super::subscription::{Subscription, check_continues, header, locate};
use super::{BEAT, Stream, away};
use crate::engine::catalog;
use crate::error::{Error, Result};
use crate::recovery::listing::{Lister, Listing};

impl Listing {
    /// Lists what a stream has. At its end, this waits for more for as long as `goes_on` says so.
    pub fn of_stream(
        &self,
        stream: &dyn Stream,
        mut out: impl Write,
        goes_on: impl Fn() -> bool,
    ) -> Result<()> {
        list(self, stream, &mut out, &goes_on)
    }
}

/// The first message to read: one with definitions, at or before the place asked for.
fn start(stream: &dyn Stream, after: Option<u64>) -> Result<u64> {
    let mut kept = stream.bounds().map_err(away)?;
    let Some(after) = after else {
        let end = kept.end;
        let anchor = |at| header(stream, at).map(|header| (header.anchor == at).then_some(at)).transpose();
        return kept.find_map(anchor).unwrap_or(Ok(end));
    };
    let (sequence, header) = locate(stream, after)?;
    header.map_or(Ok(sequence), |header| check_continues(&header, after).map(|()| header.anchor))
}

fn list(
    listing: &Listing,
    stream: &dyn Stream,
    out: &mut dyn Write,
    goes_on: &dyn Fn() -> bool,
) -> Result<()> {
    let end = stream.bounds().map_err(away)?.end;
    let mut subscription = Subscription::new(stream, start(stream, listing.after)?);
    let (mut lister, mut reached) = (Lister::new(listing, out), listing.after);
    loop {
        let waits = goes_on();
        if !waits && subscription.sequence >= end {
            return Ok(());
        }
        let failure = match subscription.next(if waits { BEAT } else { Duration::ZERO }) {
            Ok(Some((header, items))) => {
                list_batch(&mut lister, &header, items, reached)?;
                reached = reached.max(Some(header.to));
                continue;
            }
            Ok(None) => continue,
            Err(error @ Error::Io { .. }) if waits => error,
            Err(error) => return Err(error),
        };
        tracing::warn!(%failure, "the change feed is held up");
        std::thread::sleep(4 * BEAT);
        // The stream may have been made anew meanwhile.
        if let Ok(sequence) = start(stream, reached) {
            subscription = Subscription::new(stream, sequence);
        }
    }
}

fn list_batch(lister: &mut Lister, header: &Header, mut items: Items, after: Option<u64>) -> Result<()> {
    after.map_or(Ok(()), |after| check_continues(header, after))?;
    while let Some(item) = items.next()? {
        match item {
            Item::Definitions(json) => lister.adopt(catalog::decode(&json)?),
            Item::Entry(entry) if Some(entry.position) > after => lister.entry(&entry, &mut items)?,
            Item::Entry(entry) => lister.pass(&entry)?,
        }
    }
    lister.flush()
}
