//! A new macro takes no name from a program, however the program binds it.

use serde_json::{Value as Json, json};

use super::{FIRST_MACROS, macro_yields};
use crate::Engine;
use crate::library::{Entry, find, is_private, names};
use crate::value::Value;

async fn eval(program: &str) -> Json {
    Engine::new().unwrap().eval(program).await.unwrap_or_else(|error| panic!("{program}: {error}"))
}

#[tokio::test]
async fn a_new_macro_yields_to_every_kind_of_local() {
    for program in [
        "(let {attempt: inc} (attempt 1))",
        "(let {value.attempt: inc} (attempt 1))",
        "(let {two: (attempt 1), attempt: inc} two)",
        "(let {attempt: (fn 0 2 . n (attempt (dec n)))} (attempt 3))",
        "((closure {attempt: inc} (attempt 1)))",
        "(let* attempt inc (attempt 1))",
        "(seq-let {f: [attempt]} {f: ([] inc)} (attempt 1))",
        "((fn 0 0 . attempt (attempt 1)) inc)",
        "((fn- attempt (attempt 1)) inc)",
        "(case inc 0 0 attempt (if true (attempt 1)))",
        "(try (throw inc) attempt (attempt 1))",
        "(let {c: (chan! 1)} (seq (send! inc c) (select (recv! c) attempt (attempt 1))))",
        "(let {attempt: inc} (-> 1 attempt))",
        "(let {attempt: inc} (eval (macroexpand '(attempt 1))))",
        "(let {attempt: inc} (let {macro.same: (fn x x)} (same (attempt 1))))",
        "(let {macro.call: (fn x `[attempt ~x])} (let {attempt: inc} (call 1)))",
    ] {
        assert_eq!(eval(program).await, json!(2), "{program}");
    }
}

#[tokio::test]
async fn a_new_macro_holds_outside_the_binding() {
    let program = "([] (attempt 1) (let {attempt: inc} (attempt 1)) (attempt 1)
                       (case 0 [attempt] (attempt 1) _ (attempt 1)) (case (attempt 1) attempt attempt))";
    assert_eq!(eval(program).await, json!([1, 2, 1, 1, 1]));
}

#[tokio::test]
async fn a_new_macro_yields_to_a_definition() {
    let engine = Engine::new().unwrap();
    let module = engine.load("own.jaspr", "two: (attempt 1), attempt: (fn x (inc x))").await.unwrap();
    assert_eq!(module.get::<u8>("two").unwrap(), 2);
}

#[tokio::test]
async fn a_first_macro_and_a_programs_own_still_win() {
    assert_eq!(eval("(let {comment: inc} (comment 1))").await, json!(null));
    assert_eq!(eval("(let {attempt: inc, macro.attempt: (fn _ 7)} (attempt 1))").await, json!(7));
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
