//! The database: SQLite, with a row of JSON for each policy. A commit is on the disk when it returns.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use rusqlite::{Connection, ErrorCode, OptionalExtension, params};
use serde::de::DeserializeOwned;

use crate::controller::{Changes, Counters, PolicyRecord, Stored};
use crate::policy::PolicyKey;

/// This is "TSID" in ASCII, and goes in SQLite's `application_id`.
const APPLICATION: u32 = 0x5453_4944;
/// Entry N takes a database from schema version N to the next. SQLite's `user_version` has the version.
const MIGRATIONS: [&str; 1] = ["
    CREATE TABLE documents (name TEXT PRIMARY KEY, json TEXT NOT NULL) STRICT;
    CREATE TABLE policies (root TEXT, tree_id INTEGER, json TEXT NOT NULL, PRIMARY KEY (root, tree_id)) STRICT;
"];
/// A controller that has just been stopped has this long to release the database.
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct Store {
    connection: Connection,
    saved_counters: Option<Counters>,
}

impl Store {
    /// Opens or creates the database, and keeps it locked so that no second controller can use it.
    pub fn open(path: &Path) -> Result<Self> {
        let opened = Connection::open(path).map_err(Into::into).and_then(Self::prepare);
        let explained = opened.map_err(|error| {
            match error.downcast_ref().and_then(rusqlite::Error::sqlite_error_code) {
                Some(ErrorCode::DatabaseBusy) => anyhow::anyhow!("another controller has it open"),
                _ => anyhow::anyhow!("{error}"),
            }
        });
        explained.with_context(|| format!("cannot use the database {}", path.display()))
    }

    fn prepare(mut connection: Connection) -> Result<Self> {
        connection.busy_timeout(LOCK_TIMEOUT)?;
        connection.pragma_update(None, "locking_mode", "exclusive")?;
        let number = |query| connection.query_row(query, [], |row| row.get::<_, u32>(0));
        let (version, is_empty) = (
            number("PRAGMA user_version")? as usize,
            number("SELECT count(*) FROM sqlite_schema")? == 0,
        );
        ensure!(
            is_empty || number("PRAGMA application_id")? == APPLICATION,
            "it is another program's"
        );
        if version > MIGRATIONS.len() {
            bail!(
                "its schema has version {version}, and this treesid knows up to {}; use a newer one",
                MIGRATIONS.len()
            );
        }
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

    fn document<T: DeserializeOwned + Default>(&self, name: &str) -> Result<T> {
        let json: Option<String> = self
            .connection
            .query_row("SELECT json FROM documents WHERE name = ?", [name], |row| row.get(0))
            .optional()?;
        json.map_or(Ok(T::default()), |json| serde_json::from_str(&json))
            .with_context(|| format!("its {name} is damaged"))
    }

    pub fn load(&self) -> Result<Stored> {
        let mut select = self.connection.prepare("SELECT root, tree_id, json FROM policies")?;
        let policies = select.query_and_then([], |row| {
            let (root, tree_id, json): (String, u32, String) = row.try_into()?;
            let read = || {
                let (key, record) = (
                    PolicyKey { root: root.parse()?, tree_id },
                    serde_json::from_str::<PolicyRecord>(&json)?,
                );
                ensure!(record.is_valid(key), "an instance is not a tree with a SID on each node");
                Ok((key, record))
            };
            read().with_context(|| format!("its policy <{root}, {tree_id}> is damaged"))
        })?;
        Ok(Stored {
            policies: policies.collect::<Result<_>>()?,
            topology: self.document("topology")?,
            topology_file: self.document("topology_file")?,
            counters: self.document("counters")?,
        })
    }

    /// Writes the changes in one transaction.
    pub fn save(&mut self, Changes { topologies, counters, policies }: Changes) -> Result<()> {
        if topologies.is_none() && policies.is_empty() && self.saved_counters == Some(counters) {
            return Ok(());
        }
        let transaction = self.connection.transaction()?;
        {
            let mut set_document = transaction.prepare("REPLACE INTO documents VALUES (?, ?)")?;
            let mut set = transaction.prepare("REPLACE INTO policies VALUES (?, ?, ?)")?;
            let mut remove =
                transaction.prepare("DELETE FROM policies WHERE root = ? AND tree_id = ?")?;
            set_document.execute(["counters", &serde_json::to_string(&counters)?])?;
            for (name, topology) in
                ["topology", "topology_file"].into_iter().zip(topologies.into_iter().flatten())
            {
                set_document.execute([name, &serde_json::to_string(topology)?])?;
            }
            for (PolicyKey { root, tree_id }, record) in policies {
                match record {
                    Some(record) => set.execute(params![
                        root.to_string(),
                        tree_id,
                        serde_json::to_string(record)?
                    ])?,
                    None => remove.execute(params![root.to_string(), tree_id])?,
                };
            }
        }
        transaction.commit()?;
        self.saved_counters = Some(counters);
        Ok(())
    }
}
