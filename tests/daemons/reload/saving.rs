//! `jaspr run --reload`.

use std::io::Write;

use crate::common::command;
use crate::common::daemon::Daemon;
use crate::common::project::Project;

const MAIN: &str = "$import: {u: \"./util.jaspr\"}
lines: (ref! 0)
answer: (fn line (print! (swap! inc lines) \" \" (u.word)))
$main: (for-each! answer (jaspr.os.stdin!))";

fn start() -> (Project, Daemon) {
    let project = Project::new(&[("main.jaspr", MAIN), ("util.jaspr", "word: (fn 'one)")]);
    let mut daemon = Daemon::of(command().current_dir(&project.0).args(["run", "--reload", "main.jaspr"]));
    assert_eq!(ask(&mut daemon), "1 one");
    (project, daemon)
}

fn ask(daemon: &mut Daemon) -> String {
    daemon.write("\n");
    daemon.line()
}

#[test]
fn each_save_is_loaded_however_the_editor_writes() {
    let (project, mut daemon) = start();
    project.write("util.tmp", "word: (fn 'two)");
    std::fs::rename(project.0.join("util.tmp"), project.0.join("util.jaspr")).unwrap();
    daemon.error_with("replaced word in util.jaspr");
    assert_eq!(ask(&mut daemon), "2 two");

    let mut file = std::fs::File::create(project.0.join("util.jaspr")).unwrap();
    file.write_all(b"word: (fn ").unwrap();
    daemon.error_with("the old one goes on");
    assert_eq!(ask(&mut daemon), "3 two");
    file.write_all(b"'three)").unwrap();
    daemon.error_with("replaced word in util.jaspr");
    assert_eq!(ask(&mut daemon), "4 three");

    daemon.close_input();
    assert_eq!(daemon.finish().status, 0);
}

#[test]
fn a_file_that_is_imported_before_it_exists_is_loaded_and_then_watched() {
    let (project, mut daemon) = start();
    project.write("main.jaspr", MAIN.replace("util.jaspr", "new.jaspr"));
    daemon.error_with("there is no file new.jaspr");
    project.write("new.jaspr", "word: (fn 'two)");
    daemon.error_with("jaspr: reloaded");
    assert_eq!(ask(&mut daemon), "2 two");
    project.write("new.jaspr", "word: (fn 'three)\nbroken: (throw 'no)");
    daemon.error_with("nothing was reloaded");
    assert_eq!(ask(&mut daemon), "3 two");
    project.write("new.jaspr", "word: (fn 'four)");
    daemon.error_with("replaced word in new.jaspr");
    assert_eq!(ask(&mut daemon), "4 four");
}
