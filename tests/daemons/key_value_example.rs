//! examples/key-value.jaspr, as its operator runs it.

use std::collections::BTreeSet;

use serde_json::json;

use crate::common::daemon::Daemon;
use crate::common::http::{Client, ask, get};
use crate::common::jaspr;
use crate::common::project::{Project, assert_has};

fn start(folder: &Project) -> Daemon {
    let store = folder.0.join("data/store.json");
    Daemon::start(&["run", "examples/key-value.jaspr", store.to_str().unwrap(), "0"])
}

fn folder() -> Project {
    Project::new(&[("data/.keep", "")])
}

#[test]
fn values_are_stored_listed_and_removed_and_outlast_sigterm() {
    let folder = folder();
    let daemon = start(&folder);
    let port = daemon.port();
    for (line, body, status) in [
        ("GET /hat", "", 404),
        ("PUT /hat", r#"{"size": 7}"#, 204),
        ("PUT /caf%C3%A9", "null", 204),
        ("PUT /gone", "1", 204),
        ("DELETE /gone", "", 204),
        ("PUT /hat", "{broken", 400),
        ("POST /hat", "1", 405),
        ("PUT /", "1", 405),
    ] {
        assert_eq!(ask(port, line, body).status, status, "{line} {body}");
    }
    daemon.signal("TERM");
    let run = daemon.finish();
    assert_eq!((run.status, run.errors.as_str()), (0, ""));

    let daemon = start(&folder);
    let port = daemon.port();
    assert_eq!(get(port, "/").json(), json!(["café", "hat"]));
    assert_eq!(get(port, "/hat").json(), json!({"size": 7}));
    assert_eq!(get(port, "/caf%C3%A9").json(), json!(null));
}

/// The snapshot is as the example of release 06c1e17 wrote it.
#[test]
fn it_begins_from_a_snapshot_of_the_released_example_and_only_once() {
    let folder = Project::new(&[("data/store.json", include_str!("key_value_snapshot.json"))]);
    let daemon = start(&folder);
    let port = daemon.port();
    assert_eq!(get(port, "/").json(), json!(["café", "hat", "id"]));
    assert_eq!(get(port, "/hat").json(), json!({"size": 7, "tags": ["a\nb", 0.5]}));
    assert_eq!(get(port, "/id").body, "123456789012345678901234567890");
    assert_eq!(ask(port, "DELETE /hat", "").status, 204);
    drop(daemon);

    let daemon = start(&folder);
    assert_eq!(get(daemon.port(), "/").json(), json!(["café", "id"]));
}

/// Each kill comes right after a confirmation, while other writes are on their way to the disk.
#[test]
fn no_confirmed_write_is_lost_over_a_hundred_kills() {
    let (folder, mut confirmed) = (folder(), BTreeSet::new());
    for round in 0..=100 {
        let daemon = start(&folder);
        let port = daemon.port();
        let stored: BTreeSet<String> = serde_json::from_value(get(port, "/").json()).unwrap();
        assert!(confirmed.is_subset(&stored), "round {round}: lost {:?}", confirmed.difference(&stored));
        Client::connect(port).send("PUT /abandoned", "0");
        let mut clients = [(); 6].map(|()| Client::connect(port));
        for wave in 0..2 {
            let key = |number| format!("{round}-{wave}-{number}");
            for (number, client) in clients.iter_mut().enumerate() {
                client.send(&format!("PUT /{}", key(number)), "true");
            }
            for (number, client) in
                clients.iter_mut().enumerate().take(if wave == 0 { 6 } else { 1 + round % 5 })
            {
                assert_eq!(client.response().status, 204);
                confirmed.insert(key(number));
                client.send("PUT /unconfirmed", &round.to_string());
                if wave == 0 {
                    client.response();
                }
            }
        }
        // This sends SIGKILL.
        drop(daemon);
    }
}

#[test]
fn a_change_that_cannot_be_saved_is_refused_and_the_service_goes_on() {
    let folder = folder();
    let daemon = start(&folder);
    let port = daemon.port();
    ask(port, "PUT /hat", "1");
    let refuse = "create trigger no before update on jaspr_actors begin select raise(abort, 'full'); end";
    let database = json!(folder.0.join("data/store.json.db"));
    let program = format!("(jaspr.sqlite.execute! \"{refuse}\" [] (jaspr.sqlite.open! {database}))");
    assert_eq!(jaspr(&["eval", &program], "").status, 0);
    let response = ask(port, "PUT /hat", "2");
    assert_eq!((response.status, response.json()), (500, json!({"error": "not saved"})));
    daemon.error_with("SqlFailed");
    assert_eq!(get(port, "/hat").body, "1");
}

#[test]
fn a_damaged_snapshot_is_reported_and_left_alone() {
    let folder = Project::new(&[("data/store.json", "{\"hat\": ")]);
    let run = start(&folder).finish();
    assert_eq!(run.status, 1);
    assert_has(&run.errors, &["ParseFailed", "store.json"]);
    assert_eq!(std::fs::read_to_string(folder.0.join("data/store.json")).unwrap(), "{\"hat\": ");
}
