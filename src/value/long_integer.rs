//! Whole numbers that were written with more digits than fit 64 signed bits.
//!
//! One keeps its digits, to be printed and compared by, and the nearest double, which is all that arithmetic sees.

use std::cmp::Ordering;

use triomphe::Arc;

/// 2^63. No long integer is nearer to zero.
pub(super) const LEAST_MAGNITUDE: f64 = -(i64::MIN as f64);

#[derive(Clone)]
pub(crate) struct LongInteger(Arc<Parts>);

struct Parts {
    /// With a minus sign if it is negative, and no leading zero.
    text: Box<str>,
    nearest: f64,
    /// How the number compares with `nearest`.
    rounding: Ordering,
}

/// The order of two whole numbers of one sign, written as [`Parts::text`] is.
fn order_of_texts(left: &str, right: &str) -> Ordering {
    let by_magnitude = (left.len(), left).cmp(&(right.len(), right));
    if left.starts_with('-') { by_magnitude.reverse() } else { by_magnitude }
}

impl LongInteger {
    /// `nearest` is finite and gives the sign. The `digits` are too many for an `i64`.
    pub(super) fn new(digits: &str, nearest: f64) -> LongInteger {
        let text = [if nearest < 0.0 { "-" } else { "" }, digits.trim_start_matches('0')].concat();
        let rounding = match text.parse::<i128>() {
            Ok(number) if nearest < i128::MAX as f64 => number.cmp(&(nearest as i128)),
            // Given a precision, Rust prints a double exactly.
            _ => order_of_texts(&text, &format!("{nearest:.0}")),
        };
        LongInteger(Arc::new(Parts { text: text.into(), nearest, rounding }))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0.text
    }

    #[inline]
    pub(super) fn nearest(&self) -> f64 {
        self.0.nearest
    }

    /// Whether it equals a double: the one with its exact value, or the one that is printed as it. Without the
    /// second, a large double would differ from itself once it had been written and read.
    pub(super) fn is_double(&self) -> bool {
        self.0.rounding.is_eq() || ryu_js::Buffer::new().format(self.nearest()) == self.as_str()
    }

    pub(crate) fn is_odd(&self) -> bool {
        self.as_str().ends_with(['1', '3', '5', '7', '9'])
    }

    /// Rounding keeps order, so here and below only a tie needs a closer look.
    pub(super) fn order(&self, other: &LongInteger) -> Ordering {
        self.nearest().total_cmp(&other.nearest()).then_with(|| order_of_texts(self.as_str(), other.as_str()))
    }

    pub(super) fn order_with_double(&self, double: f64) -> Option<Ordering> {
        Some(self.nearest().partial_cmp(&double)?.then(self.0.rounding))
    }
}
