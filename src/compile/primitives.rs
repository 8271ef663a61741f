//! The `$` primitives that are plain functions. None does I/O: a function written as data can call them all.

use crate::value::memory::check_fits;
use crate::value::{Array, ErrorKind, MAX_ARRAY_LENGTH, Value};
use crate::vm::{Call, Dynamic, Native, NativeResult, Verb, operators, tasks};

pub(super) fn find(name: &str) -> Option<&'static Native> {
    Some(match name {
        "$add" => &operators::ADD,
        "$subtract" => &operators::SUBTRACT,
        "$multiply" => &operators::MULTIPLY,
        "$divide" => &operators::DIVIDE,
        "$modulo" => &operators::MODULO,
        "$equals" => &operators::EQUAL,
        "$less" => &operators::LESS,
        "$less-or-equal" => &operators::AT_MOST,
        "$throw" => &operators::THROW,
        "$resolve" => &operators::RESOLVE,
        "$expire" => Verb::Expire.native(),
        "$start-trapped" => &tasks::START_TRAPPED,
        "$start-attempt" => &tasks::START_ATTEMPT,
        "$hand-over" => &tasks::HAND_OVER,
        "$conclude" => &tasks::CONCLUDE,
        "$result" => &tasks::RESULT,
        "$thrown" => &tasks::THROWN,
        "$rethrow" => &tasks::RETHROW,
        "$guard" => &tasks::GUARD,
        "$join" => &tasks::JOIN,
        _ => return OTHERS.iter().find(|native| native.name == name),
    })
}

static OTHERS: &[Native] = &[
    Native::new("$array-length", 1, 1, |call| Ok(call.array(0)?.len().into())).strict().quick(),
    Native::new("$array-slice", 3, 3, array_slice).strict().quick(),
    Native::new("$object-insert", 3, 3, |call| {
        let key = call.text(0)?;
        let mut object = call.take_object(2)?;
        object.insert(key, call.take(1));
        Ok(object.into())
    }),
    Native::new("$splice", 0, Native::MANY, splice).strict(),
    Native::new("$fresh-name", 1, 1, |call| {
        Ok(format!("{}~{}", call.string(0)?, call.world().next_serial()).into())
    }),
    Native::new("$timed-out", 1, 1, |call| {
        let why = format!(
            "the body of `timeout` did not finish within {} ms",
            crate::value::preview(call.argument(0))
        );
        Err(ErrorKind::Timeout.because(why).with("ms", call.take(0)).into())
    }),
];

/// Gives its argument if that is a dynamic variable.
pub(super) static CHECK_DYNAMIC: Native = Native::new("let-dynamic", 1, 1, |call| {
    call.resource::<Dynamic>(0, "a dynamic variable")?;
    Ok(call.take(0))
});

fn array_slice(call: &mut Call) -> NativeResult {
    let bound = |position| call.integer(position).map(|bound| usize::try_from(bound).unwrap_or(0));
    let range = bound(0)?..bound(1)?;
    Ok(call.take_array(2)?.slice(range).into())
}

fn splice(call: &mut Call) -> NativeResult {
    call.wait_for_all()?;
    let mut whole = Array::new();
    for piece in (0..call.count()).map(|position| call.argument(position)) {
        let wrong =
            || ErrorKind::BadArgs.because(format!("`~@` expected an array, found {}", piece.describe()));
        let piece = piece.as_array().ok_or_else(wrong)?;
        if whole.len() + piece.len() > MAX_ARRAY_LENGTH {
            return Err(ErrorKind::LimitExceeded
                .because(format!("an array holds at most {MAX_ARRAY_LENGTH} elements"))
                .into());
        }
        check_fits((whole.len() + piece.len()) * size_of::<Value>())?;
        whole.append(piece.clone());
    }
    Ok(Value::Array(whole))
}
