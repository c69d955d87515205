//! TLS by rustls, from bytes to bytes. No I/O happens here.

use std::{
    io::{self, BufRead, Write},
    net::IpAddr,
    sync::Arc,
};

use rustls::{
    ClientConfig, ClientConnection, Connection, DigitallySignedStruct, Error, RootCertStore, ServerConfig,
    ServerConnection, SignatureScheme,
    client::{
        Resumption,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor,
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject},
    server::{NoServerSessionStorage, ParsedCertificate, WebPkiClientVerifier},
};

pub(super) struct Settings {
    accepting: Arc<ServerConfig>,
    dialling: Option<Arc<ClientConfig>>,
}

fn certificates(name: &str, pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, String> {
    let all = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>().ok();
    all.filter(|all| !all.is_empty()).ok_or_else(|| format!("{name} does not hold certificates in PEM"))
}

impl Settings {
    pub(super) fn new(certificate: &[u8], key: &[u8], authorities: Option<&[u8]>) -> Result<Self, String> {
        let chain = certificates("tls.crt", certificate)?;
        // The parser's own error could quote the key.
        let key =
            PrivateKeyDer::from_pem_slice(key).map_err(|_| "tls.key does not hold a private key in PEM")?;
        let unfit = |error: Error| format!("tls.crt and tls.key are not a usable pair: {error}");
        let provider = Arc::new(crypto::aws_lc_rs::default_provider());
        let server = ServerConfig::builder_with_provider(provider.clone());
        let server = server.with_safe_default_protocol_versions().map_err(unfit)?;
        let (server, dialling) = match authorities {
            None => (server.with_no_client_auth(), None),
            Some(pem) => {
                let mut roots = RootCertStore::empty();
                for authority in certificates("ca.crt", pem)? {
                    roots.add(authority).map_err(|error| format!("ca.crt: {error}"))?;
                }
                let (roots, algorithms) = (Arc::new(roots), provider.signature_verification_algorithms);
                let callers =
                    WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone()).build();
                let mut client = ClientConfig::builder_with_provider(provider)
                    .with_safe_default_protocol_versions()
                    .map_err(unfit)?
                    .dangerous()
                    .with_custom_certificate_verifier(Arc::new(AnyName { roots, algorithms }))
                    .with_client_auth_cert(chain.clone(), key.clone_key())
                    .map_err(unfit)?;
                client.resumption = Resumption::disabled();
                let callers = callers.map_err(|error| format!("ca.crt: {error}"))?;
                (server.with_client_cert_verifier(callers), Some(Arc::new(client)))
            }
        };
        let mut accepting = server.with_single_cert(chain, key).map_err(unfit)?;
        // Connections last long, and a client's next one is to another proxy.
        (accepting.send_tls13_tickets, accepting.session_storage) = (0, Arc::new(NoServerSessionStorage {}));
        Ok(Self { accepting: Arc::new(accepting), dialling })
    }

    pub(super) fn accept(&self) -> io::Result<Cipher> {
        ServerConnection::new(self.accepting.clone()).map(Cipher::new).map_err(io::Error::other)
    }

    pub(super) fn dial(&self, peer: IpAddr) -> io::Result<Cipher> {
        let config = self.dialling.clone().ok_or_else(|| io::Error::other("no authority is trusted"))?;
        ClientConnection::new(config, peer.into()).map(Cipher::new).map_err(io::Error::other)
    }
}

/// Checks all but the name. Members are dialled at addresses that no certificate can foresee, and the link's own
/// handshake then proves which member answered.
#[derive(Debug)]
struct AnyName {
    roots: Arc<RootCertStore>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for AnyName {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        intermediates: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let own = ParsedCertificate::try_from(own)?;
        verify_server_cert_signed_by_trust_anchor(
            &own,
            &self.roots,
            intermediates,
            now,
            self.algorithms.all,
        )?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

/// One connection's state.
#[derive(Debug)]
pub struct Cipher(Connection);

impl Cipher {
    fn new(connection: impl Into<Connection>) -> Self {
        let mut connection = connection.into();
        connection.set_buffer_limit(None);
        Self(connection)
    }

    pub(crate) fn is_handshaking(&self) -> bool {
        self.0.is_handshaking()
    }

    /// Appends to `records` all that is to be sent now. During the handshake, `text` is kept for a later call.
    pub fn encrypt(&mut self, text: &[u8], records: &mut Vec<u8>) -> io::Result<()> {
        self.0.writer().write_all(text)?;
        while self.0.wants_write() {
            self.0.write_tls(records)?;
        }
        Ok(())
    }

    /// Appends to `text`, and says whether the peer has ended. [`encrypt`](Self::encrypt) may then have an answer.
    pub fn decrypt(&mut self, mut records: &[u8], text: &mut Vec<u8>) -> io::Result<bool> {
        while !records.is_empty() {
            self.0.read_tls(&mut records)?;
            let state =
                self.0.process_new_packets().map_err(|error| io::Error::other(format!("TLS: {error}")))?;
            let mut reader = self.0.reader();
            while let Ok(chunk @ [_, ..]) = reader.fill_buf() {
                let len = chunk.len();
                text.extend_from_slice(chunk);
                reader.consume(len);
            }
            if state.peer_has_closed() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(crate) fn close(&mut self) {
        self.0.send_close_notify();
    }
}
