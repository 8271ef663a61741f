//! A NATS server of a test's own, and programs that use it.

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use super::daemon::{Daemon, wait_until};
use super::project::Project;
use super::{Run, command};

pub struct Server {
    process: Option<Daemon>,
    pub folder: Project,
    pub port: u16,
    arguments: Vec<String>,
}

impl Server {
    pub fn start() -> Server {
        Server::with(&["-js"])
    }

    pub fn with(arguments: &[&str]) -> Server {
        let arguments = arguments.iter().map(|argument| argument.to_string()).collect();
        let mut server = Server { process: None, folder: Project::new(&[]), port: 0, arguments };
        server.resume();
        server
    }

    /// With JetStream, and this text as its configuration file.
    pub fn configured(configuration: &str) -> Server {
        let folder = Project::new(&[]);
        let arguments = vec!["-js".into(), "-c".into(), folder.file("server.conf", configuration)];
        let mut server = Server { process: None, folder, port: 0, arguments };
        server.resume();
        server
    }

    /// `name` is as in `STOP`.
    pub fn signal(&self, name: &str) {
        self.process.as_ref().unwrap().signal(name);
    }

    pub fn kill(&mut self) {
        self.process = None;
    }

    /// Starts it with the port and the files that it had.
    pub fn resume(&mut self) {
        // Debian puts it where only root's search path looks.
        let program = Some("/usr/sbin/nats-server").filter(|path| Path::new(path).exists());
        let mut command = Command::new(program.unwrap_or("nats-server"));
        let port = if self.port == 0 { "-1".into() } else { self.port.to_string() };
        command.args(["-a", "127.0.0.1", "-p", &port, "-sd"]).arg(&self.folder.0).args(&self.arguments);
        let process = Daemon::of(&mut command);
        let line = process.error_with("Listening for client connections");
        self.port = line.rsplit(':').next().unwrap().parse().unwrap();
        process.error_with("Server is ready");
        self.process = Some(process);
    }

    pub fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }

    /// Starts `jaspr` with these arguments, and with `NATS_URL` set.
    pub fn jaspr(&self, arguments: &[&str]) -> Daemon {
        Daemon::of(command().args(arguments).env("NATS_URL", self.url()))
    }

    /// Starts `body`, in which `nats` is the module and `server` a connection.
    pub fn spawn(&self, body: &str) -> Daemon {
        self.spawn_with(&[], body)
    }

    pub fn spawn_with(&self, options: &[&str], body: &str) -> Daemon {
        let program = format!(r#"(seq-let server (nats.connect! (jaspr.os.env! "NATS_URL")) {body})"#);
        let program = program.replace("(nats.", "(jaspr.nats.");
        self.jaspr(&[&["eval"], options, &[&program]].concat())
    }

    /// Asserts that `body` has the value `expected`.
    #[track_caller]
    pub fn assert_value(&self, body: &str, expected: Value) -> Run {
        let run = self.spawn(body).finish();
        assert_eq!(serde_json::from_str(&run.output).ok(), Some(expected), "{body}\n{}", run.errors);
        assert_eq!(run.status, 0, "{}", run.errors);
        run
    }

    /// The answer of JetStream to `body`, at the subject that `command` ends. Null if there was none.
    pub fn ask(&self, command: &str, body: Value) -> Value {
        let body = Value::from(body.to_string());
        let request = format!(
            r#"(nats.request! (from-json {body}) {{subject: "$JS.API.{command}", timeout-ms: 3000}} server)"#
        );
        serde_json::from_str(&self.spawn(&request).finish().output).unwrap_or_default()
    }

    /// Makes the stream of the queue `name` as an operator would, with these further settings.
    #[track_caller]
    pub fn make_stream(&self, name: &str, mut settings: Value) {
        let stream = format!("jaspr-{}", name.replace('.', "~"));
        let usual =
            json!({"name": stream, "subjects": [format!("jaspr.queue.{name}")], "retention": "workqueue"});
        for (key, value) in usual.as_object().unwrap() {
            settings.as_object_mut().unwrap().entry(key).or_insert(value.clone());
        }
        wait_until(&format!("the stream {settings} was made"), || {
            self.ask(&format!("STREAM.CREATE.{stream}"), settings.clone())["config"].is_object()
        });
    }

    /// Starts `body` after `setup`, and returns once `setup` is done.
    pub fn spawn_after(&self, setup: &str, body: &str) -> Daemon {
        let daemon = self.spawn(&format!("(seq-let it {setup} (seq (print! 'ready) {body}))"));
        daemon.line_with("ready");
        daemon
    }
}

/// The paths of a new self-signed certificate and its key. `names` is as in `IP:127.0.0.1,DNS:localhost`.
pub fn certificate(folder: &Project, names: &str) -> [String; 2] {
    let [certificate, key] = ["certificate.pem", "key.pem"].map(|name| folder.file(name, ""));
    let request = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test \
        -addext subjectAltName={names} -addext basicConstraints=CA:FALSE"
    );
    let mut openssl = Command::new("openssl");
    openssl.args(request.split(' ')).args(["-out", &certificate, "-keyout", &key]);
    assert!(openssl.output().unwrap().status.success());
    [certificate, key]
}
