//! How diagnostics look.

use super::read_text;
use crate::syntax::{Diagnostic, Sources};
use crate::value::Place;

fn syntax_report(text: &str) -> String {
    let (sources, form) = read_text(text);
    form.err().unwrap().render(&sources, false)
}

#[test]
fn a_report_shows_the_form_the_chain_the_notes_and_the_hint() {
    let text = "half: (fn n (div n ; why\n  2) n)\n$main: (half\n  'x)";
    let sources = Sources::default();
    let source = sources.add("t.jaspr", text.into()).unwrap();
    let at = |part| source.place(text.find(part).unwrap());
    sources.name_definition(at("half:"), "half");
    sources.name_definition(at("$main"), "$main");
    let diagnostic = Diagnostic::new("BadArgs", "expected a number")
        .at(at("(div"))
        .related(at("'x"), "it came from here")
        .chain(vec![at("(div"), at("(div"), Place::NONE, at("(half")])
        .note("found a string")
        .hint("pass a number");
    let expected = "\
error[BadArgs]: expected a number
 --> t.jaspr:1:13
  |
1 | half: (fn n (div n ; why
  |             ^^^^^^
  |
 ::: t.jaspr:4:3
  |
4 |   'x)
  |   -- it came from here
  |
  = called from t.jaspr:1:13 in `half`: (div n 2) (2 times)
  = called from t.jaspr:3:8 in `$main`: (half 'x)
  = note: found a string
  = hint: pass a number";
    assert_eq!(diagnostic.render(&sources, false), expected);
    let coloured = diagnostic.render(&sources, true);
    assert!(coloured.contains('\x1B') && coloured.contains("t.jaspr:1:13\n"), "{coloured}");
}

#[test]
fn a_report_needs_no_place() {
    let diagnostic = Diagnostic::new("Deadlock", "nothing can run").related(Place::NONE, "a fiber waits");
    let report = diagnostic.render(&Sources::default(), false);
    assert!(
        report.starts_with("error[Deadlock]: nothing can run") && report.contains("a fiber waits"),
        "{report}"
    );
}

#[test]
fn a_long_line_is_trimmed_and_keeps_its_true_column() {
    let report = syntax_report(&format!("[{0}1e999 {0}]", "語 ".repeat(50_000)));
    assert!(report.contains("t.jaspr:1:100002\n") && report.contains(" ^^^^^\n"), "{report}");
    assert!(report.len() < 1000, "{report}");
}

#[test]
fn a_long_chain_shows_its_ends() {
    let sources = Sources::default();
    let source = sources.add("t", "(ping) (pong)".into()).unwrap();
    let chain = (0..10_000).map(|call| source.place(call % 2 * 7)).collect();
    let report = Diagnostic::new("LimitExceeded", "too deep").chain(chain).render(&sources, false);
    assert!(report.contains("9980 more calls") && report.lines().count() < 30, "{report}");
}

#[test]
fn control_characters_do_not_reach_the_terminal() {
    let noisy = "\x1B[2J\x07\u{9B}\u{202E}";
    let sources = Sources::default();
    let place = sources.add(noisy, format!("\"{noisy}\"")).unwrap().place(0);
    let diagnostic = Diagnostic::new(noisy, noisy).at(place).chain(vec![place]).related(place, noisy);
    let report = diagnostic.note(noisy).hint(noisy).render(&sources, false);
    assert!(!report.contains(['\x1B', '\x07', '\u{9B}', '\u{202E}']), "{report:?}");
}

#[test]
fn an_excerpt_is_cut_short() {
    let (sources, form) = read_text(&format!("(f{})", "\n  word".repeat(1000)));
    let excerpt = sources.excerpt(form.unwrap().place()).unwrap();
    assert!(excerpt.starts_with("(f word word") && excerpt.ends_with('…'), "{excerpt}");
    assert_eq!(excerpt.chars().count(), 60);
}
