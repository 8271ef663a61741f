//! An editor, as far as the tests need one. It counts columns in UTF-16.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use serde_json::{Value, json};

use crate::common::command;
use crate::common::project::Project;

/// Only so that a server which hangs fails its test.
const PATIENCE: Duration = Duration::from_secs(120);

pub struct Editor {
    pub project: Project,
    server: Child,
    messages: Receiver<Value>,
    /// The text and the version of each open file.
    open: BTreeMap<String, (String, u64)>,
    /// The latest for each URI.
    published: BTreeMap<String, Value>,
    count: u64,
}

pub fn position_of(text: &str, offset: usize) -> Value {
    let lines = text[..offset].replace("\r\n", "\n").replace('\r', "\n");
    let last = lines.rsplit('\n').next().unwrap();
    json!({"line": lines.matches('\n').count(), "character": last.encode_utf16().count()})
}

fn offset_of(text: &str, position: &Value) -> usize {
    let mut offsets = (0..=text.len()).filter(|offset| text.is_char_boundary(*offset));
    let is_there = |at: &usize| {
        position_of(text, *at) == *position && !text.as_bytes()[at.saturating_sub(1)..].starts_with(b"\r\n")
    };
    offsets.find(is_there).unwrap_or_else(|| panic!("{position} is not in {text:?}"))
}

pub fn edited(text: &str, edits: &Value) -> String {
    let mut result = text.to_owned();
    for edit in edits.as_array().unwrap().iter().rev() {
        let [start, end] = ["start", "end"].map(|end| offset_of(text, &edit["range"][end]));
        result.replace_range(start..end, edit["newText"].as_str().unwrap());
    }
    result
}

impl Editor {
    /// With these files on the disk, and none open.
    pub fn new(files: &[(&str, &str)]) -> Editor {
        let mut editor = Editor::uninitialized(files, &[]);
        editor.initialize(json!({"textDocument": {"hover": {"contentFormat": ["markdown"]}}}));
        editor
    }

    pub fn uninitialized(files: &[(&str, &str)], options: &[&str]) -> Editor {
        let mut server =
            command().arg("lsp").args(options).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let (mut output, (sender, messages)) = (BufReader::new(server.stdout.take().unwrap()), channel());
        // It takes nothing but messages, so that anything else on standard output fails the test.
        std::thread::spawn(move || {
            let mut header = String::new();
            while output.read_line(&mut header).unwrap() > 0 && output.read_line(&mut header).unwrap() == 2 {
                let length = header.strip_prefix("Content-Length: ").unwrap().trim_end().parse().unwrap();
                let mut body = vec![0; length];
                output.read_exact(&mut body).unwrap();
                let _ = sender.send(serde_json::from_slice(&body).unwrap());
                header.clear();
            }
        });
        let (open, published, count) = Default::default();
        Editor { project: Project::new(files), server, messages, open, published, count }
    }

    /// Gives the server's capabilities.
    pub fn initialize(&mut self, capabilities: Value) -> Value {
        let result =
            self.request("initialize", json!({"capabilities": capabilities, "rootUri": self.uri("")}));
        self.notify("initialized", json!({}));
        result.unwrap()["capabilities"].take()
    }

    pub fn uri(&self, path: &str) -> String {
        let whole = self.project.0.join(path).to_str().unwrap().replace(' ', "%20").replace('é', "%C3%A9");
        if path.contains(':') { path.to_owned() } else { format!("file://{whole}") }
    }

    fn path(&self, uri: &str) -> String {
        uri.strip_prefix(&self.uri("")).unwrap_or(uri).replace("%20", " ").replace("%C3%A9", "é")
    }

    pub fn text(&self, path: &str) -> String {
        let saved = || std::fs::read_to_string(self.project.0.join(path)).unwrap();
        self.open.get(path).map_or_else(saved, |(text, _)| text.clone())
    }

