//! Finds the layout of raw records by trying every one that the caller leaves open on the first records.
//!
//! A layout is taken if records fit it to the byte. Where two do and read them differently, the caller
//! must choose. ISNs, null indicators and wide counts are never assumed of records that fit loosely.

use std::cmp::Reverse;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Read;
use std::sync::Arc;

use foldhash::HashSet;
use nucleus_acb::{ByteOrder, Charset, CodePage};
use nucleus_buffers::{Fdt, Format, Options};

use super::framing::{Frame, Framing, Unblocked};
use super::read::RawParser;
use super::{RawLayout, Shape, any_field};
use crate::error::Result;
use crate::transfer::input::Input;
use crate::transfer::options::Watch;
use crate::transfer::row::Row;
use crate::transfer::{Checked, Event, Location, flaw};

const SAMPLE_RECORDS: usize = 200;
/// A layout under which so many records fail before any fits is not tried further.
const PATIENCE: usize = 8;

/// How the first records fare under one layout.
struct Trial {
    shape: Shape,
    frames: usize,
    /// Records that fit to the byte, and those that fit at all.
    exact: usize,
    readable: usize,
    /// Whether the last frame ends where the sample does.
    is_whole: bool,
    /// A values that do not look like text.
    odd: usize,
    has_accents: bool,
    /// Of all that was read.
    digest: u64,
    /// The length of a first record that goes beyond the sample.
    needs: Option<usize>,
}

impl Trial {
    fn new(fdt: &Arc<Fdt>, shape: Shape, sample: &[u8]) -> Checked<Self> {
        let (parser, mut unblocked) = (RawParser::of(fdt, shape)?, Vec::new());
        let mut rest = sample;
        if shape.framing == Framing::Blocked {
            // The sample may end within a block, or have none.
            let _ = Unblocked::new(sample).read_to_end(&mut unblocked);
            rest = &unblocked;
        }
        let needs = if let Frame::Partial(needs) = parser.frame(rest) { needs } else { None };
        let mut trial = Self {
            shape,
            frames: 0,
            exact: 0,
            readable: 0,
            is_whole: false,
            odd: 0,
            has_accents: false,
            digest: 0,
            needs,
        };
        let (mut row, mut isns, mut digest) = (Row::default(), HashSet::default(), DefaultHasher::new());
        while let Frame::Whole(record, length) = parser.frame(rest)
            && trial.frames < if trial.readable == 0 { PATIENCE } else { SAMPLE_RECORDS }
        {
            row.clear();
            if let Ok(left_over) = parser.values(&rest[record], &mut row) {
                trial.readable += 1;
                trial.exact += usize::from(left_over == 0 && row.isn.is_none_or(|isn| isns.insert(isn)));
                trial.judge_text(fdt, &row);
                row.hash(&mut digest);
            }
            trial.frames += 1;
            rest = &rest[length..];
        }
        Ok(Self { is_whole: rest.is_empty(), digest: digest.finish(), ..trial })
    }

    /// Read in the wrong character set, blanks become `@` or control characters.
    fn judge_text(&mut self, fdt: &Fdt, row: &Row) {
        let is_text = |field: usize| {
            fdt.fields()[field].ty.format == Format::Alpha && !fdt.fields()[field].ty.has(Options::NV)
        };
        for (_, text) in row.values().filter(|&(field, _)| is_text(field)) {
            let is_odd = match self.shape.is_ebcdic() {
                true => text.iter().any(|&byte| char::from(byte).is_control()),
                false => text.ends_with(b"@") || str::from_utf8(text).is_err(),
            };
            self.odd += usize::from(is_odd);
            self.has_accents |= !text.is_ascii();
        }
    }
}

