//! The same work in SQLite, set up as well as its documentation advises.

use std::path::Path;

use rusqlite::config::DbConfig;
use rusqlite::types::Value;
use rusqlite::{Connection, Row, Statement, params, params_from_iter};

use super::Result;
use super::data::{COLUMNS, Digest, Employee, Shape};

const FIELDS: &str = "id, name, city, department, salary, isn";
const INSERT: &str = "INSERT INTO staff VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";

pub(super) struct Sqlite {
    pub(super) connection: Connection,
    nested: bool,
}

impl Sqlite {
    /// Loads a CSV file with no journal, then builds the six indexes and syncs once.
    pub(super) fn load(path: &Path, input: &Path) -> Result<u64> {
        let connection = Connection::open(path)?;
        let columns = COLUMNS.iter().enumerate();
        let columns = columns.map(|(at, (_, name))| {
            format!("{name} {}", if Employee::NUMBERS.contains(&at) { "INTEGER" } else { "TEXT" })
        });
        connection.execute_batch(&format!(
            "PRAGMA journal_mode=OFF; PRAGMA synchronous=FULL; PRAGMA cache_size=-1048576; PRAGMA temp_store=MEMORY;
             PRAGMA threads=4; BEGIN; CREATE TABLE staff (isn INTEGER PRIMARY KEY, {})",
            columns.collect::<Vec<_>>().join(", ")
        ))?;
        let (mut insert, mut reader) = (connection.prepare(INSERT)?, csv::Reader::from_path(input)?);
        let (mut record, mut count) = (csv::StringRecord::new(), 0);
        while reader.read_record(&mut record)? {
            count += insert.execute(params_from_iter(&record))? as u64;
        }
        connection.execute_batch(
            "CREATE UNIQUE INDEX by_id ON staff (id); CREATE INDEX by_name ON staff (name);
             CREATE INDEX by_city ON staff (city); CREATE INDEX by_department ON staff (department);
             CREATE INDEX by_country ON staff (country); CREATE INDEX by_salary ON staff (salary); COMMIT",
        )?;
        Ok(count)
    }

    /// Opens a loaded database. The lists of nested records go into two tables clustered by record.
    pub(super) fn open(path: &Path, shape: Shape, records: u32) -> Result<Self> {
        let connection = Connection::open(path)?;
        if shape == Shape::Nested {
            connection.execute_batch(
                "BEGIN; CREATE TABLE language (isn, place, code, PRIMARY KEY (isn, place)) WITHOUT ROWID;
                 CREATE TABLE income (isn, place, currency, amount, PRIMARY KEY (isn, place)) WITHOUT ROWID",
            )?;
            let mut language = connection.prepare("INSERT INTO language VALUES (?, ?, ?)")?;
            let mut income = connection.prepare("INSERT INTO income VALUES (?, ?, ?, ?)")?;
            for isn in 1..=records {
                let employee = Employee::new(isn, shape);
                for (place, code) in (0..).zip(&employee.languages) {
                    language.execute(params![isn, place, code])?;
                }
                for (place, (currency, amount)) in (0..).zip(&employee.incomes) {
                    income.execute(params![isn, place, currency, amount])?;
                }
            }
            connection.execute_batch("COMMIT")?;
        }
        connection.execute_batch(
            "ANALYZE; PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA cache_size=-1048576;
             PRAGMA mmap_size=17179869184; PRAGMA temp_store=MEMORY",
        )?;
        let sqlite = Self { connection, nested: shape == Shape::Nested };
        sqlite.plan_by_value(false)?;
        Ok(sqlite)
    }

