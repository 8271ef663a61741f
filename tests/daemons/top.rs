//! `jaspr top`, on a pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rexpect::process::PtyProcess;

use crate::common::daemon::{Daemon, PATIENCE};
use crate::common::project::assert_has;
use crate::common::{command, jaspr};

const SERVICE: &str = r#"backlog: (chan! "backlog" 8)
idle: (chan! "\u001b[2Jidle\u0007\u202e")
wait: (fn n (map (fn _ (recv! idle)) (range n)))

lost: (fn (recv! (chan! "lost")))
clerk: (jaspr.actor.start! 0 (fn state message (sleep 1e9)) {name: "clerk"})
$main: (do (wait 30) (finally (lost) null)
           (seq (for-each-seq (fn i (send! i backlog)) (range 5))
                (for-each-seq (fn i (jaspr.actor.cast! i clerk)) (range 4))
                (print! "ready") (sleep 1e9)))"#;

/// Its file has an escape sequence in its name.
struct Service {
    daemon: Daemon,
    folder: tempfile::TempDir,
}

const FILE: &str = "\x1b[7m.jaspr";

fn launch(folder: &tempfile::TempDir) -> Daemon {
    let daemon = Daemon::of(command().current_dir(folder).args(["--control", "control", FILE]));
    daemon.line_with("ready");
    daemon
}

impl Service {
    fn start(program: &str) -> Service {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join(FILE), program).unwrap();
        Service { daemon: launch(&folder), folder }
    }
}

/// A shell that runs `jaspr top`, says how that ended, and stays.
struct Terminal {
    _shell: PtyProcess,
    keyboard: File,
    emulator: Arc<Mutex<vt100::Parser>>,
}

impl Terminal {
    fn open(service: &Service, rows: u16, columns: u16) -> Terminal {
        Terminal::with_interval(service, rows, columns, 0.1)
    }

