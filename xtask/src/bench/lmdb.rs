//! Reads by number in LMDB. A record is its fields, each behind a length byte, and is read in place.

use std::path::Path;

use heed::byteorder::BigEndian;
use heed::types::{Bytes, U32};
use heed::{Database, Env, EnvOpenOptions, PutFlags};

use super::Result;
use super::data::{Digest, Employee, Shape};

pub(super) struct Lmdb {
    environment: Env,
    staff: Database<U32<BigEndian>, Bytes>,
}

impl Lmdb {
    pub(super) fn load(folder: &Path, shape: Shape, records: u32) -> Result<Self> {
        std::fs::create_dir_all(folder)?;
        // SAFETY: the folder is new and ours, so nothing else maps or changes its files.
        let environment = unsafe { EnvOpenOptions::new().map_size(1 << 36).open(folder)? };
        let mut transaction = environment.write_txn()?;
        let staff: Database<U32<BigEndian>, Bytes> = environment.create_database(&mut transaction, None)?;
        for number in 1..=records {
            staff.put_with_flags(
                &mut transaction,
                PutFlags::APPEND,
                &number,
                &encode(&Employee::new(number, shape)),
            )?;
        }
        transaction.commit()?;
        Ok(Self { environment, staff })
    }

    pub(super) fn read(&self, numbers: &[u32], digest: &mut Digest) -> Result {
        let transaction = self.environment.read_txn()?;
        for number in numbers {
            let mut rest = self.staff.get(&transaction, number)?.ok_or("a record is missing")?;
            let mut next = || {
                let (field, after) = rest[1..].split_at(rest[0].into());
                rest = after;
                field
            };
            let amount =
                |bytes: &[u8]| u64::from(u32::from_ne_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]));
            for column in 0..Employee::SALARY {
                let field = next();
                if matches!(column, Employee::ID | Employee::NAME | Employee::CITY | Employee::DEPARTMENT) {
                    digest.text(field);
                }
            }
            digest.number(amount(next()));
            next().chunks(3).for_each(|language| digest.text(language));
            for income in next().chunks(7) {
                digest.text(&income[..3]);
                digest.number(amount(&income[3..]));
            }
        }
        Ok(())
    }
}

fn encode(employee: &Employee) -> Vec<u8> {
    let mut fields: Vec<Vec<u8>> = employee.values.iter().map(|value| value.clone().into_bytes()).collect();
    for column in Employee::NUMBERS {
        fields[column] = (employee.number(column) as u32).to_ne_bytes().into();
    }
    let incomes =
        employee.incomes.iter().flat_map(|(currency, amount)| currency.bytes().chain(amount.to_ne_bytes()));
    let lists = [employee.languages.concat().into_bytes(), incomes.collect()];
    fields.splice(Employee::SALARY + 1..Employee::SALARY + 1, lists);
    fields.into_iter().flat_map(|field| [field.len() as u8].into_iter().chain(field)).collect()
}
