//! The life of the server, positions, and input that is not as it should be.

use serde_json::{Value, json};

use super::client::{Editor, position_of};

const METHODS: [&str; 11] = [
    "hover",
    "completion",
    "signatureHelp",
    "definition",
    "references",
    "documentHighlight",
    "prepareRename",
    "rename",
    "documentSymbol",
    "formatting",
    "codeAction",
];

fn code(outcome: Result<Value, Value>) -> Value {
    outcome.unwrap_err()["code"].take()
}

/// Any answer will do, and so will a refusal to rename.
fn ask_everything(editor: &mut Editor, path: &str, position: &Value) {
    for method in METHODS {
        let answer = editor.ask_at(method, path, position, "fresh");
        assert!(answer.as_ref().err().is_none_or(|error| error["code"] == -32803), "{method}: {answer:?}");
    }
}

#[test]
fn requests_are_served_between_initialize_and_shutdown() {
    let mut editor = Editor::uninitialized(&[], &["--stdio"]);
    assert_eq!(code(editor.request("workspace/symbol", json!({"query": ""}))), -32002);
    assert_eq!(editor.initialize(json!(null))["positionEncoding"], "utf-16");
    assert_eq!(code(editor.request("initialize", json!({}))), -32600);
    assert_eq!(editor.request("shutdown", json!(null)), Ok(Value::Null));
    assert_eq!(code(editor.request("workspace/symbol", json!({"query": ""}))), -32600);
    editor.notify("exit", json!(null));
    assert_eq!([editor.finish(), Editor::new(&[]).finish()], [Some(0), Some(1)]);
}

#[test]
fn no_message_ends_the_server() {
    let mut editor = Editor::new(&[]);
    let deep = "[".repeat(100_000);
    for (body, id, code) in [
        ("{\"id\": 1, ", json!(null), -32700),
        ("", json!(null), -32700),
        (&deep, json!(null), -32700),
        ("[1]", json!(null), -32600),
        (r#"{"id": "a"}"#, json!("a"), -32600),
        (r#"{"id": 99999999999, "method": "shutdown"}"#, json!(99_999_999_999_u64), -32600),
        (r#"{"id": "b", "method": "no/such"}"#, json!("b"), -32601),
        (r#"{"id": 2, "method": "textDocument/hover", "params": 7}"#, json!(2), -32602),
    ] {
        editor.send(body);
        let response = editor.response();
        assert_eq!((&response["id"], &response["error"]["code"]), (&id, &json!(code)));
    }
    editor.write(b"noise \xFF\r\n\r\nContent-Length: many\r\n\r\nmore noise");
    editor.send(r#"{"id": 0, "result": null}"#);
    editor.notify("textDocument/didOpen", json!({"textDocument": 1}));
    editor.notify(
        "textDocument/didChange",
        json!({"textDocument": {"uri": "file:///no", "version": 1}, "contentChanges": []}),
    );
    editor.notify("$/cancelRequest", json!({"id": 1}));
    ask_everything(&mut editor, "never-opened.jaspr", &json!({"line": 0, "character": 0}));
    editor.show("[odd].jaspr", "(inc 1)");
    assert!(
        editor.ask_at("hover", "[odd].jaspr", &json!({"line": 0, "character": 1}), "").unwrap().is_object()
    );
    ask_everything(&mut editor, "[odd].jaspr", &json!({"line": u32::MAX, "character": u32::MAX}));

    let document = format!(
        r#"{{"uri": "{}", "languageId": "", "version": 0, "text": "(f '\ud83d inc)"}}"#,
        editor.uri("a")
    );
    editor
        .send(&format!(r#"{{"method": "textDocument/didOpen", "params": {{"textDocument": {document}}}}}"#));
    let hover = editor.ask_at("hover", "a", &json!({"line": 0, "character": 7}), "").unwrap();
    assert_eq!(hover["range"]["start"]["character"], 6);

    editor.write("Content-Length: 18446744073709551615\r\n\r\n{");
    assert_eq!(editor.finish(), Some(1));
}

#[test]
fn columns_count_what_was_agreed() {
    for (offered, agreed, column) in [
        (json!(["ebcdic"]), "utf-16", 8),
        (json!(["utf-8", "utf-16"]), "utf-8", 11),
        (json!(["utf-32", "utf-8"]), "utf-32", 7),
    ] {
        let mut editor = Editor::uninitialized(&[], &[]);
        assert_eq!(
            editor.initialize(json!({"general": {"positionEncodings": offered}}))["positionEncoding"],
            agreed
        );
        editor.show("a.jaspr", "; 語\r; \u{2028}\r\n(+ 'é😀 dec)");
        let at = |character| json!({"line": 2, "character": character});
        editor.change(
            "a.jaspr",
            json!([{"range": {"start": at(column), "end": at(column + 2)}, "text": "in"}]),
            "",
        );
        let hover = editor.ask_at("hover", "a.jaspr", &at(column), "").unwrap();
        assert_eq!(hover["range"], json!({"start": at(column), "end": at(column + 3)}));
        assert!(hover["contents"]["value"].as_str().unwrap().contains("(inc "));
    }
}

#[test]
fn a_program_can_be_typed_a_character_at_a_time() {
    let program = "$import: {t: jaspr.time}\r\nmacro.m: (fn a `(let* .b. ~a {é: .b.}))\n\
                   f: (fn [x ... y] /* 😀 */ (-> x (m) (loop-as g {x} \"\\u00e9\")) . _ ⸢t.now!⸣)";
    let mut editor = Editor::new(&[]);
    for (path, text) in
        [("a.jaspr", program), ("a.jaspr.md", "- > ```\n  >\t(let {é: 1}\n  > é) ;= '1\n\n\t\tk: [")]
    {
        editor.show(path, "");
        for (offset, character) in text.char_indices().filter(|(at, _)| !text[..*at].ends_with('\r')) {
            let end = offset + if character == '\r' { 2 } else { character.len_utf8() };
            let at = position_of(text, offset);
            editor.change(
                path,
                json!([{"range": {"start": at, "end": at}, "text": text[offset..end]}]),
                &text[..end],
            );
            ask_everything(&mut editor, path, &position_of(text, end));
        }
    }
    assert_eq!(editor.ask_at("documentSymbol", "a.jaspr", &json!(null), "").unwrap()[1]["name"], "f");
}

#[test]
fn deep_and_endless_code_is_answered() {
    let mut editor = Editor::new(&[("circle.jaspr", "$import: [\"./a.jaspr\"]\n$include: \"./a.jaspr\"")]);
    for text in [
        format!("a: {}", "(fn x ".repeat(20_000)),
        format!("a: {}x{}", "(fn x ".repeat(998), ")".repeat(998)),
        format!("a: (fn x (-> x {}))", "inc ".repeat(20_000)),
        format!("a: (fn x ({}x))", "\\ ".repeat(2000)),
        format!("a: {}", "'》«".repeat(20_000)),
        "a: (fn x (m x))\nmacro.m: (fn* a `(m ~@a ~@a))".to_owned(),
        "a: (fn x 1)\n$import: [\"./circle.jaspr\" \"./a.jaspr\" \"/dev/null\" \".\"]\n$include: \"./circle.jaspr\"".to_owned(),
    ] {
        editor.show("a.jaspr", &text);
        ask_everything(&mut editor, "a.jaspr", &json!({"line": 0, "character": 7}));
    }
}
