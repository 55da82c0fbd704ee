//! `adatcps`, with the link library as the client.

use std::path::PathBuf;

use adalnkx::{Client, ConnectOptions, Isn, Record};
use nucleus::server::{ServerOptions, Tls};
use tempfile::TempDir;

use super::Site;

/// The PEM files of a self-signed certificate.
pub(crate) struct Party {
    pub(crate) chain: PathBuf,
    pub(crate) key: PathBuf,
    _folder: TempDir,
}

impl Party {
    pub(crate) fn new(name: &str) -> Self {
        let (made, folder) =
            (rcgen::generate_simple_self_signed([name.into()]).unwrap(), TempDir::new().unwrap());
        let (chain, key) = (folder.path().join("chain.pem"), folder.path().join("key.pem"));
        std::fs::write(&chain, made.cert.pem()).unwrap();
        std::fs::write(&key, made.signing_key.serialize_pem()).unwrap();
        Self { chain, key, _folder: folder }
    }

    fn serve(&self, clients: Option<&Self>) -> Site {
        let tls = Tls::from_pem_files(&self.chain, &self.key, clients.map(|party| &*party.chain));
        Site::with(&[], ServerOptions::new().tls(tls.unwrap()))
    }

    pub(crate) fn trusted(&self) -> ConnectOptions {
        ConnectOptions::new().root_certificates(&self.chain)
    }
}

#[test]
fn a_value_of_many_tls_records_goes_both_ways() {
    let server = Party::new("127.0.0.1");
    let site = server.serve(None);
    let mut client = Client::new(server.trusted().connect(&site.server.url()).unwrap());
    let picture: Vec<u8> = (0..200_000_u32).map(|at| (at % 251) as u8).collect();
    client.write_lob(11, Isn::MIN, "RA", &mut &picture[..]).unwrap();
    let mut returned = Vec::new();
    client.read_lob(11, Isn::MIN, "RA", &mut returned).unwrap();
    assert!(returned == picture);
    client.into_link().disconnect().unwrap();
}

#[test]
fn a_plain_client_gets_nowhere() {
    let site = Party::new("127.0.0.1").serve(None);
    assert!(ConnectOptions::new().connect(&format!("adatcp://{}", site.server.local_addr())).is_err());
}

#[test]
fn only_clients_with_a_trusted_certificate_get_in() {
    let [server, known, stranger] = ["127.0.0.1", "known", "stranger"].map(Party::new);
    let site = server.serve(Some(&known));
    let connect = |party: &Party| {
        server.trusted().client_certificate(&party.chain, &party.key).connect(&site.server.url())
    };
    assert!(server.trusted().connect(&site.server.url()).is_err());
    assert!(connect(&stranger).is_err());
    Client::new(connect(&known).unwrap()).update(11, Isn::MIN, &Record::new().with("AE", "GONE")).unwrap();
    assert_eq!(site.database.client().read_held(11, Isn::MIN).unwrap()["AE"], "SMITH");
}

#[test]
fn an_unusable_file_is_named() {
    let [one, other] = ["one", "other"].map(Party::new);
    let refusal = |chain, key| Tls::from_pem_files(chain, key, None).unwrap_err().to_string();
    assert!(refusal(&one.key, &one.key).ends_with("key.pem: it holds no certificate"));
    assert!(refusal(&one.chain, &one.chain).ends_with("chain.pem: it holds no private key"));
    assert!(refusal(&one.chain, &other.key).starts_with(other.key.to_str().unwrap()));
}
