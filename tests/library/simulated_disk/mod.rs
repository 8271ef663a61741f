//! Files and databases under `--simulate`. The other tests of files and SQLite run in both worlds too.

mod agreement;
mod crashes;
#[cfg(feature = "sqlite")]
mod databases;
#[cfg(all(feature = "http", feature = "sqlite"))]
mod services;

use serde_json::Value;

use crate::common::project::Project;

/// `body` with short names. `(across-crash! f g)` calls `f` on a host, crashes that at any moment from then on, and gives
/// the value of `g` after the restart. `after-crash!` does the same, but lets `f` finish.
fn program(body: &str) -> String {
    format!(
        r#"(seq-let read! (fn path (try (jaspr.file.read! path) {{cause: 'NotFound}} null))
                    write! jaspr.file.write! append! jaspr.file.append! faults! jaspr.sim.faults!
                    cause! (fn f (try (seq (f) 'ok) {{cause}} cause {{err}} err))
                    run! (fn waits f g
                      (seq-let lives (ref! 0) go (chan! 1) out (chan! 1)
                               _ (jaspr.sim.host! "a" (fn (if (= 1 (swap! inc lives))
                                                            (seq (recv! go) (f) (and waits (send! null out)))
                                                            (send! (g) out))))
                        (seq (send! null go) (and waits (recv! out)) (jaspr.sim.restart! "a") (recv! out))))
                    across-crash! (fn f g (run! false f g))
                    after-crash! (fn f g (run! true f g))
             {body})"#
    )
}

/// The values that `body` has under many seeds, in the order of their JSON.
#[track_caller]
fn outcomes(project: &Project, seeds: u32, body: &str) -> Value {
    let run = project.simulate(&["--explore", &seeds.to_string()], &program(body));
    assert_eq!((run.status, run.errors.as_str()), (0, ""), "{body}");
    let value = |line: &str| serde_json::from_str::<Value>(line).unwrap().get("value").expect(line).clone();
    let mut values: Vec<_> = run.output.lines().map(value).collect();
    values.sort_by_key(Value::to_string);
    values.into()
}

/// The value that `body` has under a few seeds.
#[track_caller]
fn only_outcome(project: &Project, body: &str) -> Value {
    let values = outcomes(project, 4, body);
    assert_eq!(values.as_array().unwrap().len(), 1, "{values}");
    values[0].clone()
}
