//! `jaspr.actor`.
