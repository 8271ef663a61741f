//! Literate modules: Markdown files whose code blocks are Jaspr.
//!
//! A block counts if it is indented, or fenced with `jaspr` or no language. Those inside a block quote
//! hold examples. The others, joined in order, are the module. Code is copied out without its indentation
//! and quote marks, and every form keeps its place in the Markdown file.

use std::ops::Range;

use pulldown_cmark::{CodeBlockKind, Event, Parser, Tag, TagEnd};

use super::lexer::Segment;
use super::reader::Reader;
use super::{Diagnostic, Duplicate, Source};
use crate::value::{Object, Place, Value};

/// Comes between an example and the data that it should equal.
pub(super) const EXPECTATION: &str = ";=";

pub(crate) struct Literate {
    /// The empty object if the file has no code but examples.
    pub(crate) module: Value,
    pub(crate) examples: Vec<Example>,
    /// The keys that the module repeats.
    pub(crate) duplicates: Vec<Duplicate>,
}

pub(crate) struct Example {
    pub(crate) form: Value,
    pub(crate) place: Place,
    /// The data after `;=`. Without it, the form should be truthy.
    pub(crate) expected: Option<Value>,
}

/// Code copied out of one or more blocks.
#[derive(Default)]
pub(super) struct Code {
    pub(super) text: String,
    pub(super) segments: Vec<Segment>,
    block_starts: Vec<usize>,
}

impl Code {
    fn begin_block(&mut self) {
        self.block_starts.push(self.text.len());
    }

    fn push(&mut self, text: &str, place: Place) {
        self.segments.push(Segment { offset: self.text.len(), place });
        self.text.push_str(text);
    }

    fn reader(&self) -> Reader<'_> {
        Reader::new(&self.text, &self.segments)
    }
}

pub(crate) fn read_literate(source: &Source) -> Result<Literate, Diagnostic> {
    let (code, quoted_blocks) = extract_code(source);
    let (module, duplicates) = if code.reader().is_at_end()? {
        (Object::new().into(), Vec::new())
    } else {
        code.reader().file(&code.block_starts)?
    };
    let mut examples = Vec::new();
    for block in quoted_blocks {
        let mut reader = block.reader();
        while let Some(example) = read_example(&mut reader)? {
            source.end_definition(example.place);
            examples.push(example);
        }
    }
    Ok(Literate { module, examples, duplicates })
}

/// Whether there is any sign that a Markdown file's blocks are meant as Jaspr: one that is labelled so, an
/// example, or a line that begins like a module's key.
pub(crate) fn seems_literate(source: &Source) -> bool {
    let is_labelled = |event| match event {
        Event::Start(Tag::CodeBlock(ref kind @ CodeBlockKind::Fenced(ref info))) => {
            !info.is_empty() && is_jaspr(kind)
        }
        _ => false,
    };
    let is_example =
        |code: &Code| code.text.contains(EXPECTATION) || code.text.trim_start().starts_with(['(', '[']);
    let is_key = |line: &str| {
        line.trim_start().split_once(':').is_some_and(|(key, form)| {
            !key.contains(' ') && (key.starts_with("test.") || key.starts_with('$') || form.starts_with(" ("))
        })
    };
    let (code, quoted_blocks) = extract_code(source);
    quoted_blocks.iter().any(is_example)
        || code.text.lines().any(is_key)
        || Parser::new(source.text()).any(is_labelled)
}

/// The code of the module, and that of each block of examples.
pub(super) fn extract_code(source: &Source) -> (Code, Vec<Code>) {
    let mut module = Code::default();
    let mut quoted_blocks = Vec::new();
    let mut quote_depth = 0_usize;
    let mut is_in_code = false;
    for (event, bytes) in Parser::new(source.text()).into_offset_iter() {
        match event {
            Event::Start(Tag::BlockQuote(_)) => quote_depth += 1,
            Event::End(TagEnd::BlockQuote(_)) => quote_depth -= 1,
            Event::Start(Tag::CodeBlock(kind)) if is_jaspr(&kind) => {
                is_in_code = true;
                if quote_depth > 0 { quoted_blocks.push(Code::default()) } else { module.begin_block() }
            }
            Event::End(TagEnd::CodeBlock) => is_in_code = false,
            Event::Text(text) if is_in_code => {
                let code = quoted_blocks.last_mut().filter(|_| quote_depth > 0).unwrap_or(&mut module);
                code.push(&text, source.place(bytes.start));
            }
            _ => {}
        }
    }
    (module, quoted_blocks)
}

