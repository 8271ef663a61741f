//! `--profile`, and drawing the samples of any recording as a flame graph.

use std::io::{self, Write};
use std::path::Path;
use std::sync::mpsc;
use std::time::Duration;

use inferno::flamegraph::color::{BackgroundColor, Color, PaletteMap};
use inferno::flamegraph::{Options, TextTruncateDirection, from_lines};
use parking_lot::Mutex;

use super::Status;
use super::options::no_threads;
use super::output_file::OutputFile;
use super::printing::misuse;
use crate::library::descriptor_named;
use crate::vm::{BUILT_IN, LIBRARY, Recording, Stacks};

/// How long a process that must end waits for its profile to be written.
const LAST_CHANCE: Duration = Duration::from_secs(2);

/// That of `--profile`, until it is written.
static OF_PROCESS: Mutex<Option<(Recording, Picture)>> = Mutex::new(None);

/// A file that is open for a profile.
pub(super) struct Picture {
    file: OutputFile,
    name: String,
}

impl Picture {
    /// `option` is how the user asked for it.
    pub(super) fn open(option: &str, path: &Path) -> Result<Picture, Status> {
        let file = OutputFile::open(option, Some(path))?.ok_or(Status::BadInput)?;
        Ok(Picture { file, name: path.display().to_string() })
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn draw(&self, stacks: &Stacks) -> Result<(), Status> {
        let lines: Vec<_> = stacks.iter().map(|(stack, time)| format!("{stack} {time}")).collect();
        self.file.write(|writer| match self.name.ends_with(".folded") {
            true => lines.iter().try_for_each(|line| writeln!(writer, "{line}")),
            false => write_graph(&lines, palette_of(stacks), writer),
        })
    }
}

/// The program's own functions are orange, the library's blue, those in Rust green, and the rest grey.
fn palette_of(stacks: &Stacks) -> PaletteMap {
    let mut palette = PaletteMap::default();
    for frame in stacks.keys().flat_map(|stack| stack.split(';')).chain([""]) {
        let [r, g, b] = match frame {
            _ if frame.ends_with(LIBRARY) => [130, 175, 215],
            _ if frame.ends_with(BUILT_IN) => [130, 195, 130],
            _ if frame.starts_with('(') || !frame.ends_with(')') => [175, 175, 175],
            _ => [215, 150, 60],
        };
        // Neighbours differ, and a function has the same shade in every graph.
        let shade = frame.bytes().fold(0_u8, |hash, byte| hash.wrapping_mul(31).wrapping_add(byte)) % 40;
        palette.insert(frame, Color { r: r + shade, g: g + shade, b: b + shade });
    }
    palette
}

fn write_graph(lines: &[String], mut palette: PaletteMap, writer: impl Write) -> io::Result<()> {
    let mut options = Options::default();
    options.title = "Where the time went".into();
    options.count_name = "µs".into();
    options.bgcolors = Some(BackgroundColor::Grey);
    options.palette_map = Some(&mut palette);
    options.text_truncate_direction = TextTruncateDirection::Right;
    // inferno refuses to draw nothing.
    let nothing = lines.is_empty().then_some("(nothing ran) 1");
    from_lines(&mut options, lines.iter().map(String::as_str).chain(nothing), writer)
}

/// Records the whole process, until [`end`].
pub(super) fn begin(path: &Path) -> Result<(), Status> {
    refuse_program(path)?;
    let picture = Picture::open("--profile", path)?;
    *OF_PROCESS.lock() = Some((Recording::start().map_err(no_threads)?, picture));
    Ok(())
}

/// `jaspr --profile PROGRAM` is an easy slip, and a program may have any name.
fn refuse_program(path: &Path) -> Result<(), Status> {
    let is_named_so = path.extension().is_some_and(|ending| ending == "svg" || ending == "folded");
    if is_named_so
        || !path.metadata().is_ok_and(|file| file.is_file() && file.len() > 0)
        || descriptor_named(path).is_some()
    {
        return Ok(());
    }
    let why = format!("--profile would overwrite {}, which is not named as a profile", path.display());
    Err(misuse(&why, "write --profile FILE.svg before the program"))
}

/// Writes the profile of the process, if there is one.
pub(super) fn end() -> Result<(), Status> {
    // The lock is kept, so that no other thread ends the process with the file half written.
    let mut of_process = OF_PROCESS.lock();
    of_process.take().map_or(Ok(()), |(recording, picture)| picture.draw(&recording.stacks()))
}

/// The same, from a thread that is about to end the process, whatever the others are stuck in.
pub(super) fn end_in_haste() {
    if OF_PROCESS.try_lock().is_some_and(|of_process| of_process.is_none()) {
        return;
    }
    let (done, until_done) = mpsc::channel();
    // Nothing is left to do about a failure.
    let _ = std::thread::Builder::new().spawn(move || done.send(end().is_ok()));
    let _ = until_done.recv_timeout(LAST_CHANCE);
}
