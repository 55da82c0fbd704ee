//! Moving money. A transfer's number says what it does, so the journal alone gives every balance.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use adalnkx::{Client, ConnectOptions, Connection, Isn, Record};

use super::Workshop;
use crate::Result;

pub(super) const ACCOUNTS: u16 = 1;
pub(super) const JOURNAL: u16 = 2;
const ACCOUNT_COUNT: u32 = 500;

pub(super) type Teller = Client<Connection>;

/// A stopped database whose accounts are all at 0.
pub(super) fn create(workshop: &Workshop, name: &str) -> Result<PathBuf> {
    let (folder, input) = (workshop.path(name), workshop.path("input"));
    let give = |utility, file: u16, text: &str, more: &[&str]| {
        std::fs::write(&input, text)?;
        workshop.utility(
            utility,
            &folder,
            &[&[&file.to_string()[..], &input.to_string_lossy()], more].concat(),
        )
    };
    workshop.utility("create", &folder, &[])?;
    give("define", ACCOUNTS, "1,BA,8,P,DE ; BALANCE", &[])?;
    give("define", JOURNAL, "1,NR,12,U,DE,UQ ; NUMBER", &[])?;
    give("load", ACCOUNTS, &"{\"BA\":0}\n".repeat(ACCOUNT_COUNT as usize), &["--format", "jsonl"])?;
    Ok(folder)
}

/// It gives up on a server that is silent for `patience`.
pub(super) fn connect(addresses: &[&str], patience: Duration) -> Result<Teller> {
    let urls: Vec<_> = addresses.iter().map(|address| format!("adatcp://{address}")).collect();
    Ok(Client::new(
        ConnectOptions::new().connect_timeout(patience).reply_timeout(patience).connect(&urls.join("|"))?,
    ))
}

/// The lower account comes first, so that no deadlock can arise.
fn gains(transfer: u64) -> [(u32, i64); 2] {
    let mut rng = fastrand::Rng::with_seed(transfer);
    let ([one, step], amount) =
        ([ACCOUNT_COUNT, ACCOUNT_COUNT - 1].map(|end| rng.u32(..end)), rng.i64(1..1000));
    let other = (one + 1 + step) % ACCOUNT_COUNT;
    [(1 + one.min(other), amount), (1 + one.max(other), -amount)]
}

fn integer(record: &Record, name: &str) -> i64 {
    record.get(name).and_then(|value| value.as_integer()).unwrap_or(0)
}

pub(super) fn transfer(teller: &mut Teller, number: u64) -> Result {
    for (account, gain) in gains(number) {
        let account = Isn::new(account).ok_or("accounts count from 1")?;
        let balance = integer(&teller.read_held(ACCOUNTS, account)?, "BA");
        teller.update(ACCOUNTS, account, &Record::new().with("BA", balance + gain))?;
    }
    teller.store(JOURNAL, &Record::new().with("NR", number))?;
    Ok(teller.commit().map(drop)?)
}

/// The transfers in the journal, if the balances agree with them.
pub(super) fn audit(teller: &mut Teller) -> Result<BTreeSet<u64>> {
    let numbers = teller.read_physical(JOURNAL)?.map(|record| Ok(integer(&record?, "NR") as u64));
    let journal = numbers.collect::<Result<BTreeSet<_>>>()?;
    let mut expected = vec![0; ACCOUNT_COUNT as usize];
    journal
        .iter()
        .flat_map(|&number| gains(number))
        .for_each(|(account, gain)| expected[account as usize - 1] += gain);
    let balances = teller.read_from(ACCOUNTS, Isn::MIN)?.map(|record| Ok(integer(&record?, "BA")));
    if balances.collect::<Result<Vec<_>>>()? == expected {
        Ok(journal)
    } else {
        Err("the books do not balance".into())
    }
}
