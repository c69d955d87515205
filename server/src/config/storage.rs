//! The values of the directives for persistence.

use super::syntax::{OneOf, Syntax, Words, utf8};
use crate::persistence::{Fsync, SavePoint, Settings};

pub(super) const FSYNC_POLICIES: OneOf<Fsync> =
    OneOf(&[("everysec", Fsync::EverySecond), ("always", Fsync::Always), ("no", Fsync::Never)]);

pub(super) struct SavePoints;

impl Syntax<Settings> for SavePoints {
    const WORDS: Words = Words::Accumulating;

    fn read(&self, text: &[u8], settings: &mut Settings) -> Result<(), String> {
        let numbers: Result<Vec<u64>, _> = utf8(text)?.split_ascii_whitespace().map(str::parse).collect();
        let point = |pair: &[u64]| match *pair {
            [seconds, changes] if seconds > 0 => Some(SavePoint { seconds, changes }),
            _ => None,
        };
        let points = numbers.ok().and_then(|numbers| numbers.chunks(2).map(point).collect());
        settings.save_points = Some(points.ok_or("Invalid save parameters")?);
        Ok(())
    }

    fn show(&self, settings: &Settings) -> Vec<u8> {
        let points =
            settings.save_points().iter().map(|point| format!("{} {}", point.seconds, point.changes));
        points.collect::<Vec<_>>().join(" ").into()
    }
}

/// Of a file in `dir`.
pub(super) struct FileName;

impl Syntax<String> for FileName {
    fn read(&self, text: &[u8], field: &mut String) -> Result<(), String> {
        let name = utf8(text)?;
        if matches!(name, "" | "." | "..") || name.contains('/') {
            return Err("argument can't be a path, just a filename".into());
        }
        *field = name.into();
        Ok(())
    }

    fn show(&self, field: &String) -> Vec<u8> {
        field.clone().into()
    }
}
