//! A new macro takes no name from a program, however the program binds it.

use serde_json::{Value as Json, json};

use super::{FIRST_MACROS, macro_yields};
use crate::Engine;
use crate::library::macros::forms::quoted;
use crate::library::{Entry, find, is_private, names};
use crate::value::Value;
use crate::vm::Native;

/// Stands for a macro of a later release.
pub(in crate::library) static NEWCOMER: &[Native] = &[Native::new_macro("newcomer", |_| Ok(quoted("macro")))];

async fn eval(program: &str) -> Json {
    Engine::new().unwrap().eval(program).await.unwrap_or_else(|error| panic!("{program}: {error}"))
}

#[tokio::test]
async fn a_new_macro_yields_to_every_kind_of_local() {
    for program in [
        "(let {newcomer: inc} (newcomer 1))",
        "(let {value.newcomer: inc} (newcomer 1))",
        "(let {two: (newcomer 1), newcomer: inc} two)",
        "(let {newcomer: (fn 0 2 . n (newcomer (dec n)))} (newcomer 3))",
        "((closure {newcomer: inc} (newcomer 1)))",
        "(let* newcomer inc (newcomer 1))",
        "(seq-let {f: [newcomer]} {f: ([] inc)} (newcomer 1))",
        "((fn 0 0 . newcomer (newcomer 1)) inc)",
        "((fn- newcomer (newcomer 1)) inc)",
        "(case inc 0 0 newcomer (if true (newcomer 1)))",
        "(try (throw inc) newcomer (newcomer 1))",
        "(let {c: (chan! 1)} (seq (send! inc c) (select (recv! c) newcomer (newcomer 1))))",
        "(let {newcomer: inc} (-> 1 newcomer))",
        "(let {newcomer: inc} (eval (macroexpand '(newcomer 1))))",
        "(let {newcomer: inc} (let {macro.same: (fn x x)} (same (newcomer 1))))",
        "(let {macro.call: (fn x `[newcomer ~x])} (let {newcomer: inc} (call 1)))",
    ] {
        assert_eq!(eval(program).await, json!(2), "{program}");
    }
}

#[tokio::test]
async fn a_new_macro_holds_outside_the_binding() {
    let program = "([] (newcomer) (let {newcomer: inc} (newcomer 1)) (newcomer)
                       (case 0 [newcomer] (newcomer) _ (newcomer)) (case (newcomer) newcomer newcomer))";
    assert_eq!(eval(program).await, json!(["macro", 2, "macro", "macro", "macro"]));
}

#[tokio::test]
async fn a_new_macro_yields_to_a_definition() {
    let engine = Engine::new().unwrap();
    let module = engine.load("own.jaspr", "two: (newcomer 1), newcomer: (fn x (inc x))").await.unwrap();
    assert_eq!(module.get::<u8>("two").unwrap(), 2);
}

#[tokio::test]
async fn a_first_macro_and_a_programs_own_still_win() {
    assert_eq!(eval("(let {comment: inc} (comment 1))").await, json!(null));
    assert_eq!(eval("(let {newcomer: inc, macro.newcomer: (fn _ 7)} (newcomer 1))").await, json!(7));
}

#[test]
fn no_new_name_stands_for_a_macro_that_wins() {
    let first_aliases = ["λ", "λx", "λy", "λz", "λxy", "→", "↠", "λ→", "λ↠"];
    for key in names().iter().filter(|key| !is_private(key)) {
        let Some(name) = key.strip_prefix("macro.") else { continue };
        let own_name = match find(key) {
            Some(Entry::Constant(Value::Native(native))) => native.name,
            Some(Entry::Function { name, .. }) => name.trim_start_matches("macro."),
            _ => panic!("{key} is no macro"),
        };
        let is_first = FIRST_MACROS.contains(&name) || first_aliases.contains(&name);
        assert_eq!(macro_yields(own_name), !is_first, "{name}");
        assert!(is_first || find(name).is_none(), "the macro {name} would always yield to the function");
    }
}
