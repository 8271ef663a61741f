//! Source text: decoding, reading, places and diagnostics.
//!
//! Bytes are decoded and kept in [`Sources`], which gives every byte of every text a place. The reader
//! turns a text into a value whose arrays and strings remember their places, and a [`Diagnostic`] turns
//! places back into lines of source for a person to look at.

mod characters;
mod decode;
mod diagnostic;
mod editing;
mod extent;
mod lexer;
mod literate;
mod reader;
mod render;
mod secrets;
mod sources;
mod spans;
#[cfg(test)]
pub(crate) mod tests;
mod thrown;
mod tokens;
mod tree;
#[cfg(any(feature = "formats", feature = "jspr"))]
pub(crate) mod yaml;

pub(crate) use characters::{Prefix, Shape, is_reserved};
pub(crate) use decode::{DecodeError, Encoding, decode, unify_line_ends};
pub(crate) use diagnostic::Diagnostic;
pub(crate) use editing::{edited, line_end_of};
pub(crate) use literate::{Block, Example, Literate, code_blocks, read_literate, seems_literate};
pub(crate) use reader::{Duplicate, lacks_braces, read, read_noting_duplicates, read_plain};
pub(crate) use sources::{Location, Source, Sources};
pub(crate) use spans::{Edit, Span, Spans, Written};
pub(crate) use tokens::TokenKind;
pub(crate) use tree::{Node, NodeId, NodeKind, Passage, Role, Token, Tree, is_plain_word};
