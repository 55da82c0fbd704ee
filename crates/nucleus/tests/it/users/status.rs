//! What the operator sees of users, holds, waits and calls.

use nucleus::acb::{Acbx, Command};
use nucleus::typed::Open;
use nucleus::{DirectCall, Options, UserKind};

use super::{ACCOUNTS, Bank, account, book, eventually};

#[test]
fn a_waiting_user_and_the_holder_are_both_seen() {
    let bank = Bank::new(3, Options::new());
    let database = &bank.database;
    let (mut holder, mut waiter) = (database.client(), database.client());
    let (holding, waiting) = (holder.link().number(), waiter.link().number());
    holder.open(&Open::new().user_id("TELLER")).unwrap();
    (0..2).for_each(|number| book(&mut holder, number, 1).unwrap());
    bank.pass_seconds(7);
    std::thread::scope(|scope| {
        scope.spawn(|| book(&mut waiter, 1, 1).unwrap());
        eventually(|| database.is_waiting(waiting));
        let (users, waits, holds) = (database.users(), database.waits(), database.holds(10));
        let first_hold = database.holds(1);
        holder.commit().unwrap();

        let seen: Vec<_> = users
            .iter()
            .map(|user| (user.user_id.as_deref(), user.is_in_call, user.holds, user.transaction_seconds))
            .collect();
        assert_eq!(seen, [(Some("TELLER"), false, 2, Some(7.0)), (None, true, 0, None)]);
        let waits: Vec<_> = waits.into_iter().map(|it| (it.session, it.file, it.isn, it.waits_for)).collect();
        assert_eq!(waits, [(waiting, ACCOUNTS, account(1).get(), vec![holding])]);
        let holds: Vec<_> = holds.iter().map(|hold| (hold.session, hold.isn, hold.is_exclusive)).collect();
        assert_eq!((holds, first_hold.len()), (vec![(holding, 1, true), (holding, 2, true)], 1));
    });
    database.stop_user(waiting).unwrap();
    let stopped = &database.users()[1];
    assert_eq!((stopped.kind, stopped.holds, stopped.transaction_seconds), (UserKind::Closed, 0, None));
}

#[test]
fn calls_stay_counted_when_their_user_leaves() {
    let bank = Bank::new(3, Options::new());
    let mut session = bank.database.session();
    session.call(&mut Acbx::new(Command::BT), &mut []);
    session.call(&mut Acbx { command: *b"ZZ", ..Acbx::new(Command::BT) }, &mut []);
    let statistics = bank.database.statistics();
    assert_eq!(["N1", "CL", "BT"].map(|code| statistics.commands[code].calls), [3, 1, 1]);
    // The clock has stood still.
    assert_eq!(statistics.commands["N1"].latencies[0], 3);
    assert_eq!(statistics.responses[&22], 1);
    drop(session);
    assert_eq!(bank.database.statistics(), statistics);
}
