//! The REPL, through a pipe and on a pseudo-terminal.

/// Asserts that piped `inputs` are answered with `output`, and that the reports have each of `phrases`.
#[track_caller]
fn assert_answers(inputs: impl AsRef<[u8]>, output: &str, phrases: &[&str]) {
    for options in [["--threads", "1"], ["--threads", "4"], ["--seed", "7"]] {
        let run = crate::common::jaspr(&options, &inputs);
        assert_eq!((run.status, run.output.as_str()), (0, output), "{options:?}\n{}", run.errors);
        assert_eq!(run.errors.is_empty(), phrases.is_empty(), "{}", run.errors);
        for phrase in phrases {
            assert!(run.errors.contains(phrase), "wanted {phrase:?} in:\n{}", run.errors);
        }
    }
}

#[test]
fn piped_inputs_get_bare_answers() {
    assert_answers(
        "(+ 1\n  2)\n\n; a remark\n/* a\nb */\nx:\n 4\n{a: x}\n'\"a b\"",
        "3\n{a: 4}\n\"a b\"\n",
        &[],
    );
}

#[test]
fn piped_text_reads_the_same_however_it_was_saved() {
    let text = "\u{FEFF}x: 'é\r\n([] x\r\n 1)\r\n";
    assert_answers(text, "[é, 1]\n", &[]);
    assert_answers(text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(), "[é, 1]\n", &[]);
    assert_answers("1 ; one\r(+ 1\r 1)\r'\"a\r\nb\"\r", "1\n2\n\"a\\nb\"\n", &[]);
    assert_answers(b"1\n'\xE9\n2\n", "1\n2\n", &["<stdin>:2:2", "UTF-8"]);
}

#[test]
fn a_form_of_very_many_lines_is_one_input() {
    assert_answers(format!("(len '[\n{}])\n2", "[\"]\" 1] ; )\n".repeat(50_000)), "50000\n2\n", &[]);
}

#[test]
fn a_mistake_is_reported_and_the_next_input_runs() {
    let phrases = ["SyntaxError", "NoBinding", "<input 2>:1:6", "`:what` is not a command", "BadName"];
    assert_answers("(+ 1 2))\n(inc nothing)\n:what\n$x: 1\n5\n(unfinished", "5\n", &phrases);
}

#[test]
fn a_function_can_use_names_that_are_defined_later() {
    let inputs =
        "ping: (fn 0 'ping . n (pong (dec n)))\npong: (fn 0 'pong . n (ping (dec n)))\n(ping 5)\n(pong 5)";
    assert_answers(inputs, "pong\nping\n", &[]);
}

#[test]
fn earlier_functions_use_a_new_definition() {
    assert_answers(
        "n: 1\nf: (fn n)\ng: (\\ + _ (f))\n(g 10)\nn: 2\n(g 10)\nf: (fn 7)\n(g 10)",
        "11\n12\n17\n",
        &[],
    );
    assert_answers("f: (fn x (inc x))\n(f 1)\ninc: (fn _ 'mine)\n(f 1)", "2\nmine\n", &[]);
}

#[test]
fn earlier_functions_use_a_new_macro_and_its_new_helpers() {
    let inputs =
        "f: (fn (m 3))\nmacro.m: (fn x `(helper ~x))\nhelper: (fn x (* x 2))\n(f)\nmacro.m: (fn x x)\n(f)";
    assert_answers(inputs, "6\n3\n", &[]);
}

#[test]
fn a_redefinition_repeats_no_effect() {
    assert_answers("n: 1\nm: (seq (print! 'once) n)\nn: 2\nm", "once\n1\n", &[]);
}

#[test]
fn a_value_can_be_defined_from_its_old_one() {
    assert_answers("n: 1\nn: (inc n)\nnext: (fn (inc n))\nn: (next)\nn\n(next)", "3\n4\n", &[]);
}

#[test]
fn a_definition_that_fails_leaves_the_old_one() {
    assert_answers(
        "n: 1\nn: (throw 'no)\nn\nm: (never)\nm",
        "1\n",
        &["threw no", "deadlock", "`m` is not bound"],
    );
}

#[test]
fn an_import_gives_names_and_macros_and_a_second_one_replaces_them() {
    let [old, new] = [2, 3].map(|factor| {
        let path = format!("{}/repl-times-{factor}.jaspr", env!("CARGO_TARGET_TMPDIR"));
        let module = format!("$export: [scaled]\nmacro.scaled: (fn x `(* by ~x))\nby: {factor}");
        std::fs::write(&path, module).unwrap();
        format!("$import: {{u: {path:?}}}")
    });
    assert_answers(format!("{old}\nf: (fn (u.scaled 5))\n(f)\n{new}\n(f)"), "10\n15\n", &[]);
    assert_answers(
        "$import: [\"./absent.jaspr\"]\n$import: {r: jaspr.regex}\n(r.match? \"a\" \"a\")",
        "true\n",
        &["absent.jaspr"],
    );
}

