//! Where a server is, and how to log in to it.

use std::{fmt, path::PathBuf, str::FromStr};

use anyhow::{Context, Result, bail, ensure};
use percent_encoding::percent_decode_str;

/// It displays as `host:port`, never with its password.
#[derive(Clone, Default)]
pub struct Address {
    pub(crate) host: String,
    pub(crate) port: u16,
    pub(crate) user: Option<Vec<u8>>,
    pub password: Option<Vec<u8>>,
    pub tls: bool,
    /// Certificates to trust in place of the system's.
    pub authorities: Option<PathBuf>,
}

impl FromStr for Address {
    type Err = anyhow::Error;

    /// Takes `[password@]host:port` and `redis[s]://[[user]:password@]host[:port]`.
    fn from_str(text: &str) -> Result<Self> {
        let mut address = Self::default();
        let text = text.trim();
        let url = text.strip_prefix("redis://").or(text.strip_prefix("rediss://"));
        let rest = url.unwrap_or(text);
        let (login, mut place) = rest.rsplit_once('@').unwrap_or(("", rest));
        let present = |bytes: Vec<u8>| Some(bytes).filter(|bytes| !bytes.is_empty());
        if url.is_some() {
            let (user, password) = login.split_once(':').unwrap_or(("", login));
            address.user = present(percent_decode_str(user).collect());
            address.password = present(percent_decode_str(password).collect());
            address.tls = text.starts_with("rediss");
            place = place.trim_end_matches('/');
            ensure!(!place.contains(['/', '?']), "a URL takes no database or options here; use --db");
        } else {
            ensure!(!text.contains("://"), "the only kinds of URL are redis:// and rediss://");
            address.password = present(login.into());
        }
        let (host, port) = match place.rsplit_once(':') {
            Some(parts) if !place.ends_with(']') => parts,
            _ if url.is_some() => (place, "6379"),
            _ => bail!("{place:?} has no port; write HOST:PORT"),
        };
        address.host = host.trim_matches(['[', ']']).into();
        let plain = |char: char| char.is_ascii_alphanumeric() || ".-_:%".contains(char);
        ensure!(!address.host.is_empty() && address.host.chars().all(plain), "{host:?} is not a host");
        address.port = port.parse().ok().with_context(|| format!("{port:?} is not a port"))?;
        Ok(address)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port, .. } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}

#[test]
fn every_spelling_gives_its_place_and_login() {
    for (text, place, user, password, tls) in [
        ("a:1", "a:1", None, None, false),
        ("p@ss:%41@a:1", "a:1", None, Some("p@ss:%41"), false),
        ("redis://a", "a:6379", None, None, false),
        ("redis://:p%40@a:2/", "a:2", None, Some("p@"), false),
        ("rediss://u:p@[::1]", "[::1]:6379", Some("u"), Some("p"), true),
    ] {
        let address: Address = text.parse().unwrap();
        assert_eq!((address.to_string().as_str(), address.tls), (place, tls));
        assert_eq!(address.user.as_deref(), user.map(str::as_bytes));
        assert_eq!(address.password.as_deref(), password.map(str::as_bytes));
    }
    for text in ["a", ":1", "a:70000", "redis://a/3", "http://a:1", "a b:1"] {
        assert!(text.parse::<Address>().is_err(), "{text}");
    }
}
