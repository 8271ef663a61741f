//! Text that a spreadsheet would run as a formula is written after an apostrophe, which reading takes off again.
//!
//! Text that already has apostrophes before such a start gets one more, so that every string reads back as itself.

pub(super) const GUARD: char = '\'';

pub(super) fn needs_guard(text: &str) -> bool {
    let bare = text.trim_start_matches(GUARD);
    // A spreadsheet may trim a cell before it looks.
    let start = bare.trim_start_matches([' ', '\n']);
    // As the first cell of a file, this would set the delimiter.
    let is_directive = start.get(..4).is_some_and(|word| word.eq_ignore_ascii_case("sep="));
    is_directive
        || start.starts_with(['=', '@', '\t', '\r'])
        || start.strip_prefix(['+', '-']).is_some_and(|rest| !is_number(rest))
}

pub(super) fn without_guard(cell: &str) -> &str {
    cell.strip_prefix(GUARD).filter(|text| needs_guard(text)).unwrap_or(cell)
}

/// Also with a decimal comma, marks between thousands, or a percent sign.
fn is_number(unsigned: &str) -> bool {
    let is_digits = |part: &str| {
        part.contains(|digit: char| digit.is_ascii_digit())
            && part.bytes().all(|byte| byte.is_ascii_digit() || b".,".contains(&byte))
    };
    let unsigned = unsigned.strip_suffix('%').unwrap_or(unsigned);
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    is_digits(mantissa) && is_digits(exponent.strip_prefix(['+', '-']).unwrap_or(exponent))
}
