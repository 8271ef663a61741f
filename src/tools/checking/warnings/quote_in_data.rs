//! `QuoteInData`: a quote inside quoted data, where `"Ada"` or `'Ada` stays as `["", "Ada"]`.
//!
//! That is right where the data is code: if it looks like a call, reaches `eval`, or is part of a macro.

use hashbrown::HashSet;

use super::Facts;
use super::code::{Code, NodeId, Origin, Shape};
use super::draft::{Correction, Draft};
use super::reading::{head_of, parts_of};
use crate::compile::with_stack;
use crate::syntax::{Edit, Span};
use crate::value::{Place, Text, Value};

/// The functions of the library that look at the elements of what they are given, so that it is not code to them.
#[rustfmt::skip]
const READ_DATA: [&str; 14] = [
    "in?", "contains?", "index-of", "join", "map", "filter", "for-each", "for-each-seq", "sort", "stream!", "pick",
    "omit", "jaspr.os.run!", "jaspr.os.spawn!",
];

/// Of the string that a message names.
const SHOWN_CHARACTERS: usize = 24;

pub(super) fn search(facts: &Facts) -> Vec<Draft> {
    let code = facts.code;
    let (mut drafts, makes_code) = (Vec::new(), makers_of_code(code));
    for node in code.ids().filter(|node| !makes_code.contains(node)) {
        if matches!(code[node].shape, Shape::Quote) {
            let reader = code[node].parent.and_then(|parent| code.library_callee(parent));
            let role =
                if reader.is_some_and(|it| READ_DATA.contains(&it)) { Role::Read } else { Role::Other };
            drafts.extend(examine(facts, &code[node].form, role));
        }
        let mut patterns: Vec<_> = code[node].clauses().iter().flat_map(|clause| &clause.forms).collect();
        while let Some(pattern) = patterns.pop() {
            match head_of(pattern) {
                Some("") => drafts.extend(examine(facts, pattern, Role::Pattern)),
                _ => patterns.extend(parts_of(pattern)),
            }
        }
    }
    drafts
}

/// The nodes whose values may go into a macro's expansion or into `eval`.
fn makers_of_code(code: &Code) -> HashSet<NodeId> {
    let mut unvisited = code.macros.clone();
    unvisited.extend(code.ids().filter(|node| matches!(code[*node].shape, Shape::Evaluation)));
    let is_function_data = |form: &Value| form.as_object().is_some_and(|it| it.get_str("$code").is_some());
    unvisited.extend(code.ids().filter(|node| is_function_data(&code[*node].form)));
    let (mut found, mut called) = (HashSet::new(), HashSet::new());
    let mut mentions = hashbrown::HashMap::<_, Vec<_>>::new();
    for (function, mention) in code.ids().filter_map(|node| Some((code.function(node)?, node))) {
        mentions
            .entry(function)
            .or_default()
            .extend(code[mention].parent.filter(|it| code.call(*it).is_some()));
    }
    while let Some(node) = unvisited.pop() {
        if !found.insert(node) {
            continue;
        }
        unvisited.extend(&code[node].children);
        let Some(variable) = code.variable(node) else { continue };
        unvisited.extend(variable.source());
        // A parameter comes from a call of its function, or from one that is given that, such as `map`.
        if let (Origin::Arguments(_), Some(function)) = (&variable.origin, variable.binder)
            && called.insert(function)
        {
            unvisited.extend(mentions.get(&function).into_iter().flatten());
        }
    }
    found
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// It is given straight to one of [`READ_DATA`].
    Read,
    Pattern,
    Other,
}

struct Examination<'a> {
    facts: &'a Facts<'a>,
    /// The prefix that the data has.
    prefix: &'static str,
    role: Role,
    /// The quoted strings.
    found: Vec<Text>,
    /// The arrays whose parentheses have quoted one.
    parenthesized: HashSet<Place>,
    /// Whether the parentheses around the whole data have.
    is_quoted_from_outside: bool,
    /// The prefixes that have quoted one, each with whether it is outside every array.
    prefixes: Vec<(Span, bool)>,
}

fn examine(facts: &Facts, quote: &Value, role: Role) -> Option<Draft> {
    let (texts, data) = (facts.texts, quote.as_array()?.get(1)?);
    // `''x` is written on purpose.
    if head_of(data) == Some("") && !texts.is_in_quotation_marks(data.place()) {
        return None;
    }
    let prefix = if head_of(quote) == Some("") { "'" } else { "`" };
    let (found, parenthesized, is_quoted_from_outside, prefixes) = Default::default();
    let mut examination =
        Examination { facts, prefix, role, found, parenthesized, is_quoted_from_outside, prefixes };
    examination.visit(data, None);
    let first = examination.found.first()?;
    let (string, more) = (format!("{:?}", shortened(first)), examination.found.len() - 1);
    let others = match more {
        0 => String::new(),
        1 => ", and likewise for one more string".to_owned(),
        _ => format!(", and likewise for {more} more strings"),
    };
    let message = format!("this data holds [\"\", {string}] in place of {string}{others}");
    let cause = match examination.prefixes.len() == examination.found.len() {
        true => "all within a quote is data already, so a further quote is kept as a part of it",
        false => "inside parentheses a string is read with a quote of its own, and quoted data keeps that",
    };
    let draft = Draft::new(quote.place(), message, "for plain strings, write").note(Some(cause.to_owned()));
    Some(draft.corrected(examination.correction(quote, data)))
}

