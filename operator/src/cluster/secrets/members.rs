//! The Secret with what it takes to open a link: the internal secret, and the cluster's certificate.

use std::{collections::BTreeSet, io, net::Ipv4Addr};

use codis_link::{Credentials, Fingerprints, Followed, Secret, Tls};
use codis_net::Digest;
use codis_topology::ClusterId;
use kube::{Client, ResourceExt};

use super::{CERTIFICATE, Files, PRIVATE_KEY, Secrets, invalid};
use crate::{error::Result, names, resources::CodisCluster};

const AUTHORITIES: &str = "ca.crt";
const TLS_KEYS: [&str; 3] = [CERTIFICATE, PRIVATE_KEY, AUTHORITIES];

/// What members are given now.
pub(in crate::cluster) struct MemberFiles {
    files: Files,
    pub(in crate::cluster) credentials: Credentials,
    /// Further steps must follow before they have what the cluster's Secret says.
    pub(in crate::cluster) is_rotating: bool,
}

/// Those of a running cluster; `None` until the operator has set it up. It changes nothing.
pub(crate) async fn credentials(client: &Client, cluster: &CodisCluster) -> Result<Option<Credentials>> {
    let Some(id) = cluster.id() else { return Ok(None) };
    let held = Secrets::new(client, cluster).own(&names::member_files(&cluster.name_any())).await?;
    Ok(held.and_then(|held| Files::of(&held).credentials(cluster, id)))
}

impl Secrets<'_> {
    /// `is_loaded` says whether every member has these files in force.
    pub(in crate::cluster) async fn for_members(
        &mut self,
        id: &ClusterId,
        is_loaded: impl Fn(&Fingerprints) -> bool,
    ) -> Result<MemberFiles> {
        let (cluster, name) = (self.cluster, names::member_files(&self.cluster.name_any()));
        let own = self.own(&name).await?;
        let (held, mut files) = (own.as_ref().map(Files::of).unwrap_or_default(), Files::default());
        let internal = self.internal().await;
        let secret = self.tolerate(internal).unwrap_or_else(|| Secret::new(held.get(names::SECRET_KEY)));
        files.set(names::SECRET_KEY, secret.expose());
        let mut is_rotating = false;
        if let Some(source) = &cluster.spec.tls.cluster_secret {
            let wanted = self.cluster_certificate(&source.name).await;
            let wanted = self.tolerate(wanted).unwrap_or_else(|| held.clone());
            let loaded = Fingerprints::new(&secret, [(Followed::ClusterTls, held.digest(&TLS_KEYS))]);
            files.copy(&TLS_KEYS, &next_step(&held, &wanted, is_loaded(&loaded)));
            is_rotating = files.digest(&TLS_KEYS) != wanted.digest(&TLS_KEYS);
        }
        if files.credentials(cluster, id.clone()).is_some() {
            files = self.update(&name, own.as_ref(), files).await;
        }
        match files.credentials(cluster, id.clone()) {
            Some(credentials) => Ok(MemberFiles { files, credentials, is_rotating }),
            None => Err(self.trouble.take().unwrap_or_else(|| invalid(&name, "is damaged; delete it"))),
        }
    }

    async fn internal(&mut self) -> Result<Secret> {
        let name = names::internal_secret(&self.cluster.name_any());
        self.generate(&name, names::SECRET_KEY).await?;
        self.required_line(&name, names::SECRET_KEY).await
    }

    async fn cluster_certificate(&mut self, name: &str) -> Result<Files> {
        let files = self.source(name, &TLS_KEYS).await?;
        files.try_link().map_err(|cause| invalid(name, format!("is unusable: {cause}")))?;
        Ok(files)
    }
}

/// Members get their files at different times, and must trust each other all the while. So they first learn the
/// new authority, then take the new certificate, and only then forget the old authority.
fn next_step(held: &Files, wanted: &Files, is_loaded: bool) -> Files {
    let same = |keys: &[&str]| held.digest(keys) == wanted.digest(keys);
    // With a certificate that has expired, no member can be asked and there is nothing to spare.
    if same(&TLS_KEYS) || held.try_link().is_err() {
        return wanted.clone();
    }
    let mut next = held.clone();
    if !authorities(wanted).is_subset(&authorities(held)) {
        next.set(AUTHORITIES, [held.get(AUTHORITIES), wanted.get(AUTHORITIES)].join(&b'\n'));
    } else if is_loaded && !same(&[CERTIFICATE, PRIVATE_KEY]) {
        next.copy(&[CERTIFICATE, PRIVATE_KEY], wanted);
    } else if is_loaded {
        next.copy(&[AUTHORITIES], wanted);
    }
    next
}

/// The Base64 of each certificate.
fn authorities(files: &Files) -> BTreeSet<String> {
    let pem = String::from_utf8_lossy(files.get(AUTHORITIES));
    let bodies = pem.split("-----BEGIN CERTIFICATE-----").skip(1).filter_map(|rest| rest.split('-').next());
    bodies.map(|body| body.split_whitespace().collect()).collect()
}

impl Files {
    fn tls(&self) -> io::Result<Tls> {
        Tls::mutual(self.get(CERTIFICATE), self.get(PRIVATE_KEY), self.get(AUTHORITIES))
    }

    /// A handshake between two members that have these files, which checks the chain, the dates and the usages.
    fn try_link(&self) -> io::Result<()> {
        let tls = self.tls()?;
        let (mut sender, mut receiver) = (tls.dial(Ipv4Addr::LOCALHOST.into())?, tls.accept()?);
        loop {
            let mut records = Vec::new();
            sender.encrypt(&[], &mut records)?;
            if records.is_empty() {
                return Ok(());
            }
            // The cause may give the present time, which would make each condition differ from the last.
            receiver.decrypt(&records, &mut Vec::new()).map_err(|_| {
                io::Error::other(
                    "tls.crt must be in date, signed by an authority in ca.crt, and fit for both server auth and \
                     client auth",
                )
            })?;
            std::mem::swap(&mut sender, &mut receiver);
        }
    }

    fn credentials(&self, cluster: &CodisCluster, id: ClusterId) -> Option<Credentials> {
        let tls = cluster.spec.tls.cluster_secret.as_ref().map(|_| self.tls()).transpose().ok()?;
        Some(Credentials { cluster: id, secret: Secret::from_file(self.get(names::SECRET_KEY)).ok()??, tls })
    }
}

impl MemberFiles {
    /// Gives the certificate to links that were set up with an earlier one.
    pub(in crate::cluster) fn renew(&self, running: &Credentials) {
        let [certificate, key, authorities] = TLS_KEYS.map(|key| self.files.get(key));
        if let Some(tls) = &running.tls {
            tls.renew(certificate, key, authorities).expect("`credentials` was made from the same files");
        }
    }

    pub(in crate::cluster) fn followed(&self) -> Option<(Followed, Digest)> {
        self.credentials.tls.as_ref().map(|_| (Followed::ClusterTls, self.files.digest(&TLS_KEYS)))
    }

    /// Members read the internal secret only when they start, so this is in their template. The secret is random,
    /// so its digest gives nothing away.
    pub(in crate::cluster) fn secret_digest(&self) -> String {
        hex::encode(&self.files.digest(&[names::SECRET_KEY]).0[..8])
    }
}
