//! How the values of directives are written. The reasons for a refusal are Redis's, where it has one.

use std::path::PathBuf;

use codis_link::Secret;
use codis_resp::parse_i64;

pub(crate) trait Syntax<T> {
    /// How many words the value has in a file.
    const WORDS: Words = Words::One;

    /// Several words come joined by spaces.
    fn read(&self, text: &[u8], field: &mut T) -> Result<(), String>;

    /// In a form that [`read`](Self::read) takes.
    fn show(&self, field: &T) -> Vec<u8>;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Words {
    One,
    Several,
    /// Each line adds to those before it, and an empty value starts afresh, as with `save`.
    Accumulating,
}

pub(crate) struct YesNo;

impl Syntax<bool> for YesNo {
    fn read(&self, text: &[u8], field: &mut bool) -> Result<(), String> {
        let choice = OneOf(&[("yes", true), ("no", false)]);
        choice.read(text, field).map_err(|_| "argument must be 'yes' or 'no'".into())
    }

    fn show(&self, field: &bool) -> Vec<u8> {
        if *field { "yes" } else { "no" }.into()
    }
}

pub(crate) struct OneOf<T: 'static>(pub(crate) &'static [(&'static str, T)]);

impl<T: Copy + PartialEq> OneOf<T> {
    pub(crate) fn name_of(&self, value: T) -> &'static str {
        self.0.iter().find(|(_, known)| *known == value).map_or("", |(name, _)| name)
    }
}

impl<T: Copy + PartialEq> Syntax<T> for OneOf<T> {
    fn read(&self, text: &[u8], field: &mut T) -> Result<(), String> {
        let found = self.0.iter().find(|(name, _)| name.as_bytes().eq_ignore_ascii_case(text));
        let names = || self.0.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ");
        *field = found.ok_or_else(|| format!("argument(s) must be one of the following: {}", names()))?.1;
        Ok(())
    }

    fn show(&self, field: &T) -> Vec<u8> {
        self.name_of(*field).into()
    }
}

/// From the first to the second, inclusive.
pub(crate) struct Integer(pub(crate) i64, pub(crate) i64);

impl Integer {
    fn check<T: TryFrom<i64>>(&self, number: i64) -> Result<T, String> {
        let Self(min, max) = *self;
        let fitting = T::try_from(number).ok().filter(|_| (min..=max).contains(&number));
        fitting.ok_or_else(|| format!("argument must be between {min} and {max} inclusive"))
    }
}

impl<T: TryFrom<i64> + ToString> Syntax<T> for Integer {
    fn read(&self, text: &[u8], field: &mut T) -> Result<(), String> {
        *field = self.check(parse_i64(text).ok_or("argument couldn't be parsed into an integer")?)?;
        Ok(())
    }

    fn show(&self, field: &T) -> Vec<u8> {
        field.to_string().into()
    }
}

/// An amount of memory such as `1gb`, from the first to the second number of bytes.
pub(crate) struct Bytes(pub(crate) i64, pub(crate) i64);

impl<T: TryFrom<i64> + ToString> Syntax<T> for Bytes {
    fn read(&self, text: &[u8], field: &mut T) -> Result<(), String> {
        let (digits, unit) = text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
        let scale = match &*unit.to_ascii_lowercase() {
            b"" | b"b" => Some(1),
            b"k" => Some(1000),
            b"kb" => Some(1 << 10),
            b"m" => Some(1_000_000),
            b"mb" => Some(1 << 20),
            b"g" => Some(1_000_000_000),
            b"gb" => Some(1 << 30),
            _ => None,
        };
        let bytes =
            scale.and_then(|scale| str::from_utf8(digits).ok()?.parse::<i64>().ok()?.checked_mul(scale));
        *field = Integer(self.0, self.1).check(bytes.ok_or("argument must be a memory value")?)?;
        Ok(())
    }

    fn show(&self, field: &T) -> Vec<u8> {
        field.to_string().into()
    }
}

/// For an optional field, the empty text stands for none.
pub(crate) struct Text;

pub(crate) fn utf8(text: &[u8]) -> Result<&str, String> {
    str::from_utf8(text).map_err(|_| "argument must be UTF-8 text".into())
}

impl Syntax<PathBuf> for Text {
    fn read(&self, text: &[u8], field: &mut PathBuf) -> Result<(), String> {
        *field =
            Some(utf8(text)?).filter(|path| !path.is_empty()).ok_or("argument must not be empty")?.into();
        Ok(())
    }

    fn show(&self, field: &PathBuf) -> Vec<u8> {
        field.as_os_str().as_encoded_bytes().into()
    }
}

impl Syntax<Option<PathBuf>> for Text {
    fn read(&self, text: &[u8], field: &mut Option<PathBuf>) -> Result<(), String> {
        *field = Some(utf8(text)?).filter(|path| !path.is_empty()).map(PathBuf::from);
        Ok(())
    }

    fn show(&self, field: &Option<PathBuf>) -> Vec<u8> {
        field.as_ref().map(|path| self.show(path)).unwrap_or_default()
    }
}

impl Syntax<Option<Secret>> for Text {
    fn read(&self, text: &[u8], field: &mut Option<Secret>) -> Result<(), String> {
        *field = (!text.is_empty()).then(|| Secret::new(text));
        Ok(())
    }

    fn show(&self, field: &Option<Secret>) -> Vec<u8> {
        field.as_ref().map(|secret| secret.expose().into()).unwrap_or_default()
    }
}
