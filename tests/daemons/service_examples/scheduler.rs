//! examples/scheduler.jaspr.

use crate::common::daemon::Daemon;
use crate::common::jaspr;
use crate::common::project::{Project, assert_has};

const EXAMPLE: &str = "examples/scheduler.jaspr";

fn jobs(project: &Project, zone: &str, cron: &str, program: &str) -> String {
    let text =
        format!("\u{FEFF}zone = '{zone}'\r\n[jobs.tidy]\r\ncron = '{cron}'\r\nargv = ['{program}']\r\n");
    project.file("jobs.toml", &text)
}

#[test]
fn a_job_runs_by_the_real_clock_and_again_after_it_failed() {
    let project = Project::new(&[]);
    let scheduler =
        Daemon::start(&[EXAMPLE, &jobs(&project, "Asia/Kolkata", "* * * * * *", "no-such-program")]);
    assert_has(&scheduler.line(), &["tidy is next due ", " IST"]);
    let [first, second] = [(); 2].map(|()| scheduler.line());
    assert_has(&second, &[" IST tidy: ", "no-such-program"]);
    assert_ne!(first, second);
}

/// A seed's clock begins with the year 2000, and leaps to whatever is due next.
#[test]
fn a_nightly_job_runs_once_on_each_night_that_the_clocks_change() {
    let project = Project::new(&[]);
    let path = jobs(&project, "Europe/Berlin", "30 2 26,29 3,10 *", "true");
    let scheduler = Daemon::start(&["run", "--seed", "1", EXAMPLE, &path]);
    assert_eq!(scheduler.line(), "tidy is next due Sun 2000-03-26 03:00:00 CEST");
    for due in [
        "Sun 2000-03-26 03:00:00 CEST",
        "Wed 2000-03-29 02:30:00 CEST",
        "Thu 2000-10-26 02:30:00 CEST",
        "Sun 2000-10-29 02:30:00 CEST",
        "Mon 2001-03-26 02:30:00 CEST",
    ] {
        assert_eq!(scheduler.line(), format!("{due} tidy: status 0"));
    }
}

#[test]
fn a_misspelt_zone_is_refused_at_the_start() {
    let project = Project::new(&[]);
    let run = jaspr(&[EXAMPLE, &jobs(&project, "Europe/Berlim", "0 0 * * *", "true")], "");
    assert_eq!(run.status, 1);
    assert_has(&run.errors, &["Europe/Berlim", "Europe/Berlin"]);
}