#[test]
fn a_deadlocked_input_is_cancelled_and_takes_no_later_message() {
    let inputs = "c: (chan! \"jobs\" 1)\n(finally (recv! c) (print! 'cleaned))\n(send! 5 c)\n(recv! c)";
    assert_answers(inputs, "cleaned\ntrue\n5\n", &["to receive from the channel \"jobs\""]);
}

#[test]
fn fibers_outlive_their_input_and_a_throw_in_one_ends_no_other() {
    let inputs = "a: (chan!) b: (chan!) ended: (chan!)\n(do (send! (inc (recv! a)) a) 'first)\n\
                  (do (finally (throw (recv! b)) (close! ended)) 'second)\n\
                  (seq (send! 'late b) (next! ended) null)\n(seq (send! 1 a) (recv! a))";
    assert_answers(inputs, "first\nsecond\nnull\n2\n", &["threw late", "an earlier input"]);
}

#[test]
fn leaving_runs_cleanups_and_exit_gives_its_status() {
    assert_answers("(do (finally (never) (print! 'cleaned)) 1)\n:quit\n2", "1\ncleaned\n", &[]);
    let run = crate::common::jaspr(&["repl"], "(exit! 7)\n2");
    assert_eq!((run.status, run.output.as_str(), run.errors.as_str()), (7, "", ""));
}

#[test]
fn doc_knows_the_library_and_the_definitions() {
    let run =
        crate::common::jaspr(&["repl"], ":doc apply\nf: (fn a b a)\ndoc.f: \"The first.\"\n:doc f\n:help");
    for phrase in ["(apply f arguments)", "(f a b)\n  The first.", ":quit"] {
        assert!(run.output.contains(phrase), "wanted {phrase:?} in:\n{}", run.output);
    }
}

#[cfg(unix)]
mod on_a_terminal {
    use std::fs::File;
    use std::io::{Read, Write};
    use std::path::{Path, PathBuf};
    use std::sync::mpsc::{Receiver, channel};
    use std::time::{Duration, Instant};

    use rexpect::process::{PtyProcess, WaitStatus};

    /// How long a test waits before it gives up. Nothing waits this long unless it is broken.
    const PATIENCE: Duration = Duration::from_secs(30);
    const CTRL_C: &str = "\x03";
    const UP: &str = "\x1b[A";

    /// A REPL, and the screen that a terminal would show for it.
    struct Terminal {
        process: PtyProcess,
        keyboard: File,
        output: Receiver<Vec<u8>>,
        emulator: vt100::Parser,
        received: Vec<u8>,
    }

