//! Asking a program for surveys, no more often than it can afford, and again after it has restarted.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant};

use super::News;
use crate::cli::attach::protocol::{Reply, Request};
use crate::tools::survey::Survey;

/// How many times longer than its tables took a program is left without making them again. So they cost it at most a
/// fiftieth of one core, however many fibers it has.
const REST_PER_WORK: u32 = 50;

const RECONNECTING: Duration = Duration::from_millis(250);

/// Ends once nobody listens.
pub(super) fn keep_asking(
    first: UnixStream,
    path: &Path,
    interval: Duration,
    news: &SyncSender<News>,
) -> Option<()> {
    let mut connection = Ok(first);
    loop {
        let why = match connection {
            Ok(socket) => converse(BufReader::new(socket), interval, news)?,
            Err(_) => "the program is not running".to_owned(),
        };
        news.send(News::Lost(why)).ok()?;
        std::thread::sleep(RECONNECTING);
        connection = UnixStream::connect(path);
    }
}

/// Gives why the program stopped answering.
fn converse(
    mut socket: BufReader<UnixStream>,
    interval: Duration,
    news: &SyncSender<News>,
) -> Option<String> {
    let mut next_tables = Instant::now();
    loop {
        let asked = Instant::now();
        let survey = match ask(&mut socket, asked >= next_tables) {
            Ok(survey) => survey,
            Err(why) => return Some(why),
        };
        if let Some(tables) = &survey.tables {
            next_tables = asked + tables.cost * REST_PER_WORK;
        }
        news.send(News::Survey(survey)).ok()?;
        std::thread::sleep(interval.saturating_sub(asked.elapsed()));
    }
}

fn ask(socket: &mut BufReader<UnixStream>, has_tables: bool) -> Result<Box<Survey>, String> {
    // A program that turns us away says why before it closes the socket.
    let _ = socket.get_mut().write_all(Request::Survey { has_tables }.line().as_bytes());
    match socket.lines().next().and_then(Result::ok).map(|line| Reply::parse(&line)) {
        Some(Some(Reply::Survey(survey))) => Ok(survey),
        Some(Some(Reply::Printed(_, report))) => Err(report.lines().next().unwrap_or_default().to_owned()),
        Some(_) => Err("what answers is not a program of this version of jaspr".to_owned()),
        None => Err("the program has closed the connection".to_owned()),
    }
}
