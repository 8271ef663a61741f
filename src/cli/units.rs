//! Times and sizes, as options give them.

use std::time::Duration;

pub(super) fn parse_time(text: &str) -> Result<Duration, &'static str> {
    let (number, unit) = text
        .strip_suffix("ms")
        .map_or((text.strip_suffix('s').unwrap_or(text), 1.0), |number| (number, 1e-3));
    let seconds =
        number.trim().parse().ok().and_then(|number: f64| Duration::try_from_secs_f64(number * unit).ok());
    seconds.ok_or("expected a time such as 10, 0.5 or 200ms")
}

/// A time that is more than none.
pub(super) fn parse_limit(text: &str) -> Result<Duration, &'static str> {
    Some(parse_time(text)?).filter(|limit| !limit.is_zero()).ok_or("expected a time above 0")
}

pub(super) fn parse_size(text: &str) -> Result<usize, &'static str> {
    let text = text.to_ascii_uppercase();
    let number = text.trim_end_matches(char::is_alphabetic);
    let power = match &text[number.len()..] {
        "" | "B" => Some(0),
        "K" | "KB" | "KIB" => Some(1),
        "M" | "MB" | "MIB" => Some(2),
        "G" | "GB" | "GIB" => Some(3),
        "T" | "TB" | "TIB" => Some(4),
        _ => None,
    };
    let bytes =
        number.trim().parse().ok().zip(power).map(|(count, power): (f64, _)| count * 1024_f64.powi(power));
    bytes
        .filter(|bytes| *bytes >= 1.0)
        .map(|bytes| bytes as usize)
        .ok_or("expected a size such as 200M or 2G")
}

pub(super) fn parse_milliseconds(text: &str) -> Result<Duration, &'static str> {
    let unit = if text.ends_with('s') { "" } else { "ms" };
    parse_limit(&format!("{text}{unit}"))
        .map_err(|_| "expected milliseconds above 0, such as 500, or a time such as 2s")
}
