//! Making and closing channels. The operations that wait are the VM's own, since `select` takes them too.

use crate::runtime::{Channel, Context};
use crate::value::{Text, Value};
use crate::vm::trace::Action;
use crate::vm::{Call, Effect, Native, NativeResult};

pub(in crate::library) static NATIVES: &[Native] = &[
    Native::new("chan!", 0, 2, make_channel).strict().quick(),
    // As `chan!`, for the output of a fiber that the caller is about to start.
    Native::new("%output!", 0, 1, |call| {
        let output = make_channel(call)?;
        if let Value::Channel(channel) = &output {
            Context::current().scope().feeds(channel);
        }
        Ok(output)
    })
    .strict()
    .quick(),
    Native::new("chan?", 1, 1, |call| Ok(matches!(call.value(0)?, Value::Channel(_)).into()))
        .strict()
        .quick(),
    Native::new("closed?", 1, 1, |call| Ok(call.channel(0)?.is_closed().into()))
        .with_effect(Effect::Other)
        .strict()
        .quick(),
    Native::new("close!", 1, 1, |call| {
        let channel = call.channel(0)?.clone();
        call.check_not_cancelled()?;
        Ok(channel.close(&mut call.turn.ready).into())
    })
    .with_effect(Effect::Close)
    .strict(),
    Native::new("never", 0, 0, |call| Err(call.wait_for_ever())).quick(),
];

fn make_channel(call: &mut Call) -> NativeResult {
    call.wait_for_all()?;
    let name = match call.count() {
        0 => None,
        1 => Text::of(call.argument(0)),
        _ => Some(call.text(0)?),
    };
    let position = usize::from(name.is_some());
    let capacity = if position < call.count() {
        let size = call.argument(position).as_integer().and_then(|size| usize::try_from(size).ok());
        let usage = "write (chan!), (chan! \"name\"), (chan! 16) or (chan! \"name\" 16)";
        size.ok_or_else(|| call.expected(position, "a size of 0 or more").hint(usage))?
    } else {
        0
    };
    let channel = Channel::new(name, capacity, call.place());
    call.record(|| Action::Made { identity: channel.identity(), is_ref: false });
    Ok(Value::Channel(channel))
}
