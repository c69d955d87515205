//! Who a member is, and the secret that proves it.

use std::{fmt, io, path::Path};

use codis_net::Tls;
use codis_topology::{ClusterId, MemberId};
use hmac::{Hmac, Mac};
use sha2::Sha256;

/// 128 random bits in hex.
pub fn random_token() -> String {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).expect("the system has a source of randomness");
    hex::encode(bytes)
}

/// A password or key. It is left out of `Debug` output and compared in constant time.
#[derive(Clone)]
pub struct Secret(Vec<u8>);

impl Secret {
    pub fn new(bytes: impl Into<Vec<u8>>) -> Self {
        Self(bytes.into())
    }

    /// Reads a file that holds the secret, less the line break that editors add.
    pub fn read(path: &Path) -> io::Result<Self> {
        let in_file =
            |kind, cause: &dyn fmt::Display| io::Error::new(kind, format!("{}: {cause}", path.display()));
        let bytes = std::fs::read(path).map_err(|error| in_file(error.kind(), &error))?;
        Self::from_line(&bytes).ok_or_else(|| in_file(io::ErrorKind::InvalidData, &"the file is empty"))
    }

    /// `None` if there is nothing before the line break.
    pub fn from_line(line: &[u8]) -> Option<Self> {
        line.iter().rposition(|byte| !matches!(byte, b'\r' | b'\n')).map(|last| Self::new(&line[..=last]))
    }

    pub fn expose(&self) -> &[u8] {
        &self.0
    }

    pub fn matches(&self, guess: &[u8]) -> bool {
        // Comparing digests hides the length too.
        self.mac(&[guess]).verify(&self.mac(&[&self.0]).finalize().into_bytes()).is_ok()
    }

    pub(crate) fn mac(&self, parts: &[&[u8]]) -> Hmac<Sha256> {
        let mut mac = Hmac::new_from_slice(&self.0).expect("HMAC takes a key of any length");
        for part in parts {
            Mac::update(&mut mac, &(part.len() as u64).to_be_bytes());
            Mac::update(&mut mac, part);
        }
        mac
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// What it takes to open a link into a cluster.
#[derive(Clone, Debug)]
pub struct Credentials {
    pub cluster: ClusterId,
    pub secret: Secret,
    /// If the cluster's links use mutual TLS.
    pub tls: Option<Tls>,
}

/// What it takes to accept one.
#[derive(Clone, Debug)]
pub struct Identity {
    pub credentials: Credentials,
    pub member: MemberId,
}
