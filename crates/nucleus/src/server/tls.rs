//! `adatcps`: the same frames, inside TLS.

use std::fmt::Display;
use std::io;
use std::net::TcpStream;
use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig, ServerConnection, StreamOwned};

use super::connection;
use super::patience::Patience;
use super::roster::Seat;
use crate::database::Database;
use crate::error::{Error, Result};
use crate::layers::Layers;

/// A server's certificate and key, and whom it lets in.
#[derive(Clone, Debug)]
pub struct Tls(Arc<ServerConfig>);

impl Tls {
    /// Reads a certificate chain and its key from PEM files. With `client_authorities`, every client
    /// must present a certificate signed by one of those in that file.
    pub fn from_pem_files(chain: &Path, key: &Path, client_authorities: Option<&Path>) -> Result<Self> {
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but is small and quick to build")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let builder = ServerConfig::builder_with_provider(Arc::clone(&provider))
            .with_safe_default_protocol_versions()
            .map_err(|error| Error::Invalid(format!("TLS: {error}")))?;
        let builder = match client_authorities {
            None => builder.with_no_client_auth(),
            Some(path) => {
                let mut roots = RootCertStore::empty();
                for certificate in read_pem::<CertificateDer>(path, "certificate")? {
                    roots.add(certificate).map_err(unusable(path))?;
                }
                let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider).build();
                builder.with_client_cert_verifier(verifier.map_err(unusable(path))?)
            }
        };
        let certificates = read_pem(chain, "certificate")?;
        let private_key = read_pem::<PrivateKeyDer>(key, "private key")?.swap_remove(0);
        Ok(Self(Arc::new(builder.with_single_cert(certificates, private_key).map_err(unusable(key))?)))
    }

    pub(super) fn converse<L: Layers>(
        &self,
        database: &Database<L>,
        seat: &Seat<TcpStream>,
        patience: &Patience<'_>,
    ) -> io::Result<()> {
        let mut state = ServerConnection::new(Arc::clone(&self.0)).map_err(io::Error::other)?;
        // A reply is bounded by the transfer limit already.
        state.set_buffer_limit(None);
        let mut stream = StreamOwned::new(state, patience);
        connection::converse(database, seat, patience, &mut stream)?;
        stream.conn.send_close_notify();
        let _ = stream.conn.write_tls(&mut stream.sock);
        Ok(())
    }
}

/// At least one.
fn read_pem<T: PemObject>(path: &Path, what: &str) -> Result<Vec<T>> {
    match T::pem_file_iter(path).and_then(Iterator::collect::<std::result::Result<Vec<_>, _>>) {
        Ok(found) if found.is_empty() => Err(unusable(path)(format!("it holds no {what}"))),
        found => found.map_err(unusable(path)),
    }
}

fn unusable<E: Display>(path: &Path) -> impl FnOnce(E) -> Error {
    move |cause| Error::Invalid(format!("{}: {cause}", path.display()))
}