/// The layout, and whether A values go beyond ASCII.
pub(super) fn shape(
    fdt: &Arc<Fdt>,
    layout: &RawLayout,
    input: &mut Input,
    watch: &mut Watch,
) -> Result<(Shape, bool)> {
    let (usual, shapes) = (layout.settle(fdt)?, candidates(fdt, layout)?);
    let trials = loop {
        let trial = Trial::new(fdt, usual, &input.pending)?;
        if input.pending.is_empty() || shapes == [usual] || (trial.exact > 0 && trial.exact == trial.frames) {
            return Ok((usual, trial.has_accents));
        }
        let trials = shapes
            .iter()
            .map(|&shape| Trial::new(fdt, shape, &input.pending))
            .collect::<Checked<Vec<_>>>()?;
        let may_fit = |trial: &Trial| trial.needs.is_some_and(|needs| needs <= input.max_record_bytes);
        if input.is_at_end || trials.iter().any(|trial| trial.readable > 0) || !trials.iter().any(may_fit) {
            break trials;
        }
        input.grow(Location::Record, watch)?;
    };

    let is_plain = |shape: &Shape| {
        (layout.isns.is_some() || !shape.has_isns)
            && (layout.null_indicators.is_some() || !shape.has_indicators)
            && (layout.count_bytes.is_some() || shape.count_bytes == 1)
    };
    let score = |trial: &Trial| match trial.exact {
        _ if trial.exact * 2 >= trial.frames.max(1) => {
            (trial.exact, usize::from(trial.is_whole), Reverse(trial.odd), 0)
        }
        _ if is_plain(&trial.shape) => {
            (0, trial.readable + trial.exact, Reverse(trial.odd), 1 + trial.frames)
        }
        _ => (0, 0, Reverse(usize::MAX), 0),
    };
    let top = trials.iter().map(score).max();
    let mut best = trials.iter().filter(|trial| Some(score(trial)) == top);
    let chosen = best.next().ok_or_else(|| flaw("these options leave no layout"))?;
    if let Some(rival) = best.find(|rival| chosen.readable > 0 && rival.digest != chosen.digest) {
        let cause = format!("the records fit two layouts; choose `{}` or `{}`", chosen.shape, rival.shape);
        return Err(flaw(cause).into());
    }
    let doubt = if chosen.readable == 0 {
        "the records fit the FDT in no layout; trying"
    } else {
        "the records are read with"
    };
    watch.tell(Event::Note(&format!("{doubt} {}", chosen.shape)));
    Ok((chosen.shape, chosen.has_accents))
}

/// Every layout that agrees with what is set, and that this FDT can tell from the others.
fn candidates(fdt: &Fdt, given: &RawLayout) -> Checked<Vec<Shape>> {
    fn vary<T: Copy>(
        layouts: &mut Vec<RawLayout>,
        choices: &[T],
        slot: fn(&mut RawLayout) -> &mut Option<T>,
    ) {
        let with = |mut layout, choice| {
            slot(&mut layout).get_or_insert(choice);
            layout
        };
        *layouts = layouts
            .iter()
            .flat_map(|&layout| choices.iter().map(move |&choice| with(layout, choice)))
            .collect();
        layouts.dedup();
    }
    let counts = fdt
        .fields()
        .iter()
        .map(|field| field.raw_count)
        .chain(fdt.groups().iter().map(|group| group.raw_count));
    let has_fixed_counts = counts.flatten().next().is_some();
    let mut layouts = vec![*given];
    vary(&mut layouts, &Framing::ALL, |layout| &mut layout.framing);
    vary(&mut layouts, &[Charset::Ascii, Charset::Ebcdic].map(CodePage::default_for), |layout| {
        &mut layout.code_page
    });
    vary(&mut layouts, &[false, true], |layout| &mut layout.isns);
    vary(&mut layouts, if any_field(fdt, Options::NC) { &[false, true] } else { &[false] }, |layout| {
        &mut layout.null_indicators
    });
    vary(&mut layouts, if has_fixed_counts { &[true, false] } else { &[false] }, |layout| {
        &mut layout.fixed_counts
    });
    let has_counts = any_field(fdt, Options::MU | Options::PE);
    vary(&mut layouts, if has_counts { &[1, 2, 4] } else { &[1] }, |layout| &mut layout.count_bytes);

    let mut shapes = Vec::new();
    for layout in layouts {
        let shape = layout.settle(fdt)?;
        shapes.push(shape);
        // Only a length prefix can show another byte order, and no EBCDIC machine has another.
        let is_guessed_ebcdic = shape.is_ebcdic() && given.code_page.is_none();
        if given.byte_order.is_none()
            && !is_guessed_ebcdic
            && !shape.framing.is_mainframe()
            && shape.framing != Framing::Newline
        {
            let byte_order =
                if shape.byte_order == ByteOrder::Big { ByteOrder::Little } else { ByteOrder::Big };
            shapes.push(Shape { byte_order, ..shape });
        }
    }
    Ok(shapes)
}
