//! The other end of a TCP connection that carries lines.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use super::daemon::PATIENCE;

pub struct Client(BufReader<TcpStream>);

impl Client {
    pub fn connect(port: u16) -> Client {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Client(BufReader::new(stream))
    }

    pub fn stream(&mut self) -> &mut TcpStream {
        self.0.get_mut()
    }

    /// The next line without its end. Empty once the server has closed.
    pub fn line(&mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        line.trim_end_matches('\n').to_owned()
    }

    /// Sends a line, and gives the next that comes.
    pub fn ask(&mut self, line: &str) -> String {
        self.stream().write_all(format!("{line}\n").as_bytes()).unwrap();
        self.line()
    }

    /// All that comes until the server closes.
    pub fn rest(self) -> String {
        std::io::read_to_string(self.0).unwrap()
    }
}