    fn with_interval(service: &Service, rows: u16, columns: u16, seconds: f64) -> Terminal {
        let script = format!(
            "stty rows {rows} cols {columns}; stty -g > before; echo earlier
             sh -c 'echo $$ > top.pid; exec \"$0\" top control --interval {seconds}' \"$0\"
             status=$?; stty -g | cmp - before && echo \"restored after $status\"; exec cat"
        );
        let mut shell = Command::new("sh");
        shell
            .args(["-c", &script])
            .arg(command().get_program())
            .current_dir(&service.folder)
            .env("TERM", "xterm");
        let mut shell = PtyProcess::new(shell).unwrap();
        shell.set_kill_timeout(Some(1000));
        let emulator = vt100::Parser::new(rows.try_into().unwrap(), columns.try_into().unwrap(), 0);
        let (mut output, emulator) = (shell.get_file_handle().unwrap(), Arc::new(Mutex::new(emulator)));
        let fed = emulator.clone();
        std::thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(count @ 1..) = output.read(&mut bytes) {
                fed.lock().unwrap().process(&bytes[..count]);
            }
        });
        Terminal { keyboard: shell.get_file_handle().unwrap(), _shell: shell, emulator }
    }

    /// Waits until the screen, with single spaces, matches each of `patterns`.
    #[track_caller]
    fn shows(&self, patterns: &[&str]) -> String {
        let deadline = Instant::now() + PATIENCE;
        let wanted: Vec<_> = patterns.iter().map(|pattern| regex::Regex::new(pattern).unwrap()).collect();
        loop {
            let screen =
                self.emulator.lock().unwrap().screen().rows(0, u16::MAX).collect::<Vec<_>>().join("\n");
            let line = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ") + "\n";
            let spaced: String = screen.lines().map(line).collect();
            if wanted.iter().all(|pattern| pattern.is_match(&spaced)) {
                return screen;
            }
            assert!(Instant::now() < deadline, "wanted {patterns:?} in:\n{screen}");
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    fn press(&mut self, keys: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    fn resize(&self, rows: u16, columns: u16) {
        let size = ["rows", &rows.to_string(), "cols", &columns.to_string()].map(String::from);
        assert!(
            Command::new("stty")
                .args(size)
                .stdin(self.keyboard.try_clone().unwrap())
                .status()
                .unwrap()
                .success()
        );
    }

    #[track_caller]
    fn assert_restored(&self, status: i32) {
        self.shows(&["earlier", &format!("restored after {status}\n")]);
        let emulator = self.emulator.lock().unwrap();
        assert!(!emulator.screen().alternate_screen() && !emulator.screen().hide_cursor());
    }
}

#[test]
fn it_shows_fibers_channels_mailboxes_and_stuck_fibers_with_names_as_text() {
    let service = Service::start(SERVICE);
    let mut terminal = Terminal::open(&service, 36, 110);
    let screen = terminal.shows(&[
        &format!("process {}, up", service.daemon.id()),
        r"processor \d+%",
        r"fibers \d+ alive, 1 stuck",
        r#"\n30 \S+ \\u\{1b\}\[7m.jaspr:3:\d+ waiting to receive from `idle`"#,
        r#"`idle`, the channel "\\u\{1b\}\[2Jidle\\u\{7\}\\u\{202e\}""#,
        r#"channel\n5 8 0 0 `backlog`"#,
        r#"\n3 \d+ 0 \S+ "clerk" started at"#,
        r#"Stuck fibers\n.*\n1 \S+:5:\d+ to receive from the channel "lost""#,
    ]);
    println!("{screen}");
    terminal.press("2");
    assert!(!terminal.shows(&["requests.*\n2 Channels"]).contains("1 Fibers"));
    terminal.press(" ");
    terminal.shows(&["^paused"]);
    terminal.press(" 0");
    terminal.shows(&["^process", "1 Fibers"]);
    terminal.press("q");
    terminal.assert_restored(0);
}

#[test]
fn the_terminal_is_restored_after_ctrl_c_or_a_signal() {
    let service = Service::start(SERVICE);
    for (signal, status) in
        [(None, 0), (Some("TERM"), 143), (Some("HUP"), 129), (Some("USR2"), 128 + libc::SIGUSR2)]
    {
        let mut terminal = Terminal::open(&service, 24, 80);
        terminal.shows(&["1 Fibers"]);
        match signal {
            None => terminal.press("\x03"),
            Some(signal) => {
                let mut kill = Command::new("sh");
                kill.args(["-c", "kill -s $0 $(cat top.pid)", signal]).current_dir(&service.folder);
                assert!(kill.status().unwrap().success());
            }
        }
        terminal.assert_restored(status);
    }
}

#[test]
fn it_survives_any_size_of_window() {
    let service = Service::start(SERVICE);
    let mut terminal = Terminal::open(&service, 24, 80);
    terminal.shows(&["1 Fibers"]);
    for (rows, columns) in [(1, 1), (0, 0), (2, 80), (24, 2), (7, 9), (9, 59), (13, 68), (1, 80)] {
        terminal.resize(rows, columns);
        for keys in ["1\x1b[F", "\t", "\t", "\t", "\t"] {
            terminal.press(keys);
            std::thread::sleep(Duration::from_millis(20));
        }
    }
    terminal.resize(4, 80);
    terminal.press("1");
    terminal.shows(&[r"1 Fibers: rows 1 to 1 of \d+\n.*\n30 "]);
    terminal.press("jj");
    terminal.shows(&["rows 3 to 3 of"]);
    terminal.resize(24, 80);
    terminal.press("0");
    terminal.shows(&["2 Channels", "q quit"]);
    terminal.press("q");
    terminal.shows(&["restored after 0"]);
}

#[test]
fn it_waits_for_a_program_that_has_stalled_or_ended() {
    let mut service = Service::start(SERVICE);
    let terminal = Terminal::open(&service, 24, 100);
    terminal.shows(&["1 Fibers"]);
    service.daemon.signal("STOP");
    terminal.shows(&["^no answer for"]);
    service.daemon.signal("KILL");
    terminal.shows(&["^the program is not running; trying again", "1 Fibers"]);
    service.daemon = launch(&service.folder);
    terminal.shows(&[&format!("^process {}, up", service.daemon.id())]);
}

#[test]
fn a_narrow_screen_tells_channels_apart_and_no_rate_is_shown_until_it_is_known() {
    let program = r#"make: (fn (chan!))
left: (make)
right: (make)
$main: (seq-let other (chan!) _ (seq left right)
  (do (map (fn from (recv! from)) ([] left right other)) (seq (sleep 100) (print! "ready") (sleep 1e9) (close! other))))"#;
    let service = Service::start(program);
    Terminal::open(&service, 24, 80).shows(&[
        r"\n1 .* waiting to receive from `left`\n",
        r"\n1 .* waiting to receive from `right`\n",
        r"\n1 .* waiting to rec.*….*jaspr:4:\d+\n",
    ]);
    Terminal::with_interval(&service, 24, 80, 1000.0).shows(&[
        r"\nprocessor \S+ in all",
        r"\nfibers \d+ alive, \d+ stuck\n",
        r"\nrequests 0 in flight, 0 in all\n",
    ]);
}

#[test]
fn a_hundred_thousand_fibers_are_one_row_and_a_busy_one_is_found() {
    let program = r#"idle: (chan!)
spin: (fn (spin))
$main: (do (map (fn _ (recv! idle)) (range 100000)) (spin) (print! "ready"))"#;
    let service = Service::start(program);
    let terminal = Terminal::open(&service, 24, 100);
    terminal.shows(&[r"fibers 1000\d\d alive", r"\n\d{4,} \S+ \S+ waiting to receive", r"\n1 \S+ running"]);
}

#[cfg(feature = "http")]
#[test]
fn requests_are_counted() {
    let program = r#"$main: (seq-let {port} (jaspr.http.serve! {port: 0} (fn {path} (if (= path "/slow") (sleep 1e9) "hi")))
  (do (jaspr.http.get! (str "http://127.0.0.1:" port "/slow"))
      (seq (for-each-seq (fn _ (jaspr.http.get! (str "http://127.0.0.1:" port))) (range 3)) (print! "ready"))))"#;
    let service = Service::start(program);
    Terminal::open(&service, 24, 80).shows(&["requests 1 in flight, 0 a second, 4 in all"]);
}

#[test]
fn it_needs_a_program_and_a_terminal() {
    let service = Service::start(SERVICE);
    for (socket, why) in [("absent", "could not attach"), ("control", "needs a terminal")] {
        let run = jaspr(&["top", service.folder.path().join(socket).to_str().unwrap()], "");
        assert_eq!((run.status, run.output.as_str()), (2, ""));
        assert_has(&run.errors, &[why]);
    }
}
