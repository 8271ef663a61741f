//! Reloads and the supervisors that they meet.

use super::Service;
use crate::common::project::assert_has;

const OLDER: &str = "older: (jaspr.supervisor.start! {})";

#[test]
fn a_reload_adds_children_only_to_a_supervisor_of_its_own() {
    let service = Service::idle(OLDER);
    let adding = |supervisor| format!("added: (jaspr.supervisor.add! \"a\" (fn (never)) {supervisor})");
    service.edit("main.jaspr", OLDER, &format!("{OLDER}\n{}", adding("older")));
    let run = service.try_to_reload();
    assert_eq!(run.status, 1);
    assert_has(&run.errors, &["a supervisor that was running before", "jaspr attach --eval"]);
    service.change(&adding("older"), &format!("newer: (jaspr.supervisor.start! {{}})\n{}", adding("newer")));
    assert_eq!(service.value("(map jaspr.supervisor.children! ([] older newer))"), r#"[[],["a"]]"#);
    assert_eq!(service.value("(jaspr.supervisor.add! \"b\" (fn 1) newer)"), "true");
}
