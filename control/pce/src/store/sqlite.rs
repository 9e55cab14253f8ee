//! The database in SQLite. A commit is on the disk when it returns.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use rusqlite::{Connection, ErrorCode, OpenFlags, params};
use serde_json::value::RawValue;
use serde_json::{from_str, from_value, to_string};

use super::{Key, Row};
use crate::controller::{Changes, Counters, Stored};
use crate::policy::PolicyKey;

/// This is "TSID" in ASCII, and goes in SQLite's `application_id`.
const APPLICATION: u32 = 0x5453_4944;
/// Entry N takes a database from schema version N to the next. SQLite's `user_version` has the version.
const MIGRATIONS: [&str; 2] = ["
    CREATE TABLE documents (name TEXT PRIMARY KEY, json TEXT NOT NULL) STRICT;
    CREATE TABLE policies (root TEXT, tree_id INTEGER, json TEXT NOT NULL, PRIMARY KEY (root, tree_id)) STRICT;
", "
    CREATE TABLE items (key TEXT PRIMARY KEY, json TEXT NOT NULL, is_learned INTEGER NOT NULL) STRICT;
"];
/// A controller that has just been stopped has this long to release the database.
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct Database {
    connection: Connection,
    saved_counters: Option<Counters>,
}

fn explain(error: anyhow::Error, if_busy: &str) -> anyhow::Error {
    match error.downcast_ref().and_then(rusqlite::Error::sqlite_error_code) {
        Some(ErrorCode::DatabaseBusy) => anyhow!("{if_busy}"),
        Some(_) => anyhow!("{error}"),
        None => error,
    }
}

/// Returns the version of the schema. It fails if the database is not one that it can read.
fn schema_version(connection: &Connection) -> Result<usize> {
    let number = |query| connection.query_row(query, [], |row| row.get::<_, u32>(0));
    let (version, is_empty) = (
        number("PRAGMA user_version")? as usize,
        number("SELECT count(*) FROM sqlite_schema")? == 0,
    );
    ensure!(is_empty || number("PRAGMA application_id")? == APPLICATION, "it is another program's");
    ensure!(
        version <= MIGRATIONS.len(),
        "its schema has version {version}, and this treesid knows up to {}; use a newer one",
        MIGRATIONS.len()
    );
    Ok(version)
}

fn rows(connection: &Connection, version: usize) -> Result<Vec<Row>> {
    type KeyReader = fn(&str, u32) -> Result<Key>;
    let tables: [(_, KeyReader); 3] = [
        ("SELECT name, 0, json FROM documents", |name, _| Ok(from_value(name.into())?)),
        ("SELECT root, tree_id, json FROM policies", |root, tree_id| {
            Ok(Key::Policy(PolicyKey { root: root.parse()?, tree_id }))
        }),
        ("SELECT key, 0, json FROM items ORDER BY rowid", |key, _| Ok(Key::Item(from_str(key)?))),
    ];
    let mut rows = Vec::new();
    // Version 1 had no items.
    for (query, read_key) in tables.into_iter().take(version + 1) {
        let mut select = connection.prepare(query)?;
        for row in select.query_map([], |row| <(String, u32, String)>::try_from(row))? {
            let (name, number, json) = row?;
            let key =
                read_key(&name, number).with_context(|| format!("its key {name} is damaged"))?;
            let value =
                RawValue::from_string(json).with_context(|| format!("its {key} is damaged"))?;
            rows.push(Row { key, value });
        }
    }
    Ok(rows)
}

fn write(row: &Row, connection: &Connection) -> Result<()> {
    let json = row.value.get();
    let run = |statement, values: &[&dyn rusqlite::ToSql]| {
        connection.prepare_cached(statement)?.execute(values)
    };
    match (&row.key, row.is_removal()) {
        (Key::Policy(PolicyKey { root, tree_id }), true) => run(
            "DELETE FROM policies WHERE root = ? AND tree_id = ?",
            params![root.to_string(), tree_id],
        ),
        (Key::Policy(PolicyKey { root, tree_id }), false) => {
            run("REPLACE INTO policies VALUES (?, ?, ?)", params![root.to_string(), tree_id, json])
        }
        (Key::Item(item), true) => {
            run("DELETE FROM items WHERE key = ?", params![to_string(item)?])
        }
        (Key::Item(item), false) => run(
            "INSERT INTO items VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET json = ?2",
            params![to_string(item)?, json, item.is_learned()],
        ),
        (name, _) => run("REPLACE INTO documents VALUES (?, ?)", params![name.to_string(), json]),
    }?;
    if row.key == Key::Topology {
        run("DELETE FROM items WHERE NOT is_learned", &[])?;
    }
    Ok(())
}

impl Database {
    /// Opens or creates the database, and keeps it locked so that no second controller can use it.
    pub fn open(path: &Path) -> Result<Self> {
        let opened = Connection::open(path).map_err(Into::into).and_then(Self::prepare);
        opened
            .map_err(|error| explain(error, "another controller has it open"))
            .with_context(|| format!("cannot use the database {}", path.display()))
    }

    fn prepare(mut connection: Connection) -> Result<Self> {
        connection.busy_timeout(LOCK_TIMEOUT)?;
        connection.pragma_update(None, "locking_mode", "exclusive")?;
        let version = schema_version(&connection)?;
        connection.pragma_update(None, "journal_mode", "wal")?;
        connection.pragma_update(None, "synchronous", "full")?;
        let transaction = connection.transaction()?;
        MIGRATIONS[version..]
            .iter()
            .try_for_each(|migration| transaction.execute_batch(migration))?;
        transaction.pragma_update(None, "application_id", APPLICATION)?;
        transaction.pragma_update(None, "user_version", MIGRATIONS.len() as u32)?;
        transaction.commit()?;
        Ok(Self { connection, saved_counters: None })
    }

    /// Reads a database of any known version, and does not upgrade it.
    pub fn read_rows(path: &Path) -> Result<Vec<Row>> {
        let read = || {
            let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
            connection.busy_timeout(LOCK_TIMEOUT)?;
            rows(&connection, schema_version(&connection)?)
        };
        read().map_err(|error| explain(error, "a controller has it open; back that one up instead"))
    }

    pub fn load(&self) -> Result<Stored> {
        Stored::from_rows(&rows(&self.connection, MIGRATIONS.len())?)
    }

    /// Writes the changes in one transaction. Returns whether there were any.
    pub fn save(&mut self, changes: Changes) -> Result<bool> {
        if changes.is_empty(self.saved_counters) {
            return Ok(false);
        }
        let (counters, transaction) = (changes.counters, self.connection.transaction()?);
        changes.into_rows()?.iter().try_for_each(|row| write(row, &transaction))?;
        transaction.commit()?;
        self.saved_counters = Some(counters);
        Ok(true)
    }
}
