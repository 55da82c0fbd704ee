//! The sort keys of collation descriptors: from the Unicode collation of a locale, or from an exit.
//!
//! A locale's sort key holds no zero byte but its last, so none begins another.

use std::sync::Arc;

use nucleus_acb::Fault;
use nucleus_buffers::AlphaEncoding;

use super::codec::trimmed;
use super::exits::{CollationExit, call_exit};

/// Makes sort keys.
#[derive(Clone)]
pub(super) enum Collator {
    /// With the encoding of the text, and the most bytes of a sort key that count.
    #[cfg(feature = "collation")]
    Locale(Arc<icu_collator::CollatorBorrowed<'static>>, AlphaEncoding, usize),
    Exit(Arc<dyn CollationExit>),
}

impl Collator {
    /// The collator that the attributes of a definition describe, or why there is none. `length` 0 is no limit.
    #[cfg(feature = "collation")]
    pub(super) fn for_locale(
        attributes: &[String],
        encoding: AlphaEncoding,
        length: u32,
    ) -> Result<Self, String> {
        let length = if length == 0 { usize::MAX } else { length as usize };
        Ok(Self::Locale(Arc::new(icu::collator(attributes)?), encoding, length))
    }

    #[cfg(not(feature = "collation"))]
    pub(super) fn for_locale(_: &[String], _: AlphaEncoding, _: u32) -> Result<Self, String> {
        Err("this build lacks the feature `collation`".into())
    }

    /// Replaces `out` by the sort key of `text`.
    pub(super) fn sort_key(&self, text: &[u8], out: &mut Vec<u8>) -> Result<(), Fault> {
        let text = &*trimmed(text);
        match self {
            #[cfg(feature = "collation")]
            Self::Locale(collator, encoding, length) => {
                out.clear();
                let Ok(()) = if *encoding == AlphaEncoding::Latin1 && !text.is_ascii() {
                    collator.write_sort_key_to(&text.iter().copied().map(char::from).collect::<String>(), out)
                } else {
                    collator.write_sort_key_utf8_to(text, out)
                };
                out.truncate(length - 1);
                out.push(0);
            }
            Self::Exit(exit) => *out = call_exit(|| exit.encode(text))?,
        }
        Ok(())
    }

    /// Gives a ready-made sort key its one closing zero byte, whether the caller left it off or padded with it.
    pub(super) fn complete(&self, sort_key: &mut Vec<u8>) {
        if self.exit().is_none() {
            while sort_key.pop_if(|last| *last == 0).is_some() {}
            sort_key.push(0);
        }
    }

    pub(super) fn exit(&self) -> Option<&Arc<dyn CollationExit>> {
        match self {
            #[cfg(feature = "collation")]
            Self::Locale(..) => None,
            Self::Exit(exit) => Some(exit),
        }
    }
}

#[cfg(feature = "collation")]
mod icu {
    use icu_collator::options::{AlternateHandling, CaseLevel, CollatorOptions, Strength};
    use icu_collator::preferences::CollationCaseFirst;
    use icu_collator::{CollatorBorrowed, CollatorPreferences};
    use icu_locale_core::{Locale, locale};

    pub(super) fn collator(attributes: &[String]) -> Result<CollatorBorrowed<'static>, String> {
        let (mut locale, mut options) = (Locale::UNKNOWN, CollatorOptions::default());
        let (mut case_first, mut french) = (None, None);
        for attribute in attributes {
            match attribute.as_str() {
                "PRIMARY" => options.strength = Some(Strength::Primary),
                "SECONDARY" => options.strength = Some(Strength::Secondary),
                "TERTIARY" => options.strength = Some(Strength::Tertiary),
                "QUATERNARY" | "QUARTERNARY" => options.strength = Some(Strength::Quaternary),
                "IDENTICAL" => options.strength = Some(Strength::Identical),
                "UPPERFIRST" => case_first = Some(CollationCaseFirst::Upper),
                "LOWERFIRST" => case_first = Some(CollationCaseFirst::Lower),
                "SHIFTED" => options.alternate_handling = Some(AlternateHandling::Shifted),
                "NON_IGNORABLE" => options.alternate_handling = Some(AlternateHandling::NonIgnorable),
                "CASELEVEL" => options.case_level = Some(CaseLevel::On),
                "NOCASELEVEL" => options.case_level = Some(CaseLevel::Off),
                "FRENCH" => french = Some(true),
                "NOFRENCH" => french = Some(false),
                // Text is always normalized; the switch only promises that it need not be.
                "NORMALIZATION" | "NONORMALIZATION" => {}
                quoted if quoted.starts_with('\'') => {
                    locale = parse_locale(quoted.trim_matches('\''))
                        .ok_or_else(|| format!("the locale {quoted} is not understood"))?;
                }
                other => return Err(format!("the collation attribute {other} is unknown")),
            }
        }
        // Accents compare from the end only in Canadian French, which otherwise sorts like the root.
        match (french, locale.id.language.as_str()) {
            (Some(true), "und" | "en" | "fr") => locale.id = locale!("fr-CA").id,
            (Some(true), _) => return Err("FRENCH needs a French, English or empty locale".into()),
            (Some(false), "fr") => locale.id.region = None,
            _ => {}
        }
        let mut preferences = CollatorPreferences::from(&locale);
        preferences.case_first = case_first.or(preferences.case_first);
        CollatorBorrowed::try_new(preferences, options)
            .map_err(|error| format!("no collation for {locale}: {error}"))
    }

    /// Reads ICU's `de_DE@collation=phonebook` as well as a language tag.
    fn parse_locale(text: &str) -> Option<Locale> {
        let text = text.to_ascii_lowercase();
        let (base, keyword) = text.split_once('@').unwrap_or((&text, ""));
        let base = if matches!(base, "" | "root") { "und".into() } else { base.replace('_', "-") };
        if keyword.is_empty() {
            return base.parse().ok();
        }
        let kind = match keyword.strip_prefix("collation=")? {
            "phonebook" => "phonebk",
            "traditional" => "trad",
            "dictionary" => "dict",
            other => other,
        };
        format!("{base}-u-co-{kind}").parse().ok()
    }
}
