//! The `#!lua` line of a script or a library, and the flags that scripts and functions declare.

use bitflags::bitflags;
use codis_resp::split_words;

use crate::commands::Error;

bitflags! {
    #[derive(Clone, Copy, Default, PartialEq, Eq)]
    pub(super) struct ScriptFlags: u8 {
        const NO_WRITES = 1;
        const ALLOW_OOM = 1 << 1;
        const ALLOW_STALE = 1 << 2;
        const NO_CLUSTER = 1 << 3;
        const ALLOW_CROSS_SLOT_KEYS = 1 << 4;
    }
}

impl ScriptFlags {
    pub(super) fn names(self) -> impl Iterator<Item = String> {
        self.iter_names().map(|(name, _)| name.replace('_', "-").to_lowercase())
    }

    pub(super) fn named(name: &[u8]) -> Option<Self> {
        Self::all().iter().find(|flag| flag.names().any(|known| known.as_bytes() == name))
    }
}

/// The words of the first line, and the code. That keeps the line break, so line numbers are right.
fn split(source: &[u8]) -> Option<(Vec<Vec<u8>>, &[u8])> {
    let (line, code) = source.split_at(memchr::memchr(b'\n', source)?);
    Some((split_words(line).filter(|words| !words.is_empty())?, code))
}

/// A script's flags, if it has a first line to declare them, and its code.
pub(super) fn of_script(source: &[u8]) -> Result<(Option<ScriptFlags>, &[u8]), Error> {
    if !source.starts_with(b"#!") {
        return Ok((None, source));
    }
    let (words, code) = split(source).ok_or(Error::new("ERR Invalid script shebang"))?;
    if words[0] != b"#!lua" {
        return Err(Error::quoting("ERR Unexpected engine in script shebang: ", &words[0], ""));
    }
    let mut flags = ScriptFlags::empty();
    for option in &words[1..] {
        let names = option.strip_prefix(b"flags=");
        let names = names.ok_or_else(|| Error::quoting("ERR Unknown lua shebang option: ", option, ""))?;
        for name in names.split(|&byte| byte == b',').filter(|_| !names.is_empty()) {
            flags |= ScriptFlags::named(name)
                .ok_or_else(|| Error::quoting("ERR Unexpected flag in script shebang: ", name, ""))?;
        }
    }
    Ok((Some(flags), code))
}

/// A library's name and its code.
pub(super) fn of_library(source: &[u8]) -> Result<(String, &[u8]), Error> {
    if !source.starts_with(b"#!") {
        return Err(Error::new("ERR Missing library metadata"));
    }
    let (words, code) = split(source).ok_or(Error::new("ERR Invalid library metadata"))?;
    let mut name = None;
    for word in &words[1..] {
        let Some((_, given)) = word.split_at_checked(5).filter(|(key, _)| key.eq_ignore_ascii_case(b"name="))
        else {
            return Err(Error::quoting("ERR Invalid metadata value given: ", word, ""));
        };
        if name.replace(given).is_some() {
            return Err(Error::new("ERR Invalid metadata value, name argument was given multiple times"));
        }
    }
    let name = valid_name(name.ok_or(Error::new("ERR Library name was not given"))?).map_err(Error::new)?;
    match words[0].get(2..).unwrap_or_default() {
        engine if engine.eq_ignore_ascii_case(b"lua") => Ok((name, code)),
        engine => Err(Error::quoting("ERR Engine '", engine, "' not found")),
    }
}

/// Of a library or a function.
pub(super) fn valid_name(name: &[u8]) -> Result<String, &'static str> {
    if name.is_empty() || !name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_') {
        return Err("ERR Library names can only contain letters, numbers, or underscores(_) \
                    and must be at least one character long");
    }
    Ok(String::from_utf8_lossy(name).into())
}