/// A block of Jaspr in a Markdown file.
pub(crate) struct Block {
    pub(crate) bytes: Range<usize>,
    /// The indentation and quote marks before each line's code. None unless every line has the same, and more
    /// indentation could follow it without being taken for a part of it.
    pub(crate) margin: Option<String>,
}

/// In order, both those of the module and those of examples.
pub(crate) fn code_blocks(source: &Source) -> Vec<Block> {
    let text = source.text();
    // The first line may have the marker of a list item where the others have spaces.
    let margin_before = |offset: usize| -> String {
        let blanked = |character| if matches!(character, '>' | '\t') { character } else { ' ' };
        text[source.line_at(offset).1.start..offset].chars().map(blanked).collect()
    };
    let (mut blocks, mut current) = (Vec::new(), None);
    for (event, bytes) in Parser::new(text).into_offset_iter() {
        match (event, &mut current) {
            (Event::Start(Tag::CodeBlock(kind)), _) if is_jaspr(&kind) => {
                let fence = text[bytes.clone()].find(['`', '~']).filter(|_| kind.is_fenced());
                let margin = margin_before(bytes.start + fence.unwrap_or(0));
                current = Some(Block { bytes, margin: Some(margin).filter(|it| !it.ends_with('>')) });
            }
            (Event::End(TagEnd::CodeBlock), _) => blocks.extend(current.take()),
            (Event::Text(code), Some(Block { margin, .. })) => {
                let mut lines = code.split('\n').enumerate().filter(|(_, line)| !line.trim().is_empty());
                margin.take_if(|margin| {
                    let lacks_it = |(position, _)| match position {
                        0 => margin_before(bytes.start) != *margin,
                        _ => !margin.is_empty(),
                    };
                    // The two differ where a tab is partly margin and partly code.
                    *code != text[bytes.clone()] || lines.any(lacks_it)
                });
            }
            _ => {}
        }
    }
    blocks
}

fn is_jaspr(kind: &CodeBlockKind) -> bool {
    match kind {
        CodeBlockKind::Indented => true,
        CodeBlockKind::Fenced(info) => {
            info.split_whitespace().next().is_none_or(|language| language.eq_ignore_ascii_case("jaspr"))
        }
    }
}

/// A rule such as `;=====` is an ordinary comment.
pub(super) fn starts_with_expectation(text: &str) -> bool {
    text.strip_prefix(EXPECTATION).is_some_and(|rest| !rest.starts_with('='))
}

fn read_example(reader: &mut Reader) -> Result<Option<Example>, Diagnostic> {
    reader.lexer.skip_blanks_until(starts_with_expectation)?;
    if starts_with_expectation(reader.lexer.rest()) {
        let error = reader.lexer.error(reader.lexer.offset(), "expected a form before `;=`");
        return Err(error.hint("an example is written `form ;= data`"));
    }
    if reader.is_at_end()? {
        return Ok(None);
    }
    let first = reader.lexer.next()?;
    let place = reader.lexer.place(first.start);
    let form = reader.form(first)?;
    reader.lexer.skip_blanks_until(starts_with_expectation)?;
    let marker = reader.lexer.offset();
    let expected = if reader.lexer.eat(EXPECTATION) { Some(read_expected(reader, marker)?) } else { None };
    Ok(Some(Example { form, place, expected }))
}

/// The one form that starts on the line of the `;=` at `marker`.
fn read_expected(reader: &mut Reader, marker: usize) -> Result<Value, Diagnostic> {
    let hint = "write one value after `;=`, as in `(+ 1 2) ;= 3`; a remark after it needs its own `;`";
    if is_at_line_end(reader)? {
        return Err(reader.lexer.error(marker, "expected data after `;=`, found nothing").hint(hint));
    }
    let first = reader.lexer.next()?;
    let expected = reader.form(first)?;
    if !is_at_line_end(reader)? {
        let message = "expected one value after `;=`, found more";
        return Err(reader.lexer.error(reader.lexer.offset(), message).hint(hint));
    }
    Ok(expected)
}

fn is_at_line_end(reader: &mut Reader) -> Result<bool, Diagnostic> {
    let is_line_end = |rest: &str| rest.is_empty() || rest.starts_with('\n');
    reader.lexer.skip_blanks_until(is_line_end)?;
    Ok(is_line_end(reader.lexer.rest()))
}
