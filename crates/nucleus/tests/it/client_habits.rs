//! What the vendor's clients showed, when their own tests ran against the server.

use nucleus::server::Server;
use nucleus::{Database, Fdt, Options};
use nucleus_blocks::SimDisk;

use crate::server::wire::{Call, Wire, number};

/// Serves files 11, 12 and so on.
fn serve(fdts: &[&str]) -> (Server, Wire) {
    let options = Options::new().background(false).set("LOGSEGMENT", "64K").set("LBP", "4M");
    let database: Database = options.create_on(SimDisk::new(1).shared()).unwrap();
    (11..).zip(fdts).for_each(|(file, fdt)| database.define(file, Fdt::parse(fdt).unwrap()).unwrap());
    let server = Server::start(&database, "127.0.0.1:0").unwrap();
    let wire = Wire::connect(server.local_addr());
    (server, wire)
}

/// The birth date of EMPLOYEES has option NC, and neither Go nor Node can ask for a null indicator.
#[test]
fn a_record_stored_without_its_nc_field_can_be_read_whole() {
    let (_server, mut wire) = serve(&["1,AA,8,A,DE,UQ \n 1,AH,4,P,DE,NC"]);
    wire.ok(&Call::go("N1").input('F', "AA,8,A.").input('R', "50005800"));
    let read = Call::go("L2").generated().options("M").isl(10).input('F', "AA,8,A,AH,4,P.");
    let batch = wire.ok(&read.output('R', 120).output('M', 320));
    assert_eq!((batch.batch(), batch.record()), (vec![1], &b"50005800\0\0\0\x0C"[..]));
}

/// The Go client's tests give these answers for the newer EMPLOYEES.
#[test]
fn lf_shows_the_defaults_of_descriptors_on_wide_fields() {
    let (_server, mut wire) =
        serve(&["1,JA,6,A \n 1,BC,50,W \n CN=COLLATING(BC,'de') \n S2=JA(1,6),BC(1,40)"]);
    let fdt = wire.ok(&Call::go("LF").options(" X").input('F', ".").output('R', 8192));
    let collation = &fdt.record()[16 + 2 * 16..];
    assert_eq!((&collation[2..4], number(&collation[6..8])), (&b"CN"[..], 1144));
    let composite = &collation[usize::from(collation[1])..];
    assert_eq!((&composite[2..5], number(&composite[6..8])), (&b"S2A"[..], 46));
}
