//! Referential constraints under users who race. What one user sees is in `scripts/fields`.

use nucleus::acb::Command;
use nucleus::{Options, Session};

use crate::direct::{self, back_out, call, commit, find, update};

const KEYS: [&str; 3] = ["a", "b", "c"];

/// Transactions of random changes to both files, of which half are backed out.
fn work(mut session: Session, seed: u64) -> usize {
    let (mut rng, mut changes) = (fastrand::Rng::with_seed(seed), 0);
    for _ in 0..250 {
        let (file, isn, key) = (rng.u32(1..3), rng.u32(1..4), KEYS[rng.usize(..3)]);
        let change = match rng.u8(..4) {
            0 => call(Command::E1, file).isn(isn),
            1 => update(file, isn, "KY.", key),
            _ => call(Command::N2, file).isn(isn).giving("KY.", key),
        };
        let (response, _) = change.answer(&mut session);
        assert!([0, 98, 113, 145, 196].contains(&response), "response {response}");
        changes += usize::from(response == 0);
        std::thread::yield_now();
        match rng.u8(..4) {
            0 => commit(&mut session),
            1 => back_out(&mut session),
            _ => {}
        }
    }
    changes
}

#[test]
fn no_race_leaves_a_foreign_key_without_its_primary_key() {
    for (round, actions) in (0..).zip(["DX,UX", "DC,UC", "DN,UN"].repeat(3)) {
        let child = format!("1,KY,1,A,DE,NC\nRI=REFINT(KY,1,KY/{actions})");
        let database = direct::database(Options::new(), &["1,KY,1,A,DE,UQ,NC,NN", &child]);
        let users = [0, 1, 2].map(|user| {
            let session = database.session();
            std::thread::spawn(move || work(session, 3 * round + user))
        });
        assert!(users.map(|user| user.join().unwrap()).iter().sum::<usize>() > 0);
        let mut session = database.session();
        for key in KEYS {
            let [parents, children] = [1, 2].map(|file| find(&mut session, file, "KY.", key).len());
            assert!(
                parents == 1 || parents + children == 0,
                "{actions}: {parents} {key}, {children} children"
            );
        }
        direct::assert_sound(&database);
    }
}
