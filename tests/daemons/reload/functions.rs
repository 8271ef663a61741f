//! Which calls run the new code.

use super::{IDLE, Service};
use crate::common::daemon::wait_until;
use crate::common::project::{Project, assert_has};

#[test]
fn a_loop_goes_on_in_the_new_code_with_its_state_and_main_does_not_run_again() {
    for options in [&[][..], &["--threads=1"], &["--seed=3"]] {
        let program = "jobs: (chan!)
            count: (fn n (seq (recv! jobs) (print! \"turn \" n) (count (+ n 1))))
            $main: (do (count 0) (seq (print! \"ready\") (recv! (jaspr.os.signals! 'SIGUSR1))))";
        let service = Service::start(&[("main.jaspr", program)], options);
        let turn = || (service.value("(send! 1 jobs)"), service.daemon.line()).1;
        assert_eq!(turn(), "turn 0");
        // The next turn has begun once it can take a job.
        wait_until("the loop waited", || service.value(":channels").contains("1 waiting to receive"));
        let report = service.change("\"turn \"", "\"step \"");
        assert_eq!(report, ["replaced count", "kept jobs: it holds a channel"]);
        assert_eq!([turn(), turn(), turn()], ["turn 1", "step 2", "step 3"], "{options:?}");
    }
}

#[test]
fn a_busy_loop_of_any_shape_ends_up_in_the_new_code() {
    let loops = [
        "(fn n (if STOP 'over (spin n)))",
        "(fn- n (if STOP 'over (spin (inc n))))",
        "(fn n (if STOP 'over ($self n)))",
        "(fn n (spin n 0) . n m (if STOP 'over (spin n m)))",
        "(fn n (let {again: (fn (spin n))} (if STOP 'over (again))))",
        "(fn n (if STOP 'over (apply spin ([] n))))",
    ];
    for text in loops {
        let text = text.replace("STOP", "(= 1 2)");
        let service = Service::of(&format!("spin: {text}\n$main: (do (print! \"ready\") (print! (spin 0)))"));
        service.edit("main.jaspr", "(= 1 2)", "(= 1 1)");
        // The program may end before it has answered.
        service.try_to_reload();
        assert_eq!(service.daemon.line(), "over", "{text}");
    }
}

#[test]
fn a_held_loop_is_still_held_and_takes_its_next_turn_in_the_new_code() {
    let service = Service::of(
        "jobs: (chan!)
        step: (fn total (seq-let job (recv! jobs) (+ total job)))
        work: (fn total (work (seq total (step total))))
        $main: (do (work 0) (seq (print! \"ready\") (sleep 1e9)))",
    );
    service.value("(send! 1 jobs)");
    let fibers = service.value(":fibers");
    assert!(fibers.split(' ').next().unwrap().parse::<usize>().unwrap() < 50_000, "{fibers}");
    service.change("(work (seq total (step total)))", "(seq total (print! \"new\"))");
    // The turns by which it was ahead each take a job.
    let mut session = service.session();
    session.write("feed: (fn (seq (send! 1 jobs) (feed)))\n(feed)\n");
    assert_eq!(service.daemon.line(), "new");
}

#[test]
fn a_function_that_was_handed_on_follows_its_name_and_a_closure_keeps_its_code() {
    let service = Service::idle(
        "greet: (fn 'hello)
        alias: greet
        wrapped: (comp (fn x ([] x)) (fn (greet)))
        make: (fn (fn 'first))
        kept: (ref! {greet, alias, wrapped, closure: (make), caller: (fn (greet))})
        call-all: (fn (map (fn key ((get key (get! kept)))) '[greet alias wrapped closure caller]))",
    );
    assert_eq!(service.value("(call-all)"), r#"["hello","hello",["hello"],"first","hello"]"#);
    service.edit("main.jaspr", "'first", "'second");
    service.edit("main.jaspr", "(fn x ([] x))", "(fn x {x})");
    service.change("(fn 'hello)", "(fn 'hi . name name)");
    assert_eq!(service.value("(call-all)"), r#"["hi","hi",{"x":"hi"},"first","hi"]"#);
    assert_eq!(service.value("([] (('greet (get! kept)) 7) ((make)))"), r#"[7,"second"]"#);
    assert_eq!(service.value("([] (= greet alias ('greet (get! kept))) (= greet make))"), "[true,false]");
    service.change("alias: greet", "alias: (fn 'apart)");
    assert_eq!(service.value("(('alias (get! kept)))"), r#""apart""#);
}

#[test]
fn a_stage_calls_the_new_function() {
    let service = Service::idle("scale: (fn n (* 2 n))\ninput: (chan!)\noutput: (map! scale input)");
    let pass = || service.value("(do (send! 1 input) (recv! output))");
    assert_eq!(pass(), "2");
    service.change("(* 2 n)", "(* 3 n)");
    assert_eq!(pass(), "3");
}

#[test]
fn a_function_is_the_same_to_a_program_whether_it_can_be_reloaded_or_not() {
    let program = "f: (fn n (if n (f (dec n)) $self))
        g: (let {k: 2} (fn n (* k n)))
        h: g
        $main: (seq (print! ([] (= f (f 2)) (= g h) (= f g) (function? h) (len (uniq ([] f g h f))) (keys g))
                            ('$closure h) ('$code f) f (try (f) {why} why))
                    (print! \"ready\") (sleep 1e9))";
    let project = Project::new(&[("main.jaspr", &program.replace("1e9", "0"))]);
    let (plain, reloadable) = (project.jaspr(&["main.jaspr"]), project.jaspr(&["--reload", "main.jaspr"]));
    assert_has(&plain.output, &["[true, true, false, true, 2,"]);
    assert_eq!((reloadable.status, reloadable.output), (0, plain.output));
}

#[test]
fn no_caller_sees_an_old_name_after_a_new_one() {
    let other = |version| format!("number: (seq (sleep 1) {version})\nversion: (fn number)");
    let service = Service::start(
        &[
            (
                "main.jaspr",
                "$import: {o: \"./other.jaspr\"}
                version: (fn 0)
                torn: (ref! 0)
                look: (fn first second (seq-let a (first) b (second) (if (< b a) (swap! inc torn))))
                watch: (fn (seq (look version o.version) (look o.version version) (watch)))
                $main: (do (watch) (watch) (print! \"ready\"))",
            ),
            ("other.jaspr", &other(0)),
        ],
        &[],
    );
    for version in 1..=30 {
        service.project.write("other.jaspr", other(version));
        service.change(&format!("(fn {})", version - 1), &format!("(fn {version})"));
    }
    assert_eq!(service.value("([] (version) (o.version) (get! torn))"), "[30,30,0]");
}

#[test]
fn old_code_sees_new_values_and_keeps_what_was_removed() {
    let service = Service::idle(
        "limit: 1
        count-down: (fn n (if n (count-down (dec n)) 'zero))
        old: (ref! (fn ([] limit (count-down 3))))",
    );
    service.edit("main.jaspr", "limit: 1", "limit: 2");
    service.edit("main.jaspr", "count-down: (fn n (if n (count-down (dec n)) 'zero))", "extra: (+ limit 1)");
    let report = service.change("(count-down 3)", "");
    assert_eq!(report[..3], ["replaced limit", "added extra", "removed count-down"]);
    service.reload();
    service.reload();
    assert_eq!(service.value("([] extra ((get! old)))"), r#"[3,[2,"zero"]]"#);
    assert_has(&service.try_to_evaluate("count-down").errors, &["`count-down` is not bound"]);
}

#[test]
fn a_function_can_become_a_value_and_a_function_again() {
    let service = Service::idle("thing: (fn 1)\nheld: (ref! thing)");
    service.change("(fn 1)", "'[2]");
    assert_eq!(service.value("([] thing ((get! held)))"), "[[2],1]");
    service.change("'[2]", "(fn 3)");
    assert_eq!(service.value("([] (thing) ((get! held)))"), "[3,3]");
}

#[test]
fn a_changed_macro_recompiles_its_users() {
    let service = Service::idle(
        "factor: (fn 2)
        macro.scaled: (fn x `(* ~(factor) ~x))
        macro.twice-scaled: (fn x `(scaled (scaled ~x)))
        f: (fn n (twice-scaled n))
        ten: (scaled 5)
        other: (fn n (f n))",
    );
    assert_eq!(service.value("([] (other 1) ten)"), "[4,10]");
    assert_eq!(service.change("(fn 2)", "(fn 3)"), ["replaced factor", "replaced f", "replaced ten"]);
    assert_eq!(service.value("([] (other 1) ten)"), "[9,15]");
    service.change("`(* ", "`(+ ");
    assert_eq!(service.value("([] (other 1) ten)"), "[7,8]");
}

#[test]
fn a_new_definition_takes_the_place_of_the_librarys_in_its_users() {
    let service = Service::idle("f: (fn n (inc n))\nsix: (inc 5)");
    assert_eq!(service.change("f:", "inc: (fn n 0)\nf:"), ["replaced f", "replaced six", "added inc"]);
    assert_eq!(service.value("([] (f 1) six)"), "[0,0]");
}

#[test]
fn a_session_reloads_and_then_sees_the_new_definitions() {
    let service = Service::idle("f: (fn 1)");
    let mut session = service.session();
    session.write("mine: (fn ([] (f)))\n(mine)\n");
    assert_eq!(session.line(), "[1]");
    service.project.write("main.jaspr", format!("f: (fn 2)\ng: 3{IDLE}"));
    session.write(":reload\n([] (mine) g)\n:reload soon\n");
    assert_eq!([session.line(), session.line(), session.line()], ["replaced f", "added    g", "[[2], 3]"]);
    session.error_with("`:reload` takes a time");
}

#[test]
fn places_are_in_the_text_that_the_code_came_from() {
    let service = Service::of(
        "jobs: (chan!)
make: (fn (fn (+ 1 (first-of 'old))))
first-of: (fn x x)
moved: (fn x (* 2 x))
closure: (ref! null)
starts: (chan!)
start: (fn (seq (recv! jobs) 'first))
serve: (fn (seq (recv! starts) (do (start) (serve))))
$main: (do (serve) (seq (print! \"ready\") (sleep 1e9)))",
    );
    service.change("jobs: (chan!)\n", "\njobs: (chan!)\n");
    service.value("(seq (set! (make) closure) (send! 1 starts))");
    wait_until("the fiber waited", || service.value(":fibers").contains("main.jaspr:8:17"));
    service.edit("main.jaspr", "(+ 1 (first-of 'old))", "'new");
    service.change("\njobs: (chan!)\n", "\n\n\njobs: (chan!)\n");
    service.reload();
    assert_has(&service.value(":fibers"), &["waiting at main.jaspr:8:17"]);
    let errors = service.try_to_evaluate("((get! closure))").errors;
    assert_has(&errors, &["main.jaspr:3:15", "(+ 1 (first-of 'old))"]);
    assert_has(&service.try_to_evaluate("(moved null)").errors, &["main.jaspr:7:14", "(* 2 x)"]);
}

#[test]
fn a_loop_with_no_way_out_is_held_back_however_it_reaches_itself() {
    let loops = [
        "work: (fn s c (work (+ s (recv! c)) c))",
        "work: (fn- s c ($self (+ s (recv! c)) c))",
        "work: (fn s c (other (+ s (recv! c)) c)), other: (fn s c (work (- s (recv! c)) c))",
        "work: (fn s c (receive work s c)), receive: (fn next s c (next (+ s (recv! c)) c))",
        "work: (fn s c (let {m: (recv! c), next: (fn (work (+ s m) c))} (next)))",
        "work: (fn s c (apply work ([] (+ s (recv! c)) c)))",
        "work: (let {one: 1} (fn s c (work (+ s one (recv! c)) c)))",
        "work: (fn s c (alias (+ s (recv! c)) c)), alias: work",
    ];
    for (text, scheduler) in loops.iter().flat_map(|text| ["--threads=2", "--seed=1"].map(|by| (text, by))) {
        let project =
            Project::new(&[("main.jaspr", &format!("{text}, $main: (choice (work 0 (chan!)) (sleep 100))"))]);
        let run = project.jaspr(&["run", "--reload", "--max-fibers=2000", scheduler, "main.jaspr"]);
        assert_eq!((run.status, run.errors.as_str()), (0, ""), "{scheduler}: {text}");
    }
}
