//! Equality, order and hashing of fully resolved values, at any depth.
//!
//! Two containers are never equal merely for being the same container, because it may hold `NaN`.

use std::cmp::Ordering;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::quality::RandomState;
use hashbrown::HashSet;

use super::walk::{self, WORTH_REMEMBERING};
use super::{Object, Text, Value, View, array, number, object};

/// Deep equality. The order of keys does not count, and `NaN` equals nothing.
#[inline]
pub(crate) fn equal(left: &Value, right: &Value) -> bool {
    match (left, right) {
        (Value::Integer(left), Value::Integer(right)) => left == right,
        (Value::Short(left), Value::Short(right)) => left == right,
        _ => relate(left, right, Question::Equality).is_eq(),
    }
}

/// A total order: null, booleans, numbers (`NaN` last), strings, arrays, objects, then opaque values.
///
/// Strings go by code point, arrays by element, and objects by their entries sorted by key.
#[inline]
pub(crate) fn compare(left: &Value, right: &Value) -> Ordering {
    match (left, right) {
        (Value::Integer(left), Value::Integer(right)) => left.cmp(right),
        _ => relate(left, right, Question::Order),
    }
}

/// When the question is equality, any answer but `Equal` means only "different".
#[derive(Clone, Copy, PartialEq)]
enum Question {
    Equality,
    Order,
}

/// The children of two containers, side by side.
enum Pairs<'a> {
    Elements(array::Iter<'a>, array::Iter<'a>),
    ByKey(object::Iter<'a>, &'a Object),
    Sorted(std::vec::IntoIter<&'a Value>, std::vec::IntoIter<&'a Value>),
}

enum Step<T> {
    Into(T),
    Decided(Ordering),
}

impl<'a> Pairs<'a> {
    fn next(&mut self) -> Step<(&'a Value, &'a Value)> {
        let pair = match self {
            Pairs::Elements(left, right) => (left.next(), right.next()),
            Pairs::Sorted(left, right) => (left.next(), right.next()),
            Pairs::ByKey(left, right) => {
                left.next().map_or((None, None), |(key, value)| (Some(value), right.get(key)))
            }
        };
        match pair {
            (Some(left), Some(right)) => Step::Into((left, right)),
            (left, right) => Step::Decided(left.is_some().cmp(&right.is_some())),
        }
    }
}

fn relate(left: &Value, right: &Value, question: Question) -> Ordering {
    let mut pairs = match relate_top(left, right, question) {
        Step::Into(pairs) => pairs,
        Step::Decided(order) => return order,
    };
    let mut path = Vec::new();
    let mut known_equal = HashSet::new();
    let mut step = 0;
    loop {
        step += 1;
        match pairs.next() {
            Step::Into((left, right)) => {
                let identities = (walk::identity(left), walk::identity(right));
                if identities.0 != 0 && known_equal.contains(&identities) {
                    continue;
                }
                match relate_top(left, right, question) {
                    Step::Into(inner) => path.push((std::mem::replace(&mut pairs, inner), identities, step)),
                    Step::Decided(Ordering::Equal) => {}
                    Step::Decided(order) => return order,
                }
            }
            Step::Decided(Ordering::Equal) => {
                let Some((outer, identities, first_step)) = path.pop() else { return Ordering::Equal };
                if step - first_step > WORTH_REMEMBERING {
                    known_equal.insert(identities);
                }
                pairs = outer;
            }
            Step::Decided(order) => return order,
        }
    }
}

