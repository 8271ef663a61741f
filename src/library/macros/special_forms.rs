//! The core macros. Each expands to `$` primitives, which no program can shadow.

use super::forms::{form, fresh_name, misuse, quoted};
use crate::compile::names::{bad_name, check_name};
use crate::compile::pattern;
use crate::value::{Error, ErrorKind, Object, Text, Value};
use crate::vm::{MacroCall, Native};

type Expansion = Result<Value, Error>;

pub(in crate::library) static MACROS: &[Native] = &[
    Native::new_macro("closure", |call| {
        let [bindings, code] = exactly(call, "write (closure {name: value} code)")?;
        Ok(closure(bindings, code))
    }),
    Native::new_macro("let", |call| {
        let [bindings, body] =
            exactly(call, "write (let {name: value, …} body); for several steps, make the body a `seq`")?;
        Ok(form([closure(bindings, body)]))
    }),
    Native::new_macro("fn*", |call| {
        let [name, body] = exactly(call, "write (fn* arguments body)")?;
        Ok(function_binding([(parameter(&name)?, "$args".into())].into_iter().collect(), body))
    }),
    Native::new_macro("fn-", plain_function),
    Native::new_macro("fn", function_with_clauses),
    Native::new_macro("if", conditional),
    Native::new_macro("and", |call| Ok(primitive("$and", call.arguments.to_vec()))),
    Native::new_macro("or", |call| Ok(primitive("$or", call.arguments.to_vec()))),
    Native::new_macro("case", |call| {
        let (subject, arms) =
            first_and_pairs(call, "write (case value pattern result …), with a result for each pattern")?;
        Ok(primitive("$case", [subject].into_iter().chain(quote_patterns(arms)?)))
    }),
    Native::new_macro("let*", |call| in_order(call, |value| value)),
    Native::new_macro("seq-let", |call| in_order(call, |value| primitive("$force", [value]))),
    Native::new_macro("macroexpand", |call| {
        Ok(primitive("$macroexpand", exactly::<1>(call, "write (macroexpand form)")?))
    }),
    Native::new_macro("eval", |call| Ok(primitive("$eval", exactly::<1>(call, "write (eval form)")?))),
    Native::new_macro("context-get", |call| {
        Ok(primitive("$context-get", exactly::<2>(call, "write (context-get macro \"name\")")?))
    }),
    Native::new_macro("catch", |call| {
        Ok(primitive(
            "$let-exception-handler",
            exactly::<2>(call, "write (catch handler body), with the handler first")?,
        ))
    }),
    Native::new_macro("let-dynamic", |call| {
        let (pairs, body) = pairs_and_last(call, "write (let-dynamic variable value … body)")?;
        Ok(pairs
            .chunks(2)
            .rfold(body, |body, pair| primitive("$let-dynamic", pair.iter().cloned().chain([body]))))
    }),
    Native::new_macro("seq", |call| Ok(primitive("$seq", call.arguments.to_vec()))),
    Native::new_macro("par", |call| Ok(primitive("$par", call.arguments.to_vec()))),
    Native::new_macro("do", |call| Ok(primitive("$do", call.arguments.to_vec()))),
    Native::new_macro("choice", |call| Ok(primitive("$choice", call.arguments.to_vec()))),
    Native::new_macro("select", select),
    Native::new_macro("timeout", timeout),
    Native::new_macro("try", |call| trapping(call, "$start-trapped", "$conclude")),
    Native::new_macro("attempt", |call| trapping(call, "$start-attempt", "$hand-over")),
    Native::new_macro("finally", |call| {
        let tasks = exactly::<2>(call, "write (finally body cleanup)")?.map(resolving_thunk);
        Ok(primitive("$force", [primitive("$join", [primitive("$guard", tasks)])]))
    }),
];

fn primitive(name: &str, arguments: impl IntoIterator<Item = Value>) -> Value {
    form([name.into()].into_iter().chain(arguments))
}

fn exactly<const COUNT: usize>(call: &MacroCall, usage: &str) -> Result<[Value; COUNT], Error> {
    <&[Value; COUNT]>::try_from(call.arguments).cloned().map_err(|_| misuse(call, usage))
}

fn first_and_pairs<'a>(call: &MacroCall<'a>, usage: &str) -> Result<(Value, &'a [Value]), Error> {
    let split = call.arguments.split_first().filter(|(_, pairs)| pairs.len().is_multiple_of(2));
    split.map(|(first, pairs)| (first.clone(), pairs)).ok_or_else(|| misuse(call, usage))
}

fn pairs_and_last<'a>(call: &MacroCall<'a>, usage: &str) -> Result<(&'a [Value], Value), Error> {
    let split = call.arguments.split_last().filter(|(_, pairs)| pairs.len().is_multiple_of(2));
    split.map(|(last, pairs)| (pairs, last.clone())).ok_or_else(|| misuse(call, usage))
}

/// Checks a pattern now, and quotes it so that no macro is expanded in it.
fn quoted_pattern(form: &Value) -> Expansion {
    pattern::parse(form).map(|_| quoted(form.clone()))
}