    pub fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.server.stdin.as_mut().unwrap().write_all(bytes.as_ref()).unwrap();
    }

    pub fn send(&mut self, body: &str) {
        self.write(format!("Content-Length: {}\r\n\r\n{body}", body.len()));
    }

    pub fn notify(&mut self, method: &str, params: Value) {
        self.send(&json!({"jsonrpc": "2.0", "method": method, "params": params}).to_string());
    }

    pub fn receive(&mut self) -> Value {
        let message = self.messages.recv_timeout(PATIENCE).expect("the server is silent");
        if message["method"] == "textDocument/publishDiagnostics" {
            self.published
                .insert(message["params"]["uri"].as_str().unwrap().into(), message["params"].clone());
        }
        message
    }

    pub fn response(&mut self) -> Value {
        std::iter::repeat_with(|| self.receive()).find(|message| message.get("method").is_none()).unwrap()
    }

    /// The result or the error.
    pub fn request(&mut self, method: &str, params: Value) -> Result<Value, Value> {
        self.count += 1;
        self.send(
            &json!({"jsonrpc": "2.0", "id": self.count, "method": method, "params": params}).to_string(),
        );
        let response = self.response();
        assert_eq!(response["id"], self.count);
        response.get("result").cloned().ok_or_else(|| response["error"].clone())
    }

    /// Opens the file with this text, or changes it to this. Gives the position of the cursor.
    pub fn show(&mut self, path: &str, marked: &str) -> Value {
        let (text, uri) = (marked.replacen('|', "", 1), self.uri(path));
        if self.open.contains_key(path) {
            self.change(path, json!([{"text": text}]), &text);
        } else {
            let document = json!({"uri": uri, "languageId": "jaspr", "version": 0, "text": text});
            self.notify("textDocument/didOpen", json!({"textDocument": document}));
            self.open.insert(path.into(), (text, 0));
        }
        position_of(marked, marked.find('|').unwrap_or(0))
    }

    /// `text` is what the changes come to.
    pub fn change(&mut self, path: &str, changes: Value, text: &str) {
        let version = self.open[path].1 + 1;
        self.open.insert(path.into(), (text.into(), version));
        let document = json!({"uri": self.uri(path), "version": version});
        self.notify("textDocument/didChange", json!({"textDocument": document, "contentChanges": changes}));
    }

    pub fn close(&mut self, path: &str) {
        self.open.remove(path);
        self.notify("textDocument/didClose", json!({"textDocument": {"uri": self.uri(path)}}));
    }

    /// A request about a position, with all that any kind of request needs besides.
    pub fn ask_at(&mut self, method: &str, path: &str, position: &Value, name: &str) -> Result<Value, Value> {
        let params = json!({
            "textDocument": {"uri": self.uri(path)},
            "position": position,
            "range": {"start": position, "end": position},
            "newName": name,
            "options": {"tabSize": 8, "insertSpaces": false},
            "context": {"includeDeclaration": true, "diagnostics": [], "triggerKind": 1, "isRetrigger": false},
        });
        self.request(&format!("textDocument/{method}"), params)
    }

    pub fn ask(&mut self, method: &str, path: &str, marked: &str) -> Value {
        let position = self.show(path, marked);
        self.ask_at(method, path, &position, "").unwrap()
    }

    /// The path of a location, and its line with `«»` around the range.
    pub fn marked(&self, uri: &Value, range: &Value) -> String {
        let path = self.path(uri.as_str().unwrap());
        let text = self.text(&path);
        let [start, end] = ["start", "end"].map(|end| offset_of(&text, &range[end]));
        let before = text[..start].rsplit(['\r', '\n']).next().unwrap();
        let after = text[end..].split(['\r', '\n']).next().unwrap();
        format!("{path}: {before}«{}»{after}", &text[start..end])
    }

    /// The new text of each file that a workspace edit changes.
    pub fn applied(&self, edit: &Value) -> Vec<(String, String)> {
        let apply = |(uri, edits): (&String, _)| (self.path(uri), edited(&self.text(&self.path(uri)), edits));
        let mut files: Vec<_> = edit["changes"].as_object().unwrap().iter().map(apply).collect();
        files.sort();
        files
    }

    /// Those of the file as it is now, once they satisfy `is_final`.
    pub fn diagnostics_once(&mut self, path: &str, is_final: impl Fn(&[Value]) -> bool) -> Vec<Value> {
        let version = json!(self.open.get(path).map(|(_, version)| version));
        loop {
            let latest = self.published.get(&self.uri(path)).filter(|latest| latest["version"] == version);
            match latest.and_then(|latest| latest["diagnostics"].as_array()) {
                Some(diagnostics) if is_final(diagnostics) => return diagnostics.clone(),
                _ => _ = self.receive(),
            }
        }
    }

    /// The kind of each diagnostic, and its [marked](Self::marked) line.
    pub fn findings(&mut self, path: &str) -> Vec<String> {
        let (diagnostics, uri) = (self.diagnostics_once(path, |_| true), json!(self.uri(path)));
        diagnostics
            .iter()
            .map(|it| format!("{} {}", it["code"].as_str().unwrap(), self.marked(&uri, &it["range"])))
            .collect()
    }

    /// Ends the input, and gives the exit status.
    pub fn finish(mut self) -> Option<i32> {
        drop(self.server.stdin.take());
        self.server.wait().unwrap().code()
    }
}

impl Drop for Editor {
    fn drop(&mut self) {
        let _ = self.server.kill().and_then(|()| self.server.wait());
    }
}
