use nucleus_buffers::{Conversion, Encoding, Overrides, TimeZone, stored};

use crate::{bytes, check, code, little, ty};

const ZONED: &str = "14,U,TZ,DT=E(DATETIME)";

/// Central Europe, spelled out so that the tests need no zone database.
fn europe() -> Encoding {
    little().with_time_zone(TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap())
}

#[test]
fn masks_convert_to_each_other() {
    check(
        &little(),
        r#"
        8,U,DT=E(DATE)     | 4,P,E(NATDATE)     | 02 00 81 23 1F | = | 07 33 77 1C
        8,U,DT=E(DATE)     | 14,U,E(DATETIME)   | 02 00 81 23 1F | = | "20081231000000"
        8,U,DT=E(DATE)     | 14,U,E(DATETIME)   | 02 00 81 23 1F | < | "20081231235959"
        8,U,DT=E(DATE)     | 7,U,E(NATDATE)     | 10 10 1F       | = | "0000365"
        8,U,DT=E(DATE)     | 7,U,E(NATDATE)     | 02 00 00 10 1F | = | "0730484"
        8,U,DT=E(DATE)     | 13,U,E(NATTIME)    | 01 97 00 10 1F | = | "0621671328000"
        8,U,DT=E(DATE)     | 8,F,E(UNIXTIME)    | 01 96 91 23 1F | = | 80 AE FE FF FF FF FF FF
        8,F,DT=E(UNIXTIME) | 14,U,E(DATETIME)   | 3B 9A CA 00    | = | "20010909014640"
        8,F,DT=E(UNIXTIME) | 8,U,E(DATE)        |                | = | "19700101"
        8,F,DT=E(XTIMESTAMP) | 20,U,E(TIMESTAMP) | FF            | = | "19691231235959999999"
        8,U,DT=E(DATE)     | 20,U,E(TIMESTAMP)  | 09 99 91 23 1F | < | "99991231235959999999"
        8,U,DT=E(DATE)     | 4,P,E(NATDATE)     |                | = | 00 00 00 0C
        6,U,DT=E(TIME)     | 4,P,E(TIME)        | 02 35 95 9F    | = | 02 35 95 9C
    "#,
    );
}

#[test]
fn input_is_validated() {
    check(
        &little(),
        r#"
        8,U,DT=E(DATE)     | | 02 00 00 22 9F | < | "20000229"
        8,U,DT=E(DATE)     | | !55/23 | < | "00001231"
        8,U,DT=E(DATE)     | | !55/24 | < | "20081301"
        8,U,DT=E(DATE)     | | !55/25 | < | "19000229"
        6,U,DT=E(TIME)     | | !55/26 | < | "240000"
        6,U,DT=E(TIME)     | | !55/27 | < | "006000"
        6,U,DT=E(TIME)     | | !55/28 | < | "000060"
        7,U,DT=E(NATDATE)  | | !55/21 | < | "0000364"
        7,U,DT=E(NATDATE)  | | !55/21 | < | "9999999"
        8,B,DT=E(UNIXTIME) | 8,U,E(DATE) | !55 | < | "19691231"
        8,U                | 8,U,E(DATE)     | | > | !41/30
        8,U,DT=E(DATE)     | 8,A,E(DATE)     | | > | !41/26
        8,U,DT=E(DATE)     | 8,U,E(DATETIME) | | > | !41/8
        8,U,DT=E(DATE)     | 6,U,E(TIME)     | | > | !55
        6,U,DT=E(TIME)     | 8,U,E(DATE)     | | > | !55
    "#,
    );
}

#[test]
fn tz_fields_are_exchanged_in_the_users_zone() {
    check(
        &europe(),
        &format!(
            r#"
        {ZONED} |           | 02 02 40 11 51 10 00 0F | = | "20240115120000"
        {ZONED} |           | 02 02 40 71 51 00 00 0F | = | "20240715120000"
        {ZONED} | 8,E(DATE) | 02 02 31 23 12 30 00 0F | = | "20240101"
        {ZONED} |           |                         | = | "00000000000000"
        {ZONED} |           | !55/22                  | < | "20240331023000"
        {ZONED} |           | 09 99 91 23 12 33 00 0F | > | !55/21
    "#
        ),
    );
    check(&little(), &format!("{ZONED} | | | > | !55/30"));
}

#[test]
fn the_daylight_indicator_settles_a_repeated_hour() {
    let conversion = Conversion::for_update(&ty(ZONED), Overrides::NONE, &europe()).unwrap();
    let store = |local: &[u8], daylight| {
        let mut out = Vec::new();
        conversion.to_stored_with_daylight(local, daylight, &mut out).map(|_| out).map_err(code)
    };
    let (summer, winter) = (bytes("02 02 41 02 70 03 00 0F"), bytes("02 02 41 02 70 13 00 0F"));
    assert_eq!((conversion.daylight(&summer), conversion.daylight(&winter)), (Ok(3600), Ok(0)));
    assert_eq!(store(b"20241027023000", Some(3600)), Ok(summer));
    assert_eq!(store(b"20241027023000", Some(0)), Ok(winter.clone()));
    assert_eq!(store(b"20241027023000", None), Ok(winter));
    assert_eq!(store(b"20240115120000", Some(3600)), Err((55, 31)));
}

#[test]
fn system_time_takes_the_fields_mask() {
    let mut out = Vec::new();
    stored::from_micros(&ty("20,U,DT=E(TIMESTAMP)"), 1_000_000_000_000_007, &mut out).unwrap();
    assert_eq!(out, bytes("02 00 10 90 90 14 64 00 00 00 7F"));
    assert!(stored::is_unknown_date(&ty("8,U,DT=E(DATE)"), &[]));
    assert!(!stored::is_unknown_date(&ty("6,U,DT=E(TIME)"), &[]));
}
