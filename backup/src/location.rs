//! A folder in a bucket or on this machine.

use std::{fmt, fs, io::ErrorKind, path::PathBuf, sync::Arc};

use anyhow::{Context, Result, anyhow, ensure};
use futures::{StreamExt, stream};
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt, local::LocalFileSystem, path::Path};

use crate::{Manifest, Refusal, manifest, s3};

const PARALLEL_READS: usize = 16;

#[derive(Clone)]
pub struct Location {
    pub(crate) store: Arc<dyn ObjectStore>,
    folder: Path,
    /// `None` on this machine.
    bucket: Option<String>,
}

fn is_plain(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
}

impl Location {
    /// Takes `s3://BUCKET/PREFIX`, or a directory, which need not exist. A bucket is reached as the `AWS_`
    /// variables say.
    pub fn parse(text: &str) -> Result<Self> {
        let Some(rest) = text.strip_prefix("s3://") else {
            ensure!(
                !text.is_empty() && !text.contains("://"),
                "{text:?} is not s3://BUCKET/PREFIX or a directory"
            );
            let folder =
                Path::from_absolute_path(resolve(text.as_ref())?).map_err(|error| anyhow!("{error}"))?;
            return Ok(Self {
                store: Arc::new(LocalFileSystem::new().with_fsync(true)),
                folder,
                bucket: None,
            });
        };
        let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        ensure!(is_plain(bucket), "{text:?} does not name a bucket, as in s3://BUCKET/PREFIX");
        let folder = Path::parse(prefix).map_err(|error| anyhow!("{error}"))?;
        Ok(Self { store: Arc::new(s3::open(bucket)?), folder, bucket: Some(bucket.into()) })
    }

    /// The folder of that name in this one.
    pub fn join(&self, name: &str) -> Result<Self> {
        ensure!(
            is_plain(name) && !name.starts_with('.'),
            "{name:?} is not a name of letters, digits, dashes, underscores and inner dots"
        );
        Ok(Self { folder: self.path(name), ..self.clone() })
    }

    /// The folders in this one, oldest backup first, each with its manifest or with why it is no backup.
    pub async fn list(&self) -> Result<Vec<(Self, Result<Manifest, Refusal>)>> {
        let listing = self.store.list_with_delimiter(Some(&self.folder)).await;
        let folders = listing.map_err(|error| self.failure("list", "", error))?.common_prefixes;
        let read = |folder| {
            let location = Self { folder, ..self.clone() };
            async move {
                let manifest = Manifest::read(&location).await;
                (location, manifest)
            }
        };
        let (mut reads, mut found) = (stream::iter(folders).map(read).buffered(PARALLEL_READS), Vec::new());
        while let Some((location, manifest)) = reads.next().await {
            found.push((location, manifest.map(Ok).or_else(|error| error.downcast().map(Err))?));
        }
        found.sort_by_key(|(_, manifest)| manifest.as_ref().ok().map(|manifest| manifest.started_at));
        Ok(found)
    }

    /// Deletes the backup here, or what there is of it, and no other file. Returns how many files that was.
    pub async fn delete(&self) -> Result<usize> {
        let is_backup = self.holds_backup().await?;
        // The manifest goes first, so that what an interruption leaves is not taken for a backup.
        let count = self.remove(|name| is_backup && name == manifest::NAME).await?
            + self.remove(manifest::is_data).await?;
        self.remove_if_empty();
        Ok(count)
    }

    /// Other programs have manifests too, so one that cannot be understood counts only beside a backup's files.
    async fn holds_backup(&self) -> Result<bool> {
        if self
            .objects()
            .await?
            .iter()
            .any(|object| object.location.filename().is_some_and(manifest::is_data))
        {
            return Ok(true);
        }
        match Manifest::find(self).await {
            Err(error) if error.is::<Refusal>() => Ok(false),
            found => Ok(found?.is_some()),
        }
    }

    async fn objects(&self) -> Result<Vec<ObjectMeta>> {
        let listing = self.store.list_with_delimiter(Some(&self.folder)).await;
        Ok(listing.map_err(|error| self.failure("list", "", error))?.objects)
    }

    pub(crate) async fn remove(&self, is_doomed: impl Fn(&str) -> bool) -> Result<usize> {
        let mut count = self.remove_drafts(&is_doomed)?;
        for object in self.objects().await? {
            let Some(name) = object.location.filename().filter(|name| is_doomed(name)) else { continue };
            match self.store.delete(&object.location).await {
                Ok(()) | Err(object_store::Error::NotFound { .. }) => count += 1,
                Err(error) => return Err(self.failure("delete", name, error)),
            }
        }
        Ok(count)
    }

    /// In a directory the store writes `NAME#1` and then renames it. It never lists one that a killed run left.
    fn remove_drafts(&self, is_doomed: impl Fn(&str) -> bool) -> Result<usize> {
        let (None, Ok(entries)) = (&self.bucket, fs::read_dir(self.to_string())) else { return Ok(0) };
        let mut count = 0;
        for entry in entries.flatten() {
            let (path, name) = (entry.path(), entry.file_name());
            let parts = name.to_str().and_then(|name| name.split_once('#'));
            if parts.is_some_and(|(name, number)| is_doomed(name) && number.parse::<u32>().is_ok()) {
                let removed = fs::remove_file(&path)
                    .or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) });
                removed.with_context(|| format!("cannot delete {}", path.display()))?;
                count += 1;
            }
        }
        Ok(count)
    }

    /// In a bucket, a folder goes with its last file.
    pub(crate) fn remove_if_empty(&self) {
        if self.bucket.is_none() {
            let _not_empty = fs::remove_dir(self.to_string());
        }
    }

    pub(crate) fn path(&self, name: &str) -> Path {
        self.folder.clone().join(name)
    }

    /// The library's message has its causes in it already.
    pub(crate) fn failure(&self, verb: &str, name: &str, error: object_store::Error) -> anyhow::Error {
        anyhow!("cannot {verb} {self}/{name}: {error}")
    }

    pub(crate) fn damaged(&self, name: &str, fault: impl ToString) -> anyhow::Error {
        Refusal::Damaged { path: format!("{self}/{name}"), fault: fault.to_string() }.into()
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.bucket {
            Some(bucket) if self.folder.is_root() => write!(f, "s3://{bucket}"),
            Some(bucket) => write!(f, "s3://{bucket}/{}", self.folder),
            None => write!(f, "/{}", self.folder),
        }
    }
}

/// The store takes no `..` in a path, and only the part that exists can be made canonical.
fn resolve(path: &std::path::Path) -> Result<PathBuf> {
    let path = std::path::absolute(path)?;
    let resolved =
        |base: &std::path::Path| Some(base.canonicalize().ok()?.join(path.strip_prefix(base).ok()?));
    path.ancestors().find_map(resolved).with_context(|| format!("cannot reach {}", path.display()))
}