/// Relates two values as far as their top levels tell.
#[inline]
fn relate_top<'a>(left: &'a Value, right: &'a Value, question: Question) -> Step<Pairs<'a>> {
    let equality = question == Question::Equality;
    Step::Decided(match (left.view(), right.view()) {
        (View::String(left), View::String(right)) if equality && left.len() != right.len() => Ordering::Less,
        (View::String(left), View::String(right)) => left.cmp(right),
        (View::Double(one), View::Double(other)) if equality && one == other => {
            match (left.as_long_integer(), right.as_long_integer()) {
                (Some(left), Some(right)) => left.order(right),
                (Some(long), None) | (None, Some(long)) if !long.is_double() => Ordering::Less,
                _ => Ordering::Equal,
            }
        }
        (View::Integer(_) | View::Double(_), View::Integer(_) | View::Double(_)) => {
            number::order(left, right)
                .unwrap_or_else(|| if equality { Ordering::Less } else { is_nan(left).cmp(&is_nan(right)) })
        }
        (View::Array(left), View::Array(right)) if equality && left.len() != right.len() => Ordering::Less,
        (View::Array(left), View::Array(right)) => {
            if equality && let Some(are_same) = left.has_same_bytes(right) {
                return Step::Decided(if are_same { Ordering::Equal } else { Ordering::Less });
            }
            return Step::Into(Pairs::Elements(left.iter(), right.iter()));
        }
        (View::Object(left), View::Object(right)) if equality && left.len() != right.len() => Ordering::Less,
        (View::Object(left), View::Object(right)) if equality => {
            return Step::Into(Pairs::ByKey(left.iter(), right));
        }
        (View::Object(left), View::Object(right)) => {
            return Step::Into(Pairs::Sorted(sorted_keys_and_values(left), sorted_keys_and_values(right)));
        }
        // Opaque values of one kind tie. Their addresses differ from run to run, and an order must replay.
        (left, right) if !equality && !matches!(left, View::Boolean(_)) && rank(left).0 == rank(right).0 => {
            Ordering::Equal
        }
        (left, right) => rank(left).cmp(&rank(right)),
    })
}

fn sorted_keys_and_values(object: &Object) -> std::vec::IntoIter<&Value> {
    let mut entries: Vec<_> = object.iter().map(|(key, value)| [key.as_value(), value]).collect();
    entries.sort_unstable_by_key(|[key, _]| key.as_str());
    entries.into_flattened().into_iter()
}

fn is_nan(value: &Value) -> bool {
    value.as_double().is_some_and(f64::is_nan)
}

/// The position of a value's type in the order, then its identity if it is opaque.
fn rank(view: View) -> (u8, (usize, usize)) {
    match view {
        View::Null => (0, (0, 0)),
        View::Boolean(boolean) => (1, (boolean.into(), 0)),
        View::Integer(_) | View::Double(_) => (2, (0, 0)),
        View::String(_) => (3, (0, 0)),
        View::Array(_) => (4, (0, 0)),
        View::Object(_) => (5, (0, 0)),
        View::Function(function) => (6, function.identity()),
        View::Native(native) => (7, (std::ptr::from_ref(native).addr(), 0)),
        View::Channel(channel) => (8, (channel.identity(), 0)),
        View::Handle(handle) => (9, (handle.identity(), 0)),
        View::Unresolved(promise) => (10, (promise.identity(), 0)),
    }
}

/// A value as the key of a hash table, where two keys are the same if they are [`equal`].
#[derive(Clone)]
pub(crate) struct Hashed {
    value: Value,
    hash: u64,
}

impl Hashed {
    pub(crate) fn new(value: Value) -> Hashed {
        Hashed { hash: Hashed::hash_of(&value), value }
    }

    pub(super) fn hash_of(value: &Value) -> u64 {
        static STATE: LazyLock<RandomState> = LazyLock::new(RandomState::default);
        // No `NaN` equals another, so giving them all one hash would only make them collide.
        static NANS_SEEN: AtomicU64 = AtomicU64::new(0);

        let state = &*STATE;
        let start = |value: &Value| match value.view() {
            View::Integer(integer) => state.hash_one(integer),
            View::Double(_) if let Some(long) = value.as_long_integer().filter(|long| !long.is_double()) => {
                state.hash_one(long.as_str())
            }
            View::Double(double) if double.is_nan() => state.hash_one(NANS_SEEN.fetch_add(1, Relaxed)),
            View::Double(double) if double == i64::MIN as f64 => state.hash_one(i64::MIN),
            View::Double(double) => state.hash_one(double.to_bits()),
            View::String(string) => state.hash_one(string),
            other => state.hash_one(rank(other)),
        };
        let absorb = |hash: u64, key: Option<&Text>, child: u64| match key {
            Some(key) => hash.wrapping_add(state.hash_one((key, child))),
            None => state.hash_one((hash, child)),
        };
        walk::summarize(value, start, absorb).unwrap_or(0)
    }

    pub(crate) fn into_value(self) -> Value {
        self.value
    }
}

impl PartialEq for Hashed {
    fn eq(&self, other: &Hashed) -> bool {
        self.hash == other.hash && equal(&self.value, &other.value)
    }
}

impl Eq for Hashed {}

impl Hash for Hashed {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.hash);
    }
}
