//! One stored record as JSON, for listings of the log.

use std::ops::ControlFlow;

use nucleus_acb::Isn;
use nucleus_datastore::{Layout, Lob, LobSource};

use super::json::JsonWriter;
use super::names;
use super::row::Row;
use super::unload::Writer;
use crate::error::Result;

/// An object under long names. The fields of large objects that `lobs` lacks, or that exceed `lob_bytes`
/// together, are left empty and added to `omitted`.
pub(crate) fn json(
    layout: &Layout,
    record: &[u8],
    lobs: &dyn LobSource,
    mut lob_bytes: usize,
    omitted: &mut Vec<String>,
) -> Result<String> {
    let (fdt, mut row, mut out) = (layout.fdt(), Row::default(), Vec::new());
    row.read_where(layout, Isn::MIN, record, lobs, |field, lob: Lob| {
        let left = lob_bytes.checked_sub(lob.len() as usize);
        let left = left.filter(|_| lob.for_each_chunk(lobs, |_| ControlFlow::Continue(())).is_ok());
        let name = names::heading(fdt, fdt.fields()[field].name, true);
        if left.is_none() && !omitted.contains(&name) {
            omitted.push(name);
        }
        left.map(|left| lob_bytes = left).is_some()
    })?;
    row.isn = None;
    JsonWriter::new(fdt, true).record(&row, &mut out)?;
    Ok(String::from_utf8_lossy(out.trim_ascii_end()).into())
}
