//! The demo's file: made-up people, the same on every run.

use std::fmt::Write;

pub(super) const FILE: u16 = 11;

pub(super) const FDT: &str = "\
1,AA,6,A,DE,UQ     ; ID          a unique descriptor
1,AB               ; FULL-NAME   a group
 2,AC,12,A,NU      ; FIRST-NAME  empty values take no space
 2,AE,12,A,DE      ; NAME        a descriptor: it has an inverted list
1,AJ,12,A,DE       ; CITY
1,AP,12,A,DE       ; JOB
1,AS,4,P,DE        ; SALARY      packed decimal
1,AZ,3,A,NU,MU,DE  ; LANGUAGE    multiple values
1,AQ,PE            ; BONUSES     a periodic group
 2,AR,4,U,NU       ; YEAR
 2,AT,3,P,NU       ; BONUS
";

const FIRST_NAMES: &str = "Ada Amir Beatriz Bruno Chiara Dmitri Elif Emeka Freya Hana Hugo Ingrid Jonas Kenji \
    Leila Lucas Maeve Mateo Nadia Noor Oskar Priya Rafael Sofia Tomas Wanda Yuki Zainab";
const NAMES: &str = "Almeida Andersen Bauer Bianchi Castillo Dubois Eriksen Fischer Garcia Haddad Horvat Ito \
    Jansen Kowalski Laurent Lindqvist Meyer Moreau Nakamura Novak Okafor Olsen Patel Quinn Rossi Santos \
    Schneider Tanaka Ueda Varga Weber Yilmaz Zielinski";
/// Each with the language spoken there.
const CITIES: [(&str, &str); 9] = [
    ("Darmstadt", "GER"),
    ("Lisbon", "POR"),
    ("Dublin", "ENG"),
    ("Lyon", "FRE"),
    ("Vienna", "GER"),
    ("Osaka", "JPN"),
    ("Valencia", "SPA"),
    ("Montreal", "FRE"),
    ("Uppsala", "SWE"),
];
/// Each with its lowest salary.
const JOBS: [(&str, usize); 7] = [
    ("Clerk", 32_000),
    ("Programmer", 54_000),
    ("Analyst", 50_000),
    ("Operator", 38_000),
    ("Actuary", 66_000),
    ("DBA", 62_000),
    ("Director", 88_000),
];

/// A linear congruential generator, which is plenty for this.
struct Dice(u64);

impl Dice {
    fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % limit
    }

    fn any<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// Favours the first.
    fn skewed<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len()).min(self.below(choices.len()))]
    }
}

pub(super) fn json_lines(count: u32) -> String {
    let [first_names, names] = [FIRST_NAMES, NAMES].map(|list| list.split_whitespace().collect::<Vec<_>>());
    let (mut dice, mut lines) = (Dice(1971), String::new());
    for number in 1..=count {
        let ((city, local), (job, base)) = (dice.skewed(&CITIES), dice.skewed(&JOBS));
        let mut languages = vec![local];
        for (language, percent) in [("ENG", 70), (dice.any(&CITIES).1, 35)] {
            if dice.below(100) < percent && !languages.contains(&language) {
                languages.push(language);
            }
        }
        let bonuses: Vec<_> = (2024 - dice.below(3)..=2025)
            .map(|year| serde_json::json!({ "AR": year, "AT": 1000 + 50 * dice.below(90) }))
            .collect();
        let person = serde_json::json!({
            "AA": format!("{}", 100_000 + number),
            "AC": dice.any(&first_names),
            "AE": dice.any(&names),
            "AJ": city,
            "AP": job,
            "AS": base + 100 * dice.below(250),
            "AZ": languages,
            "AQ": bonuses,
        });
        let _ = writeln!(lines, "{person}");
    }
    lines
}
