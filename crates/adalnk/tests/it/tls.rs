#![allow(deprecated, reason = "the builders that take the only provider compiled in")]

use std::path::PathBuf;
use std::sync::Arc;

use adalnkx::ConnectOptions;
use adalnkx::acb::{Acbx, Buffer, BufferKind, Command, DirectCall, Response};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig, ServerConnection, StreamOwned};
use tempfile::TempDir;

use crate::mock::Mock;

/// A self-signed certificate, with its PEM files.
struct Party {
    certified: rcgen::CertifiedKey<rcgen::KeyPair>,
    folder: TempDir,
}

impl Party {
    fn new(name: &str) -> Self {
        let certified = rcgen::generate_simple_self_signed([name.to_owned()]).unwrap();
        let party = Self { certified, folder: TempDir::new().unwrap() };
        std::fs::write(party.file("cert"), party.certified.cert.pem()).unwrap();
        std::fs::write(party.file("key"), party.certified.signing_key.serialize_pem()).unwrap();
        party
    }

    fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn trusted(&self) -> ConnectOptions {
        ConnectOptions::new().root_certificates(self.file("cert"))
    }

    /// Starts a server, which may demand a client's certificate, and gives its URL.
    fn serve(&self, client: Option<&Self>) -> String {
        let verifier = client.map_or_else(WebPkiClientVerifier::no_client_auth, |client| {
            let mut roots = RootCertStore::empty();
            roots.add(client.certified.cert.der().clone()).unwrap();
            WebPkiClientVerifier::builder(roots.into()).build().unwrap()
        });
        let key = PrivatePkcs8KeyDer::from(self.certified.signing_key.serialize_der());
        let builder = ServerConfig::builder().with_client_cert_verifier(verifier);
        let config =
            Arc::new(builder.with_single_cert(vec![self.certified.cert.der().clone()], key.into()).unwrap());
        let mock = Mock::wrapping(move |socket| {
            socket.set_nodelay(true).unwrap();
            StreamOwned::new(ServerConnection::new(Arc::clone(&config)).unwrap(), socket)
        });
        format!("adatcps://127.0.0.1:{}", mock.port)
    }
}

fn refusal(options: ConnectOptions, url: &str) -> String {
    options.connect(url).unwrap_err().to_string()
}

#[test]
fn a_call_of_many_tls_records_arrives() {
    let server = Party::new("127.0.0.1");
    let mut connection = server.trusted().connect(&server.serve(None)).unwrap();
    let mut acbx = Acbx::new(Command::N1);
    assert_eq!(
        connection.call(&mut acbx, &mut [Buffer::input(BufferKind::Record, &[b'x'; 200_000])]),
        Response::OK
    );
    assert_eq!(acbx.isn, 1);
    connection.disconnect().unwrap();
}

#[test]
fn the_server_must_prove_who_it_is() {
    let (server, stranger) = (Party::new("127.0.0.1"), Party::new("elsewhere.invalid"));
    assert!(refusal(stranger.trusted(), &server.serve(None)).contains("invalid peer certificate"));
    assert!(refusal(stranger.trusted(), &stranger.serve(None)).contains("not valid for name"));
}

#[test]
fn a_client_certificate_is_offered() {
    let (server, client) = (Party::new("127.0.0.1"), Party::new("ann"));
    let url = server.serve(Some(&client));
    assert!(refusal(server.trusted(), &url).starts_with("cannot connect"));
    server.trusted().client_certificate(client.file("cert"), client.file("key")).connect(&url).unwrap();
}

#[test]
fn a_useless_file_is_named() {
    let server = Party::new("127.0.0.1");
    let url = server.serve(None);
    assert!(
        refusal(ConnectOptions::new().root_certificates(server.file("key")), &url)
            .ends_with("key: it holds no certificate")
    );
    assert!(
        refusal(server.trusted().client_certificate(server.file("cert"), server.file("lost")), &url)
            .contains("lost: ")
    );
}
