//! Functions of plain values: numbers, strings, arrays and objects.

pub(super) mod arrays;
pub(super) mod bits;
pub(super) mod characters;
pub(super) mod higher_order;
pub(super) mod layout;
pub(super) mod numbers;
pub(super) mod numerals;
pub(super) mod objects;
pub(super) mod ordering;
pub(super) mod paths;
pub(super) mod regex;
pub(super) mod sets;
pub(super) mod strings;
pub(super) mod types;
