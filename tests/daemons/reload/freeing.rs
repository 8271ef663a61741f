//! Old code is freed, and a service loses nothing over many reloads.

use super::{IDLE, Service};
use crate::common::daemon::wait_until;

#[test]
fn a_thousand_versions_leave_only_the_first_and_the_last_few() {
    // Each has functions of its own that call each other, which the next removes. Every fifth one fails.
    let version = |n: usize| {
        let failure = if n % 5 == 4 { "(throw 'no)" } else { "null" };
        format!(
            "even-{n}: (fn k (if k (odd-{n} (dec k)) {n}))
            odd-{n}: (fn k (let {{next: (fn (even-{n} (dec k)))}} (if (< k 0) (odd-{n} 1) (next))))
            macro.version: (fn {n})
            count: (fn k (if k (count (dec k)) (+ (version) (even-{n} 4))))
            table: {{count, closure: (fn {n}), failure: {failure}}}
            held: (ref! count){IDLE}"
        )
    };
    let service = Service::of(&version(0));
    let mut session = service.session();
    for n in 1..=1000 {
        service.project.write("main.jaspr", version(n));
        session.write(":reload 60\n");
        if n % 5 == 4 {
            session.error_with("nothing was reloaded");
        } else {
            session.line_with("held");
        }
    }
    assert_eq!(service.value("((get! held) 3)"), "2000");
    service.reload();
    assert_eq!(service.source_files(), 2);
}

#[test]
fn old_code_is_held_for_as_long_as_something_can_run_it() {
    let service = Service::idle("make: (fn 0)\nheld: (ref! null)");
    service.change("make: (fn 0)", "make: (fn (fn (helper 1)))\nhelper: (fn n (if n (helper 0) 'old))");
    service.value("(seq (set! (make) held) null)");
    service.change("(fn (helper 1)))\nhelper: (fn n (if n (helper 0) 'old))", "1)");
    service.reload();
    assert_eq!((service.value("((get! held))").as_str(), service.source_files()), ("\"old\"", 3));
    service.value("(set! null held)");
    wait_until("the old code was freed", || {
        service.reload();
        service.source_files() == 2
    });
}

#[cfg(feature = "http")]
#[test]
fn a_server_answers_every_request_on_its_connections_through_many_reloads() {
    use std::sync::atomic::AtomicBool;
    use std::sync::atomic::Ordering::Relaxed;

    use crate::common::http::{Client, get};

    const RELOADS: u64 = 50;
    let version = |n| {
        format!(
            "hits: (ref! 0)
            handle: (fn request (seq (swap! inc hits) {{json: {n}}}))
            $main: (seq-let {{port}} (jaspr.http.serve! {{}} handle) (seq (print! \"ready\") (print! port)))"
        )
    };
    let service = Service::of(&version(0));
    let (port, is_over) = (service.daemon.port(), AtomicBool::new(false));
    let ask_until_over = || {
        let (mut client, mut latest, mut count) = (Client::connect(port), 0, 0);
        while latest < RELOADS && !is_over.load(Relaxed) {
            let version = client.send("GET /", "").response().json().as_u64().unwrap();
            assert!(version >= latest);
            (latest, count) = (version, count + 1);
        }
        count
    };
    let requests: u64 = std::thread::scope(|scope| {
        let clients = [(); 3].map(|()| scope.spawn(ask_until_over));
        let has_succeeded = (1..=RELOADS).all(|n| {
            service.project.write("main.jaspr", version(n));
            service.try_to_reload().status == 0
        });
        is_over.store(!has_succeeded, Relaxed);
        clients.map(|client| client.join().unwrap()).iter().sum()
    });
    assert_eq!(service.value("(get! hits)"), requests.to_string());
    assert_eq!((get(port, "/").json().as_u64(), service.source_files()), (Some(RELOADS), 2));
}
