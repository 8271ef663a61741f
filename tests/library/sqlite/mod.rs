//! `jaspr.sqlite`.

mod files;
mod statements;
mod transactions;

use crate::common::project::Project;
use crate::common::seeded;

/// It never ends by itself.
const ENDLESS: &str =
    r#""with recursive up (n) as (select 1 union all select n + 1 from up) select count(*) from up""#;

/// `body` with short names, and with `db` open at `path`. That has a table `t` with the unique column `n`.
fn program(path: &str, body: &str) -> String {
    format!(
        r#"(seq-let query! jaspr.sqlite.query! execute! jaspr.sqlite.execute! transaction! jaspr.sqlite.transaction!
                    db (jaspr.sqlite.open! "{path}")
                    _ (execute! "create table if not exists t (n unique)" [] db)
                    add! (fn n handle (execute! "insert into t values (?)" ([] n) handle))
                    all! (fn handle (map 'n (query! "select n from t order by n" [] handle)))
                    cause! (fn f (try (f) {{err: 'SqlFailed, cause}} cause))
             {body})"#
    )
}

/// On threads and under seeds, with a database in memory, and in a simulated file.
#[track_caller]
fn assert_value(body: &str, expected: &str) {
    seeded::assert_value(&program(":memory:", body), expected);
    let run = Project::new(&[]).simulate(&["--seed=1"], &program("a.db", body));
    let parse = |json: &str| serde_json::from_str::<serde_json::Value>(json).ok();
    assert_eq!(parse(&run.output), parse(&expected.replace(":memory:", "a.db")), "{body}\n{}", run.errors);
}
