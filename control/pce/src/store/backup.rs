//! A backup: the database's rows as one JSON document.

use std::fs;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;
use utoipa::ToSchema;

use super::{Database, Key, Row};
use crate::ApiError;
use crate::controller::{Changes, PolicyRecord, Stored};

const FORMAT: u32 = 1;

/// A backup holds a controller's whole database, in the same form for SQLite and etcd.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Backup {
    /// This is the version of the backup's format.
    #[schema(minimum = 1, maximum = 1)]
    treesid_backup: u32,
    /// The form of these is not part of the API, but every later release reads it.
    #[schema(value_type = Vec<Object>)]
    rows: Vec<Row>,
}

impl Backup {
    pub(crate) fn of(everything: Changes) -> Result<Self> {
        Ok(Self { treesid_backup: FORMAT, rows: everything.into_rows()? })
    }

    pub(crate) fn to_stored(&self) -> Result<Stored, ApiError> {
        let format = self.treesid_backup;
        if format != FORMAT {
            let cause = format!("the backup has format {format}, and this treesid knows {FORMAT}");
            return Err(ApiError::invalid("treesid_backup", cause));
        }
        let invalid = |cause| ApiError::invalid("rows", format!("cannot use the backup: {cause}"));
        let stored =
            Stored::from_rows(&self.rows).map_err(|error| invalid(format!("{error:#}")))?;
        // Every database has them, so this keeps an empty list from passing for a backup.
        stored.counters.ok_or_else(|| invalid("it lacks its counters".into()))?;
        Ok(stored)
    }

    /// Counts the policies. A deleted one keeps its row while routers have a part of it.
    pub fn policies(&self) -> usize {
        let exists = |json| serde_json::from_str(json).is_ok_and(|it: PolicyRecord| it.exists());
        let rows = self.rows.iter().filter(|row| matches!(row.key, Key::Policy(_)));
        rows.filter(|row| exists(row.value.get())).count()
    }

    /// Reads a backup, or the SQLite database of a controller that is not running.
    pub fn load(path: &Path) -> Result<Self> {
        let read = || {
            let bytes = fs::read(path)?;
            if bytes.starts_with(b"SQLite format 3\0") {
                return Ok(Self { treesid_backup: FORMAT, rows: Database::read_rows(path)? });
            }
            let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
            serde_json::from_slice(bytes).context("it is neither a backup nor a database")
        };
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    /// Writes the backup so that only its owner can read it. An earlier backup of that name is
    /// replaced only once the new one is on the disk, and a file of any other kind is left alone.
    pub fn save(&self, path: &Path) -> Result<()> {
        let write = || {
            if path.try_exists()? {
                ensure!(path.is_file(), "it is not a regular file");
                let old = fs::read(path)?;
                let is_backup = old.is_empty() || serde_json::from_slice::<Self>(&old).is_ok();
                ensure!(is_backup, "it exists, and is not a backup");
            }
            let folder = path.parent().filter(|it| *it != Path::new("")).unwrap_or(Path::new("."));
            let mut out = BufWriter::new(NamedTempFile::new_in(folder)?);
            serde_json::to_writer(&mut out, self)?;
            writeln!(out)?;
            let file = out.into_inner().map_err(|error| error.into_error())?;
            file.as_file().sync_all()?;
            file.persist(path).map_err(|error| error.error)?;
            Ok(fs::File::open(folder)?.sync_all()?)
        };
        write().with_context(|| format!("cannot write {}", path.display()))
    }
}