fn shortened(text: &Text) -> String {
    let mut characters = text.as_str().chars();
    let start: String = characters.by_ref().take(SHOWN_CHARACTERS).collect();
    start + if characters.next().is_some() { "…" } else { "" }
}

impl Examination<'_> {
    /// `array` is the innermost around `data`, within the quote.
    fn visit(&mut self, data: &Value, array: Option<Place>) {
        let texts = self.facts.texts;
        let quoted = data.as_array().filter(|it| it.len() == 2 && head_of(data) == Some(""));
        if let Some(string) = quoted.and_then(|quote| Text::of(quote.get(1)?)) {
            if texts.is_in_quotation_marks(data.place()) {
                self.parenthesized.extend(array);
                self.is_quoted_from_outside |= array.is_none();
            } else if let Some(prefix) =
                texts.of(data.place(), |form| (form.parts.len() == 1).then_some(form.opener))
            {
                self.prefixes.push((prefix, array.is_none()));
            } else {
                return;
            }
            self.found.push(string);
        } else if !self.is_code(data) {
            let array = data.as_array().map(|_| data.place()).or(array);
            parts_of(data).for_each(|part| with_stack(|| self.visit(part, array)));
        }
    }

    fn is_code(&self, data: &Value) -> bool {
        let Some(call) = data.as_array() else {
            return data.as_object().is_some_and(|object| object.get_str("$code").is_some());
        };
        let Some(head) = call.get(0) else { return false };
        let is_empty =
            (head.as_array().is_some() || head.as_object().is_some()) && parts_of(head).next().is_none();
        let is_word = |form: &Value| form.as_str().is_some_and(|word| !word.is_empty());
        match head.as_str() {
            Some(name) if name.is_empty() || name.starts_with('$') || (self.facts.binds)(name) => true,
            Some(_) => self.role != Role::Read && self.is_call(data),
            // As in `('name user)`.
            None if head_of(head) == Some("") => {
                self.role != Role::Read
                    && call.len() == 2
                    && call
                        .get(1)
                        .is_some_and(|it| is_word(it) || head_of(it).is_some_and(|it| !it.is_empty()))
            }
            None => {
                self.is_call(data)
                    && (is_empty || matches!(head_of(head), Some("fn" | "fn-" | "fn*" | "$unquote")))
            }
        }
    }

    fn is_call(&self, data: &Value) -> bool {
        self.facts.texts.is_in_parentheses(data.place())
    }

    fn correction(&self, quote: &Value, data: &Value) -> Option<Correction> {
        let (texts, mut edits) = (self.facts.texts, Vec::new());
        for array in &self.parenthesized {
            let (opener, closer) = texts.of(*array, |form| Some((form.opener, form.closer)))?;
            edits.extend([Edit::replace(opener, "["), Edit::replace(closer, "]")]);
        }
        let stays = |is_outermost: bool| is_outermost && self.is_quoted_from_outside;
        let prefixes = self.prefixes.iter().filter(|(_, is_outermost)| !stays(*is_outermost));
        edits.extend(prefixes.map(|(prefix, _)| Edit::replace(*prefix, "")));
        let span = texts.span(quote.place())?;
        if self.is_quoted_from_outside {
            edits.push(Edit::replace(self.lone_prefix(quote)?, ""));
            self.quote_parts(data, &mut edits)?;
        }
        // Whatever matches an object pattern may have more keys, which a quoted object may not.
        let matches_more =
            self.role == Role::Pattern && self.is_quoted_from_outside && data.as_object().is_some();
        Some(Correction::new(span, merged(edits)).sure_if(!matches_more))
    }

    /// The one token before the quoted form. None for a quote in any other spelling.
    fn lone_prefix(&self, quote: &Value) -> Option<Span> {
        let texts = self.facts.texts;
        let (opener, part) = texts.of(quote.place(), |form| Some((form.opener, *form.parts.first()?)))?;
        (texts.span(part)?.end == texts.span(quote.place())?.end).then_some(opener)
    }

    /// Keeps the meaning of `data` once its own quote is gone, by quoting each part that would be evaluated.
    fn quote_parts(&self, data: &Value, edits: &mut Vec<Edit>) -> Option<()> {
        match head_of(data) {
            Some("") if data.as_array()?.get(1)?.as_str().is_some() => {}
            Some("$unquote") if self.prefix == "`" => edits.push(Edit::replace(self.lone_prefix(data)?, "")),
            _ if data.as_str().is_some() => edits.push(self.facts.quote(data.place())?),
            _ if data.as_array().is_some() => edits.push(Edit::insert(data.place(), self.prefix)),
            _ => parts_of(data).try_for_each(|part| with_stack(|| self.quote_parts(part, edits)))?,
        }
        Some(())
    }
}

/// In order, with an insertion joined to the replacement that begins where it is.
fn merged(mut edits: Vec<Edit>) -> Vec<Edit> {
    edits.sort_by_key(|edit| edit.span);
    edits.dedup_by(|later, earlier| {
        let meets = earlier.span.start == later.span.start;
        if meets {
            *earlier = Edit::replace(later.span, format!("{}{}", earlier.text, later.text));
        }
        meets
    });
    edits
}
