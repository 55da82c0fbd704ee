use std::sync::mpsc::channel;
use std::time::Duration;

use nucleus_typed::{Open, Record};

use crate::stand_in::client;

#[test]
fn a_session_is_the_documented_commands() {
    let mut client = client();
    client.open(&Open::new()).unwrap();
    let settings =
        Open::new().user_id("BATCH1").access(&[3]).update(&[1, 2]).restricted().time_zone("Europe/Paris");
    client
        .open(&settings.idle_limit(Duration::from_secs(60)).transaction_limit(Duration::from_millis(1)))
        .unwrap();
    assert_eq!((client.link().calls[1].0.isn_lower_limit, client.link().calls[1].0.isn_quantity), (60, 1));
    assert_eq!(client.commit_with(b"step").unwrap(), 7);
    assert_eq!(client.et_data().unwrap(), b"step 4");
    client.backout().unwrap();
    client.close().unwrap();
    let expected = ["OP .", "OP R BATCH1 ACC=3,UPD=1,2,TZ='Europe/Paris'.", "ET _E step", "RE", "BT", "CL"];
    assert_eq!(client.link().log(), expected);
    assert_eq!(
        client.open(&Open::new().user_id("NINECHARS")).unwrap_err().to_string(),
        "user ID: it is longer than 8 bytes"
    );
}

#[test]
fn an_observer_sees_the_calls_but_no_secret() {
    let (mut client, (sender, seen)) = (client(), channel());
    client.set_password("SESAME").unwrap();
    client.set_cipher_code(1, "12345678").unwrap();
    client.observe(move |call| {
        sender.send((*call.request, *call.reply, call.buffers[0].sent().to_vec())).unwrap()
    });
    client.store(1, &Record::new().with("AA", "K1")).unwrap();

    let (request, reply, format) = seen.try_iter().last().unwrap();
    assert_eq!((&request.command, request.isn, reply.isn, &format[..]), (b"N1", 0, 1, &b"AA,0,A."[..]));
    assert!([request, reply].iter().all(|acbx| (acbx.additions3, acbx.additions4) == ([0; 8], [0; 8])));
    let sent = client.link().calls.last().unwrap().0;
    assert_eq!((&sent.additions3, &sent.additions4), (b"SESAME  ", b"12345678"));
}
