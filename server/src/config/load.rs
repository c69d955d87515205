//! Reads the configuration that a server starts with: a file, then flags.

use std::{collections::HashMap, path::Path};

use codis_resp::split_words;

use super::{
    Config, directives, file,
    foreign::{self, Verdict},
    syntax::{Words, utf8},
};

const MAX_INCLUDE_DEPTH: usize = 16;

#[derive(Default)]
struct Loader {
    config: Config,
    /// The values so far of the directives whose lines add up.
    accumulated: HashMap<&'static str, Vec<u8>>,
    include_depth: usize,
}

impl Config {
    /// Reads arguments as `redis-server` does: perhaps a file, then each `--name` followed by its values.
    pub fn from_arguments(mut arguments: &[String]) -> Result<Self, String> {
        let mut loader = Loader::default();
        if let Some((path, flags)) = arguments.split_first().filter(|(first, _)| !first.starts_with("--")) {
            loader.read_file(path.as_ref())?;
            loader.config.file = std::path::absolute(path).ok().filter(|_| path != "-");
            arguments = flags;
        }
        for flag in arguments.chunk_by(|_, next| !next.starts_with("--")) {
            loader.read_flag(flag)?;
        }
        let mut config = loader.config;
        let dir = config.dir.join(".").canonicalize();
        config.dir = dir.map_err(|error| format!("cannot use the dir {}: {error}", config.dir.display()))?;
        config.derive();
        Ok(config)
    }

    pub(crate) fn warn_of_ignored(&self) {
        foreign::warn_of(self.ignored.iter());
    }
}

impl Loader {
    fn read_flag(&mut self, flag: &[String]) -> Result<(), String> {
        let first = (flag[0].strip_prefix("--"))
            .ok_or_else(|| format!("'{}' is not a flag, and only one file can be given", flag[0]))?;
        // Manifests often hold `--maxmemory=1gb` or `--maxmemory 1gb` as one argument.
        let mut words = match first.find(['=', ' ']).map(|at| first.split_at(at)) {
            None => vec![first.into()],
            Some((name, value)) if value.starts_with('=') => vec![name.into(), value[1..].into()],
            Some((name, _)) => {
                split_words(first.as_bytes()).ok_or_else(|| format!("--{name}: unbalanced quotes"))?
            }
        };
        words.extend(flag[1..].iter().map(|word| word.as_bytes().into()));
        if words == [b"save"] {
            words.push(Vec::new());
        }
        self.apply(&words, None).map_err(|cause| format!("--{cause}"))
    }

    fn read_file(&mut self, path: &Path) -> Result<(), String> {
        let shown = path.display();
        let lines = file::read_lines(path).map_err(|error| format!("cannot read {shown}: {error}"))?;
        for (line, number) in lines.iter().zip(1..) {
            if !line.is_empty() && !line.starts_with(b"#") {
                let words = split_words(line).ok_or_else(|| "unbalanced quotes".into());
                let outcome = words.and_then(|words| self.apply(&words, Some(path)));
                outcome.map_err(|cause| format!("{shown}, line {number}: {cause}"))?;
            }
        }
        Ok(())
    }

    /// An error starts with the directive's name. It does not repeat a value that could be a password.
    fn apply(&mut self, words: &[Vec<u8>], file: Option<&Path>) -> Result<(), String> {
        let (name, values) = words.split_first().ok_or(": a directive's name is missing")?;
        let name = name[..name.len().min(64)].to_ascii_lowercase().escape_ascii().to_string();
        self.assign(&name, values, file).map_err(|cause| format!("{name}: {cause}"))
    }

    fn assign(&mut self, name: &str, values: &[Vec<u8>], file: Option<&Path>) -> Result<(), String> {
        if name == "include" {
            check_count(Words::One, values)?;
            return self.include(utf8(&values[0])?.as_ref(), file);
        }
        let mut value = values.join(&b' ');
        let Some(directive) = directives::find(name) else {
            match foreign::judge(name, &value) {
                Verdict::Ignore(name) => _ = self.config.ignored.insert(name),
                Verdict::Harmless => {}
                Verdict::Refuse(reason) => return Err(reason.into()),
                Verdict::Unknown => return Err("unknown directive".into()),
            }
            return Ok(());
        };
        let words = (directive.words)(&self.config);
        check_count(words, values)?;
        if words == Words::Accumulating {
            let so_far = self.accumulated.entry(directive.names[0]).or_default();
            if !value.is_empty() && !so_far.is_empty() {
                value = [&so_far[..], &value].join(&b' ');
            }
            so_far.clone_from(&value);
        }
        (directive.set)(&mut self.config, &value)
    }

    fn include(&mut self, target: &Path, from: Option<&Path>) -> Result<(), String> {
        if self.include_depth == MAX_INCLUDE_DEPTH {
            return Err("the files include each other in a circle, or too deeply".into());
        }
        let files = file::included(target, from)
            .map_err(|error| format!("cannot read {}: {error}", target.display()))?;
        self.include_depth += 1;
        files.iter().try_for_each(|path| self.read_file(path))?;
        self.include_depth -= 1;
        Ok(())
    }
}

fn check_count(words: Words, values: &[Vec<u8>]) -> Result<(), String> {
    match values {
        [] => Err("its value is missing".into()),
        [_, later @ ..] if later.iter().any(|word| word.starts_with(b"#")) => {
            Err("a comment needs a line of its own".into())
        }
        [_, _, ..] if words == Words::One => {
            Err(format!("it takes one value, not {}; put quotes around one with spaces", values.len()))
        }
        _ => Ok(()),
    }
}
