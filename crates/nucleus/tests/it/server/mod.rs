//! The server, seen from a socket. Frames are laid out here byte by byte, as the vendor's clients lay
//! them out, and not by the code that the server uses.

mod adapya;
mod frames;
mod go;
mod limits;
mod node;
#[cfg(feature = "tls")]
pub(crate) mod tls;
pub(crate) mod wire;

use nucleus::server::{Server, ServerOptions};
use nucleus::typed::Record;
use nucleus::{Database, Fdt, Options};
use nucleus_blocks::SimDisk;

use self::wire::Wire;

const FDT: &str = "1,AA,8,A,DE,UQ \n 1,AE,20,A,DE \n 1,AH,4,P \n 1,AQ,PE \n 2,AR,3,A,NU \n 2,AT,5,P,NU,MU
    1,AZ,3,A,NU,DE,MU \n 1,VA,0,A,NU \n 1,RA,0,A,LB,NB,NV,NU \n S2=AE(1,2),AA(1,8)";
const RECORDS: u32 = 12;

/// Database 24, whose file 11 has ISNs 1 to 12, served on a free port.
struct Site {
    server: Server,
    database: Database,
}

/// ISNs 1, 4, 7 and 10 are named SMITH; 2, 5, 8 and 11 ADAM; the others JONES.
fn person(isn: u32) -> Record {
    let name = ["JONES", "SMITH", "ADAM"][isn as usize % 3];
    let person = Record::new().with("AA", id(isn)).with("AE", name).with("AH", isn);
    let income = |currency: &str, bonuses: Vec<u32>| Record::new().with("AR", currency).with("AT", bonuses);
    match isn {
        1 => {
            person.with("AZ", ["ENG", "FRE"]).with("AQ", [income("EUR", vec![1, 2]), income("USD", vec![3])])
        }
        2 => person.with("AZ", ["ENG"]).with("VA", "note"),
        _ => person,
    }
}

fn id(isn: u32) -> String {
    format!("P{isn:07}")
}

fn ids(isns: impl IntoIterator<Item = u32>) -> Vec<u8> {
    isns.into_iter().flat_map(|isn| id(isn).into_bytes()).collect()
}

impl Site {
    fn new() -> Self {
        Self::with(&[], ServerOptions::new())
    }

    fn with(parameters: &[(&str, &str)], server: ServerOptions) -> Self {
        let options =
            Options::new().background(false).database_id(24).set("LOGSEGMENT", "64K").set("LBP", "4M");
        let options = parameters.iter().fold(options, |options, (name, value)| options.set(name, value));
        let database: Database = options.create_on(SimDisk::new(1).shared()).unwrap();
        database.define(11, Fdt::parse(FDT).unwrap()).unwrap();
        database.define(12, Fdt::parse("1,BA,4,A").unwrap()).unwrap();
        let mut client = database.client();
        (1..=RECORDS).for_each(|isn| _ = client.store(11, &person(isn)).unwrap());
        client.store(12, &Record::new().with("BA", "CAR1")).unwrap();
        client.close().unwrap();
        Self { server: server.start(&database, "127.0.0.1:0").unwrap(), database }
    }

    fn dial(&self) -> Wire {
        Wire::dial(self.server.local_addr())
    }

    fn connect(&self) -> Wire {
        Wire::connect(self.server.local_addr())
    }
}