    /// Lets SQLite plan a prepared statement anew for each value. That pays for a long search over
    /// skewed values, and would take several times as long as a short lookup itself.
    pub(super) fn plan_by_value(&self, anew: bool) -> Result {
        Ok(self.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, !anew).map(drop)?)
    }

    /// Runs `query` once for each set of parameters, all in one transaction, and digests the records.
    fn read<P: rusqlite::Params>(
        &self,
        query: &str,
        parameters: impl Iterator<Item = P>,
        digest: &mut Digest,
    ) -> Result {
        let transaction = self.connection.unchecked_transaction()?;
        let mut statement = transaction.prepare_cached(&format!("SELECT {FIELDS} FROM staff {query}"))?;
        let prepare = |query| self.nested.then(|| transaction.prepare_cached(query)).transpose();
        let mut languages = prepare("SELECT code FROM language WHERE isn = ? ORDER BY place")?;
        let mut incomes = prepare("SELECT currency, amount FROM income WHERE isn = ? ORDER BY place")?;
        for parameters in parameters {
            let mut rows = statement.query(parameters)?;
            while let Some(row) = rows.next()? {
                digest_row(row, 4, true, digest)?;
                if let (Some(languages), Some(incomes)) = (&mut languages, &mut incomes) {
                    let isn: i64 = row.get(5)?;
                    digest_rows(languages, [isn], 1, false, digest)?;
                    digest_rows(incomes, [isn], 1, true, digest)?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn read_by_isn(&self, isns: &[u32], digest: &mut Digest) -> Result {
        self.read("WHERE isn = ?", isns.iter().map(|isn| [isn]), digest)
    }

    pub(super) fn read_physical(&self, digest: &mut Digest) -> Result {
        self.read("", [()].into_iter(), digest)
    }

    pub(super) fn read_by_name(&self, limit: usize, digest: &mut Digest) -> Result {
        self.read("ORDER BY name, isn LIMIT ?", [[limit as i64]].into_iter(), digest)
    }

    pub(super) fn find_by_id(&self, ids: &[String], digest: &mut Digest) -> Result {
        self.read("WHERE id = ?", ids.iter().map(|id| [id]), digest)
    }

    pub(super) fn count_names(&self, digest: &mut Digest) -> Result {
        let mut statement =
            self.connection.prepare_cached("SELECT name, count(*) FROM staff GROUP BY name")?;
        digest_rows(&mut statement, (), 1, true, digest)
    }

    pub(super) fn count(&self, condition: &str, values: &[Vec<Value>], digest: &mut Digest) -> Result {
        let transaction = self.connection.unchecked_transaction()?;
        let mut statement =
            transaction.prepare_cached(&format!("SELECT count(*) FROM staff WHERE {condition}"))?;
        values
            .iter()
            .try_for_each(|values| digest_rows(&mut statement, params_from_iter(values), 0, true, digest))
    }

    fn write<T>(
        &self,
        sql: &str,
        items: &[T],
        per_transaction: usize,
        run: impl Fn(&mut Statement<'_>, &T) -> rusqlite::Result<usize>,
    ) -> Result {
        let (mut begin, mut commit) =
            (self.connection.prepare_cached("BEGIN")?, self.connection.prepare_cached("COMMIT")?);
        let mut statement = self.connection.prepare_cached(sql)?;
        for transaction in items.chunks(per_transaction) {
            begin.execute(())?;
            transaction.iter().try_for_each(|item| run(&mut statement, item).map(drop))?;
            commit.execute(())?;
        }
        Ok(())
    }

    pub(super) fn store(&self, employees: &[Employee], per_transaction: usize) -> Result {
        self.write(INSERT, employees, per_transaction, |insert, employee| {
            insert.execute(params_from_iter(&employee.values))
        })
    }

    pub(super) fn set_salaries(&self, changes: &[(u32, u32)], per_transaction: usize) -> Result {
        self.write(
            "UPDATE staff SET salary = ?2 WHERE isn = ?1",
            changes,
            per_transaction,
            |update, &change| update.execute(change),
        )
    }

    pub(super) fn checkpoint(&self) -> Result {
        Ok(self.connection.execute_batch("PRAGMA wal_checkpoint(RESTART)")?)
    }
}

/// A row of so many texts, and then perhaps a number.
#[inline]
fn digest_row(row: &Row<'_>, texts: usize, has_number: bool, digest: &mut Digest) -> Result {
    for column in 0..texts {
        digest.text(row.get_ref(column)?.as_bytes()?);
    }
    if has_number {
        digest.number(row.get_ref(texts)?.as_i64()? as u64);
    }
    Ok(())
}

fn digest_rows(
    statement: &mut Statement<'_>,
    parameters: impl rusqlite::Params,
    texts: usize,
    has_number: bool,
    digest: &mut Digest,
) -> Result {
    let mut rows = statement.query(parameters)?;
    while let Some(row) = rows.next()? {
        digest_row(row, texts, has_number, digest)?;
    }
    Ok(())
}
