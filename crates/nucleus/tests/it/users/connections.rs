//! A connection that drops takes its transaction with it. The clock never moves, so no limit helps.

use std::net::{Shutdown, TcpListener, TcpStream};

use adalnkx::Connection;
use nucleus::Options;
use nucleus::server::Server;
use nucleus::typed::{Client, Open};

use super::{Bank, OPENING_BALANCE, balance, book, eventually, response};

/// A user whose calls go through a relay, and the relay's socket to the server, by which to cut them off.
fn behind_relay(server: &Server) -> (Client<Connection>, TcpStream) {
    let (relay, line) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), TcpStream::connect(server.local_addr()).unwrap());
    let (url, far) = (format!("adatcp://{}", relay.local_addr().unwrap()), line.try_clone().unwrap());
    std::thread::spawn(move || {
        let (near, _) = relay.accept().unwrap();
        drop(relay);
        std::thread::scope(|scope| {
            for (mut from, mut to) in [(&near, &far), (&far, &near)] {
                scope.spawn(move || (std::io::copy(&mut from, &mut to), to.shutdown(Shutdown::Both)));
            }
        });
    });
    (Client::new(Connection::connect(&url).unwrap()), line)
}

#[test]
fn a_dropped_connection_backs_out_whether_silent_or_waiting() {
    let bank = Bank::new(2, Options::new());
    let server = Server::start(&bank.database, "127.0.0.1:0").unwrap();
    let (mut holder, ann) = (bank.database.client(), Open::new().user_id("ANN"));
    book(&mut holder, 1, 1).unwrap();
    for waits in [false, true] {
        let (mut remote, line) = behind_relay(&server);
        remote.open(&ann).unwrap();
        book(&mut remote, 0, 5).unwrap();
        std::thread::scope(|scope| {
            if waits {
                scope.spawn(|| assert_eq!(response(book(&mut remote, 1, -5)).0, 149));
                let newest = bank.database.session().number();
                eventually(|| (0..newest).any(|session| bank.database.is_waiting(session)));
            }
            line.shutdown(Shutdown::Both).unwrap();
            eventually(|| balance(&mut holder, 0) == OPENING_BALANCE);
        });

        // The ID is freed just after the backout.
        let (mut successor, mut opened) = (bank.database.client(), (48, 8));
        eventually(|| {
            opened = response(successor.open(&ann));
            opened != (48, 8)
        });
        assert_eq!(opened, (9, 3));
        successor.set_waiting(false);
        book(&mut successor, 0, 0).unwrap();
    }
}