    fn empty_state_folder(name: &str) -> PathBuf {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("repl-{name}"));
        let _ = std::fs::remove_dir_all(&folder);
        folder
    }

    impl Terminal {
        fn new(name: &str) -> Terminal {
            Terminal::with(&empty_state_folder(name), "")
        }

        fn with(state: &Path, no_colour: &str) -> Terminal {
            let mut command = crate::common::command();
            command
                .args(["--threads", "1"])
                .env("XDG_STATE_HOME", state)
                .env("TERM", "xterm")
                .env("NO_COLOR", no_colour);
            let mut process = PtyProcess::new(command).unwrap();
            process.set_kill_timeout(Some(1000));
            let (mut reader, (sender, output)) = (process.get_file_handle().unwrap(), channel());
            std::thread::spawn(move || {
                let mut bytes = [0; 4096];
                while let Ok(count @ 1..) = reader.read(&mut bytes)
                    && sender.send(bytes[..count].to_vec()).is_ok()
                {}
            });
            let keyboard = process.get_file_handle().unwrap();
            let emulator = vt100::Parser::new(60.try_into().unwrap(), 80.try_into().unwrap(), 0);
            let mut terminal = Terminal { process, keyboard, output, emulator, received: Vec::new() };
            terminal.press("", "jaspr>");
            terminal
        }

        fn screen(&self) -> String {
            let contents = self.emulator.screen().contents();
            contents.trim_end().lines().map(str::trim_end).collect::<Vec<_>>().join("\n")
        }

        /// Types `keys`, and waits for the screen to change and to end with `ending`.
        #[track_caller]
        fn press(&mut self, keys: &str, ending: &str) {
            let (before, deadline) = (self.screen(), Instant::now() + PATIENCE);
            self.keyboard.write_all(keys.as_bytes()).unwrap();
            while self.screen() == before || !self.screen().ends_with(ending) {
                let bytes = deadline
                    .checked_duration_since(Instant::now())
                    .and_then(|left| self.output.recv_timeout(left).ok());
                let Some(bytes) = bytes else {
                    panic!("wanted {ending:?} at the end of:\n{}", self.screen())
                };
                self.emulator.process(&bytes);
                self.received.extend(bytes);
            }
        }

        #[track_caller]
        fn enter(&mut self, input: &str, answer: &str) {
            self.press(&format!("{input}\r"), &format!("\n{answer}\njaspr>"));
        }

        #[track_caller]
        fn assert_leaves(mut self, keys: &str) {
            self.keyboard.write_all(keys.as_bytes()).unwrap();
            let deadline = Instant::now() + PATIENCE;
            loop {
                match self.process.status() {
                    Some(WaitStatus::StillAlive) if Instant::now() < deadline => {
                        std::thread::sleep(Duration::from_millis(5))
                    }
                    status => return assert!(matches!(status, Some(WaitStatus::Exited(_, 0))), "{status:?}"),
                }
            }
        }
    }

    #[test]
    fn a_line_can_be_edited_continued_and_abandoned() {
        let mut terminal = Terminal::new("editing");
        terminal.enter("+ 1 9\x7f2)\x01(", "3");
        terminal.enter("(* 6\r7)", "42");
        terminal.press("(oops", "(oops");
        terminal.press(CTRL_C, "\njaspr>");
        terminal.enter("1\r2\r'ahead", "ahead");
        terminal.assert_leaves("\x04");
    }

    #[test]
    fn names_and_commands_are_completed() {
        let mut terminal = Terminal::new("completion");
        terminal.enter("macro.zebra-crossing: (fn x x)", "defined macro.zebra-crossing");
        terminal.enter("(zeb\t (upper-c\t 'a))", "A");
        terminal.press(":qu\t", "jaspr> :quit");
        terminal.assert_leaves("\r");
    }

    #[test]
    fn history_outlasts_the_process_and_needs_no_writable_folder() {
        let state = empty_state_folder("history");
        let mut first = Terminal::with(&state, "");
        first.enter("(+ 20\r22)", "42");
        first.assert_leaves(":quit\r");
        Terminal::with(&state, "").enter(&UP.repeat(2), "42");

        let mut homeless = Terminal::with(&state.join("jaspr/history"), "");
        homeless.press("(inc 1)\r", "leave.\njaspr> (inc 1)\n2\njaspr>");
    }

    #[test]
    fn ctrl_c_cancels_a_busy_evaluation_and_no_earlier_fiber() {
        let mut terminal = Terminal::new("interrupt");
        terminal.enter("c: (chan!) spin: (fn (spin))", "defined c, spin");
        terminal.enter("(do (send! 'alive c) 1)", "1");
        terminal.press("(finally (seq (print! 'busy) (spin)) (print! 'cleaned))\r", "\nbusy");
        terminal.press(CTRL_C, "cleaned\n\ninterrupted\njaspr>");
        terminal.enter("(recv! c)", "alive");
    }

    #[test]
    fn a_throw_can_be_resumed_or_cancelled() {
        let mut terminal = Terminal::new("resume");
        terminal.press("(+ 1 missing)\r", "resume>");
        assert!(terminal.screen().contains("`missing` is not bound"), "{}", terminal.screen());
        terminal.press("(throw 'again)\r", "cancel.\nresume>");
        terminal.enter("(* 4 10)", "41");
        terminal.press("(finally (throw 'no) (print! 'cleaned))\r", "resume>");
        terminal.enter("", "cleaned");
    }

    #[test]
    fn printing_in_the_background_keeps_the_line_being_edited() {
        let mut terminal = Terminal::new("background");
        terminal.enter("tick: (fn (seq (sleep 20) (print! 'tick) (tick)))", "defined tick");
        terminal.press("(do (tick) 1)\r", "tick\njaspr>");
        terminal.press("(+ 1", "tick\njaspr> (+ 1");
        terminal.press("", "tick\njaspr> (+ 1");
        assert_eq!(terminal.screen().matches("(+ 1").count(), 1, "{}", terminal.screen());
    }

    #[test]
    fn a_flood_of_printing_does_not_stop_the_user_from_leaving() {
        let mut terminal = Terminal::new("flood");
        terminal.press("(do (loop-as go {n: 0} (seq (print! n) (go {n: (inc n)}))) 1)\r", "\njaspr>");
        terminal.assert_leaves("(inc 1)\r:quit\r");
    }

    #[test]
    fn wide_values_are_wrapped_and_huge_ones_cut() {
        let mut terminal = Terminal::new("pretty");
        terminal.enter("{a: '[1 2], b: (range 1000000)}", "  ]\n}");
        let screen = terminal.screen();
        assert!(screen.contains("{\n  a: [1, 2],\n  b: [\n    0, 1, 2,"), "{screen}");
        assert!(
            screen.contains("… 999900 more") && screen.lines().all(|line| line.chars().count() <= 80),
            "{screen}"
        );
        terminal.press("(reduce (fn x _ ([] x)) 0 (range 100000))\r", "]\njaspr>");
        assert!(terminal.screen().contains("… 1 more"), "{}", terminal.screen());
    }

    #[test]
    fn colour_is_on_unless_no_color_is_set() {
        for (no_colour, is_coloured) in [("", true), ("1", false)] {
            let mut terminal = Terminal::with(&empty_state_folder("colour"), no_colour);
            terminal.enter("(inc 1)", "2");
            terminal.press("missing\r", "resume>");
            let received = String::from_utf8_lossy(&terminal.received);
            assert_eq!(
                (received.contains("\x1b[33m2"), received.contains("\x1b[0m")),
                (is_coloured, is_coloured)
            );
        }
    }
}
