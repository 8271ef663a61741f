//! Printing, and ending the program.

use std::io::ErrorKind::BrokenPipe;

use crate::library::AttachedConsole;
use crate::runtime::{Context, Escape, Host};
use crate::value::{ErrorKind, Value, write_notation};
use crate::vm::{Call, Effect, Interrupt, Native, NativeResult, Stream};

/// The fuel for a line, which may take a system call.
const LINE_FUEL: i64 = 64;

pub(in crate::library) static NATIVES: &[Native] = &[
    Native::new("print!", 0, Native::MANY, |call| print(call, Stream::Output))
        .with_effect(Effect::Print)
        .strict(),
    Native::new("eprint!", 0, Native::MANY, |call| print(call, Stream::Error))
        .with_effect(Effect::Print)
        .strict(),
    Native::new("inspect!", 1, 1, |call| {
        let mut line = String::new();
        write_notation(call.resolved(0)?, &mut line)?;
        write_line(call, Stream::Error, line)?;
        Ok(call.take(0))
    })
    .with_effect(Effect::Print)
    .strict(),
    Native::new("exit!", 0, 1, |call| {
        let status = if call.count() == 0 { Some(0) } else { call.integer(0)?.try_into().ok() };
        let status = status.ok_or_else(|| call.expected(0, "a status from 0 to 255"))?;
        call.check_not_cancelled()?;
        Err(exit(call, status))
    })
    .with_effect(Effect::Other)
    .strict(),
];

fn print(call: &mut Call, stream: Stream) -> NativeResult {
    call.resolve_all()?;
    let arguments = (0..call.count()).map(|position| call.argument(position));
    let mut line =
        String::with_capacity(arguments.clone().filter_map(Value::as_str).map(str::len).sum::<usize>() + 1);
    for argument in arguments {
        match argument.as_str() {
            Some(string) => line.push_str(string),
            None => write_notation(argument, &mut line)?,
        }
    }
    write_line(call, stream, line).map(|()| Value::Null)
}

fn write_line(call: &mut Call, stream: Stream, mut line: String) -> NativeResult<()> {
    call.check_not_cancelled()?;
    call.turn.fuel -= LINE_FUEL;
    line.push('\n');
    let context = Context::current();
    let console = AttachedConsole::of(&context).map_or(&*call.world().console, |attached| &*attached.console);
    console.write_line(stream, &line).map_err(|cause| match cause.kind() {
        // Whoever was reading has seen enough, as `head` does.
        BrokenPipe if stream == Stream::Output => exit(call, 0),
        _ => ErrorKind::WriteFailed
            .because(format!("`{}` could not write its line: {cause}", call.name()))
            .into(),
    })
}

/// Cancels the whole program, whatever handlers there are.
fn exit(call: &mut Call, status: u8) -> Interrupt {
    if AttachedConsole::of(&Context::current()).is_some() {
        return ErrorKind::EvalFailed
            .because("`exit!` cannot end a program from `jaspr attach`")
            .hint(":quit leaves the session, and SIGTERM stops the program")
            .into();
    }
    let context = Context::current();
    if let Some(host) = Host::current()
        && let Some(scope) = host.scope()
    {
        call.note_as_cause();
        host.record_io(|| format!("exited with status {status}"));
        context.scope().unwind_to(scope, &mut call.turn.ready);
        return Interrupt::Cancelled;
    }
    let program = call.world().program_of(&context);
    program.spring(Escape::Exit(status), context.scope(), &mut call.turn.ready);
    Interrupt::Cancelled
}
