//! examples/key-value.jaspr, as its operator runs it.

use serde_json::json;

use crate::common::daemon::Daemon;
use crate::common::http::{Client, ask, get};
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

#[test]
fn no_confirmed_write_is_lost_to_other_writers_clients_that_leave_or_sigkill() {
    let folder = folder();
    for round in 0..5 {
        let daemon = start(&folder);
        let port = daemon.port();
        (0..5).for_each(|_| _ = Client::connect(port).send("PUT /unconfirmed", "0"));
        let mut clients = [(); 5].map(|()| Client::connect(port));
        for (number, client) in clients.iter_mut().enumerate() {
            client.send(&format!("PUT /{}", round * 5 + number), "true");
        }
        clients.iter_mut().for_each(|client| assert_eq!(client.response().status, 204));
        (0..round * 5 + 5).for_each(|key| assert_eq!(get(port, &format!("/{key}")).body, "true"));
        clients[0].send("PUT /unconfirmed", "0");
        daemon.signal("KILL");
    }
}

#[test]
fn a_change_that_cannot_be_saved_is_refused_and_the_service_goes_on() {
    let folder = folder();
    let daemon = start(&folder);
    let port = daemon.port();
    ask(port, "PUT /hat", "1");
    std::fs::remove_dir_all(folder.0.join("data")).unwrap();
    assert_eq!(ask(port, "PUT /hat", "2").status, 500);
    daemon.error_with("WriteFailed");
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
