//! Finds configuration files and turns them into lines, however an editor saved them.

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
};

use codis_command::glob_matches;

const MAX_FILE_BYTES: u64 = 16 << 20;

/// Each line, trimmed. Bytes that are not UTF-8 stay as they are, for a password may hold any.
pub(super) fn read_lines(path: &Path) -> io::Result<Vec<Vec<u8>>> {
    let mut bytes = Vec::new();
    let source: Box<dyn Read> = if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    if source.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other("it is over 16 MiB"));
    }
    let text = decode(bytes).ok_or_else(|| io::Error::other("it is not text in UTF-8 or UTF-16"))?;
    let line_end = if text.contains(&b'\n') { b'\n' } else { b'\r' };
    Ok(text.split(|&byte| byte == line_end).map(|line| trim(line).into()).collect())
}

fn decode(bytes: Vec<u8>) -> Option<Vec<u8>> {
    // Without a byte-order mark, the first character gives UTF-16 away: it is ASCII in any valid file.
    let unit = match bytes[..] {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => u16::from_le_bytes,
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => u16::from_be_bytes,
        _ => return (!bytes.contains(&0)).then_some(bytes),
    };
    let (units, []) = bytes.as_chunks() else { return None };
    let text: String = char::decode_utf16(units.iter().copied().map(unit)).collect::<Result<_, _>>().ok()?;
    (!text.contains('\0')).then(|| text.into())
}

/// Files that were joined have a byte-order mark on a later line, and DOS ends a file with Ctrl-Z.
fn trim(line: &[u8]) -> &[u8] {
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
    line.strip_suffix(b"\x1a").unwrap_or(line).trim_ascii()
}

/// The files that an `include` in the file `from` names. Its last component may be a pattern.
pub(super) fn included(target: &Path, from: Option<&Path>) -> io::Result<Vec<PathBuf>> {
    let pattern = target.file_name().unwrap_or_default().as_encoded_bytes();
    let is_pattern = pattern.iter().any(|byte| b"*?[".contains(byte));
    let wanted = if is_pattern { target.parent().unwrap_or(target) } else { target };
    // Redis looks only in the working directory, which a service manager seldom sets as people expect.
    let beside = from.and_then(Path::parent).map(|folder| folder.join(wanted));
    let found = beside.filter(|beside| !wanted.exists() && beside.exists()).unwrap_or(wanted.into());
    if !is_pattern {
        return Ok(vec![found]);
    }
    let mut files = Vec::new();
    match Path::new(".").join(found).read_dir() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
        entries => {
            for entry in entries? {
                let entry = entry?;
                let name = entry.file_name().into_encoded_bytes();
                if glob_matches(pattern, &name) && !name.starts_with(b".") {
                    files.push(entry.path());
                }
            }
        }
    }
    files.sort();
    Ok(files)
}
