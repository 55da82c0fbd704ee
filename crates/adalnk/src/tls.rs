//! `adatcps`: TLS from the first byte. The server's chain and name are always checked.

use std::fmt::Display;
use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::{ConnectOptions, LinkError};

/// Wraps `socket`. The handshake happens with the first write.
pub(crate) fn secure<S: Read + Write>(
    socket: S,
    host: &str,
    options: &ConnectOptions,
) -> Result<StreamOwned<ClientConnection, S>, LinkError> {
    let failed = |error: rustls::Error| LinkError::Tls(error.to_string());
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but is small and quick to build")]
    let provider = rustls::crypto::ring::default_provider();
    let builder = ClientConfig::builder_with_provider(Arc::new(provider))
        .with_safe_default_protocol_versions()
        .map_err(failed)?
        .with_root_certificates(roots(options)?);
    let config = match &options.client_certificate {
        Some((chain, key)) => {
            let key = PrivateKeyDer::from_pem_file(key).map_err(|error| bad_file(key, error))?;
            builder
                .with_client_auth_cert(certificates(chain)?, key)
                .map_err(|error| bad_file(chain, error))?
        }
        None => builder.with_no_client_auth(),
    };
    let name =
        ServerName::try_from(host.to_owned()).map_err(|error| LinkError::Tls(format!("{host}: {error}")))?;
    Ok(StreamOwned::new(ClientConnection::new(Arc::new(config), name).map_err(failed)?, socket))
}

fn roots(options: &ConnectOptions) -> Result<RootCertStore, LinkError> {
    let mut roots = RootCertStore::empty();
    match &options.root_certificates {
        Some(path) => {
            for certificate in certificates(path)? {
                roots.add(certificate).map_err(|error| bad_file(path, error))?;
            }
        }
        None => _ = roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs),
    }
    Ok(roots)
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, LinkError> {
    match CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(certificates) if certificates.is_empty() => Err(bad_file(path, "it holds no certificate")),
        result => result.map_err(|error| bad_file(path, error)),
    }
}

fn bad_file(path: &Path, cause: impl Display) -> LinkError {
    LinkError::Tls(format!("{}: {cause}", path.display()))
}
