//! An HTTP client that sends exactly the bytes it is given, to a server on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use super::daemon::PATIENCE;

pub struct Client(pub BufReader<TcpStream>);

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    /// The lines, without their ends.
    pub headers: Vec<String>,
    /// Empty if it is streamed.
    pub body: String,
}

impl Response {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }
}

impl Client {
    pub fn connect(port: u16) -> Client {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Client(BufReader::new(stream))
    }

    pub fn write(&mut self, bytes: impl AsRef<[u8]>) -> &mut Client {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
        self
    }

    /// `line` is as in `GET /path`.
    pub fn send(&mut self, line: &str, body: &str) -> &mut Client {
        self.write(format!("{line} HTTP/1.1\r\nHost: test\r\nContent-Length: {}\r\n\r\n{body}", body.len()))
    }

    #[track_caller]
    pub fn response(&mut self) -> Response {
        let first = self.line().expect("the connection ended with no response");
        let headers = std::iter::from_fn(|| self.line().filter(|line| !line.is_empty())).collect();
        let mut response = Response { status: first[9..12].parse().unwrap(), headers, body: String::new() };
        response.body = self.text(response.header("content-length").map_or(0, |size| size.parse().unwrap()));
        response
    }

    /// The next part of a streamed body: empty at its proper end, and none if it was broken off.
    pub fn chunk(&mut self) -> Option<String> {
        let size = usize::from_str_radix(&self.line()?, 16).unwrap();
        let chunk = self.text(size);
        self.line().map(|_| chunk)
    }

    /// Waits for the server to close the connection or to send more.
    pub fn is_closed(&mut self) -> bool {
        self.line().is_none()
    }

    fn line(&mut self) -> Option<String> {
        let mut line = String::new();
        (self.0.read_line(&mut line).unwrap() > 0).then(|| line.trim_end().to_owned())
    }

    fn text(&mut self, size: usize) -> String {
        let mut bytes = vec![0; size];
        self.0.read_exact(&mut bytes).unwrap();
        String::from_utf8(bytes).unwrap()
    }
}

/// One request on a connection of its own.
#[track_caller]
pub fn ask(port: u16, line: &str, body: &str) -> Response {
    Client::connect(port).send(line, body).response()
}

#[track_caller]
pub fn get(port: u16, path: &str) -> Response {
    ask(port, &format!("GET {path}"), "")
}

#[cfg(feature = "http")]
pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}
