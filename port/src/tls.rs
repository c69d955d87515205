//! TLS for `rediss://`.

use std::{net::TcpStream, sync::Arc};

use anyhow::{Context, Result, ensure};
use rustls::{
    ClientConfig, ClientConnection, RootCertStore, StreamOwned,
    pki_types::{CertificateDer, pem::PemObject},
};

use crate::{
    Address,
    connection::{Broken, Transport},
};

pub(crate) fn secure(address: &Address, mut socket: TcpStream) -> Result<Box<dyn Transport>> {
    let certificates = match &address.authorities {
        Some(path) => CertificateDer::pem_file_iter(path)
            .and_then(Iterator::collect)
            .with_context(|| format!("cannot read {}", path.display()))?,
        None => rustls_native_certs::load_native_certs().certs,
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    ensure!(!roots.is_empty(), "there is no certificate to trust; give a PEM file with --cacert");
    let config = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth();
    let mut session = ClientConnection::new(Arc::new(config), address.host.clone().try_into()?)?;
    match session.complete_io(&mut socket) {
        Ok(_) => Ok(Box::new(StreamOwned::new(session, socket))),
        Err(error) if error.kind() == std::io::ErrorKind::InvalidData => {
            Err(error).with_context(|| format!("TLS with {address} failed"))
        }
        Err(error) => Err(Broken(format!("TLS with {address} failed: {error}")).into()),
    }
}
