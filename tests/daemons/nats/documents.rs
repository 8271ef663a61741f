//! The examples that need a server.

use crate::common::jaspr;
use crate::common::nats::Server;

#[test]
#[ignore = "needs nats-server"]
fn the_examples_in_the_manual_hold() {
    for page in ["docs/nats.md", "docs/reference/jaspr.nats.md"] {
        let server = Server::start();
        let run = server.jaspr(&["test", "--timeout=50", page]).finish();
        let holds = run.output.ends_with(" passed, 0 failed\n") && !run.output.starts_with("0 ");
        assert!(holds, "{page}\n{}{}", run.output, run.errors);
    }
}

#[test]
#[ignore = "needs nats-server"]
fn the_worker_pool_gives_the_same_answers_across_processes() {
    const TWIN: &str = "examples/worker-pool-nats.jaspr";
    let server = Server::start();
    let workers = [(); 3].map(|()| server.jaspr(&[TWIN, "worker"]));
    workers.iter().for_each(|worker| assert_eq!(worker.line(), "ready"));
    assert_eq!(server.jaspr(&[TWIN]).finish().output, jaspr(&["examples/worker-pool.jaspr"], "").output);
}

#[test]
fn the_two_worker_pools_differ_only_in_their_main() {
    let definitions =
        |text: &'static str| &text[text.find("\nsteps:").unwrap()..text.find("\n$main:").unwrap()];
    assert_eq!(
        definitions(include_str!("../../../examples/worker-pool.jaspr")),
        definitions(include_str!("../../../examples/worker-pool-nats.jaspr"))
    );
}
