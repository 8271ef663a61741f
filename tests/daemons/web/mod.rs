//! What a web application needs of HTTP: bytes, files, forms, TLS and WebSockets.

mod bodies;
mod compression;
mod files;
mod forms;
mod grants;
mod http2;
mod tls;
mod websocket_client;
mod websocket_server;

use std::io::{BufRead, Read};

use crate::common::command;
use crate::common::daemon::Daemon;
use crate::common::http::{Client, Response};
use crate::common::project::Project;

/// A server in a folder of its own. Its handler can use `server`, the channel `gate` and the ref `count`.
struct Site {
    daemon: Daemon,
    port: u16,
    project: Project,
}

impl Site {
    fn start(options: &str, handler: &str) -> Site {
        Site::within(Project::new(&[]), options, handler)
    }

    fn within(project: Project, options: &str, handler: &str) -> Site {
        let program = format!(
            "(seq-let gate (chan!) count (ref! 0)
               (let {{server: (jaspr.http.serve! {options} {handler})}} (print! ('port server))))"
        );
        let daemon = Daemon::of(command().current_dir(&project.0).args(["eval", &program]));
        Site { port: daemon.port(), daemon, project }
    }

    /// `line` is as in `GET /path`, and each of `headers` as in `range: bytes=1-`.
    fn begin(&self, line: &str, headers: &[&str]) -> Client {
        let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
        let mut client = Client::connect(self.port);
        client.write(format!("{line} HTTP/1.1\r\nhost: test\r\n{headers}\r\n"));
        client
    }

    /// The head of the response, and its body as bytes.
    fn fetch(&self, line: &str, headers: &[&str], body: &[u8]) -> (Response, Vec<u8>) {
        let length = format!("content-length: {}", body.len());
        let mut client = self.begin(line, &[headers, &[&length, "connection: close"]].concat());
        let (response, mut body) = (head(client.write(body)), Vec::new());
        if response.header("transfer-encoding").is_some() {
            body = std::iter::from_fn(|| Some(chunk(&mut client)).filter(|it| !it.is_empty()))
                .flatten()
                .collect();
        } else {
            client.0.read_to_end(&mut body).unwrap();
        }
        (response, body)
    }

    fn get(&self, path: &str, headers: &[&str]) -> (u16, String) {
        let (response, body) = self.fetch(&format!("GET {path}"), headers, b"");
        (response.status, String::from_utf8(body).unwrap())
    }

    #[cfg(target_os = "linux")]
    fn descriptors(&self) -> usize {
        std::fs::read_dir(format!("/proc/{}/fd", self.daemon.id())).unwrap().count()
    }

    /// `name` is a line of the process's status, such as `VmHWM`.
    #[cfg(target_os = "linux")]
    fn mebibytes(&self, name: &str) -> usize {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.daemon.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with(name)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<usize>().unwrap() >> 10
    }
}

fn head(client: &mut Client) -> Response {
    let mut lines = (&mut client.0).lines().map(Result::unwrap).take_while(|line| !line.is_empty());
    let status = lines.next().expect("the connection ended with no response")[9..12].parse().unwrap();
    Response { status, headers: lines.collect(), body: String::new() }
}

/// Empty at the end of the body.
fn chunk(client: &mut Client) -> Vec<u8> {
    let size = (&mut client.0).lines().next().unwrap().unwrap();
    let mut bytes = vec![0; usize::from_str_radix(&size, 16).unwrap() + 2];
    client.0.read_exact(&mut bytes).unwrap();
    bytes.truncate(bytes.len() - 2);
    bytes
}

/// Bytes that are no text, and that do not repeat with any power of two.
fn noise(count: usize) -> Vec<u8> {
    (0..count).map(|index| (index % 251) as u8 ^ 0xFF).collect()
}

/// A program in which `url` and `ws` lead to a server with this handler, which is stopped after `body`.
fn with_server(options: &str, handler: &str, body: &str) -> String {
    format!(
        r#"(seq-let gate (chan! 1)
                    {{port, stop}} (jaspr.http.serve! {options} {handler})
                    url (str "http://127.0.0.1:" port)
                    ws (str "ws://127.0.0.1:" port)
                    result (resolve {body})
             (seq (stop) result))"#
    )
}