/// Patterns and bodies in turn.
fn quote_patterns(arms: &[Value]) -> Result<Vec<Value>, Error> {
    let part = |(position, form): (usize, &Value)| {
        if position % 2 == 0 { quoted_pattern(form) } else { Ok(form.clone()) }
    };
    arms.iter().enumerate().map(part).collect()
}

fn closure(bindings: Value, code: Value) -> Value {
    primitive("$closure", [bindings, code, Object::new().into()])
}

/// `$let` and not `let`, so that `$self` in the body is the function.
fn function_binding(bindings: Object, body: Value) -> Value {
    closure(Object::new().into(), primitive("$let", [bindings.into(), body]))
}

fn parameter(form: &Value) -> Result<Text, Error> {
    let name = Text::of(form).ok_or_else(|| {
        ErrorKind::BadName
            .because(format!("a parameter must be a name, found {}", form.describe()))
            .hint("`fn` takes patterns")
    })?;
    check_name(name.as_str()).map_err(|reason| bad_name(&name, reason))?;
    Ok(name)
}

fn plain_function(call: &MacroCall) -> Expansion {
    let (body, names) = call.arguments.split_last().ok_or_else(|| misuse(call, "write (fn- name … body)"))?;
    let binding =
        |(position, name): (usize, &Value)| Ok((parameter(name)?, form([position.into(), "$args".into()])));
    Ok(function_binding(names.iter().enumerate().map(binding).collect::<Result<_, Error>>()?, body.clone()))
}

fn function_with_clauses(call: &MacroCall) -> Expansion {
    let mut clauses = Vec::new();
    for clause in call.arguments.split(|form| form.as_str() == Some(".")) {
        let usage = "write (fn pattern … body), with a dot between clauses; each clause ends in its body";
        let (body, patterns) = clause.split_last().ok_or_else(|| misuse(call, usage))?;
        pattern::parse_parameters(patterns)?;
        clauses.extend([quoted(patterns.to_vec()), body.clone()]);
    }
    Ok(closure(Object::new().into(), primitive("$clauses", clauses)))
}

fn conditional(call: &MacroCall) -> Expansion {
    let (pairs, otherwise) = call.arguments.as_chunks::<2>();
    if pairs.is_empty() {
        return Err(misuse(call, "write (if test then … else); the else may be left out"));
    }
    let otherwise = otherwise.first().cloned().unwrap_or_default();
    Ok(pairs
        .iter()
        .rfold(otherwise, |otherwise, pair| primitive("$if", pair.iter().cloned().chain([otherwise]))))
}

fn in_order(call: &MacroCall, prepare: fn(Value) -> Value) -> Expansion {
    let (pairs, body) =
        pairs_and_last(call, &format!("write ({} pattern value … body), with no braces", call.name))?;
    let bind = |body, pair: &[Value]| {
        Ok(primitive("$case", [prepare(pair[1].clone()), quoted_pattern(&pair[0])?, body]))
    };
    pairs.chunks(2).try_rfold(body, bind)
}

fn select(call: &MacroCall) -> Expansion {
    let (clauses, []) = call.arguments.as_chunks::<3>() else {
        return Err(misuse(call, "write (select operation pattern body …), in threes"));
    };
    let mut parts = Vec::new();
    for [operation, pattern, body] in clauses {
        parts.extend([operation.clone(), quoted_pattern(pattern)?, body.clone()]);
    }
    Ok(primitive("$select", parts))
}

fn timeout(call: &MacroCall) -> Expansion {
    let [milliseconds, body] = exactly(call, "write (timeout milliseconds body)")?;
    let (limit, value) = (fresh_name(call.world), fresh_name(call.world));
    let in_time = [primitive("$resolve", [body]), quoted(value.clone()), value];
    let too_late =
        [primitive("$expire", [limit.clone()]), quoted("_"), primitive("$timed-out", [limit.clone()])];
    Ok(primitive(
        "$case",
        [milliseconds, quoted(limit), primitive("$race", in_time.into_iter().chain(too_late))],
    ))
}

fn resolving_thunk(body: Value) -> Value {
    primitive("$thunk", [primitive("$resolve", [body])])
}

/// A handler is in tail position, so a loop that tries again after each failure uses no stack.
fn trapping(call: &MacroCall, start: &str, conclude: &str) -> Expansion {
    let usage = format!("write ({} body pattern handler …), with a handler for each pattern", call.name);
    let (body, handlers) = first_and_pairs(call, &usage)?;
    let task = fresh_name(call.world);
    let of_task = |name| primitive(name, [task.clone()]);
    let arms = quote_patterns(handlers)?.into_iter().chain([quoted("_"), of_task("$rethrow")]);
    let handle = primitive("$case", [of_task("$thrown")].into_iter().chain(arms));
    let conclude = primitive("$if", [of_task(conclude), handle, of_task("$result")]);
    Ok(primitive("$case", [primitive(start, [resolving_thunk(body)]), quoted(task.clone()), conclude]))
}
