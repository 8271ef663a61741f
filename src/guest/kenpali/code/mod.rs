//! Kenpali Code, the text syntax, read as Kenpali JSON. The key `type` of each node has the node's place.
//!
//! The grammar is an ordered choice with backtracking, and a bracket can begin up to three things. What
//! `expression` and `pattern` give at each token is remembered, so each reading of a bracket goes only over
//! its own level, and the whole takes linear time.

mod expectation;
mod grammar;
mod lexer;
mod slips;

use hashbrown::HashMap;

use self::expectation::{Expectation, Wanted};
use self::lexer::{Kind, Token};
use crate::compile::with_stack;
use crate::guest::json;
use crate::syntax::{Diagnostic, Source};
use crate::value::{Place, Text, Value};

/// Brackets and functions within each other.
const MAX_NESTING: usize = 1000;

const NESTING_HINT: &str = "give the inner parts names of their own";

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Rule {
    Expression,
    Pattern,
}

struct Parser<'a> {
    source: &'a Source,
    tokens: Vec<Token<'a>>,
    /// That of the next token.
    position: usize,
    /// The node that a rule gave at a position, and the position after it.
    known: HashMap<(Rule, usize), Option<(Value, usize)>>,
    farthest: Option<Expectation>,
    nesting: usize,
    /// Where the nesting passed its limit. From then on every rule fails.
    too_deep: Option<Place>,
}

pub(super) fn read(source: &Source) -> Result<Value, Diagnostic> {
    let (tokens, known) = (lexer::tokens(source.text()), HashMap::new());
    let mut parser =
        Parser { source, tokens, position: 0, known, farthest: None, nesting: 0, too_deep: None };
    let body = parser.attempt(Parser::body);
    if body.is_some() {
        parser.want(Wanted::End, None);
    }
    let program = body.filter(|_| matches!(parser.next().kind, Kind::End));
    match (program, parser.too_deep) {
        (_, Some(place)) => {
            let message = format!("brackets and functions are nested more than {MAX_NESTING} deep");
            Err(Diagnostic::new("SyntaxError", message).at(place).hint(NESTING_HINT))
        }
        (Some(program), _) => check_depth(&program).map(|()| program),
        (None, _) => Err(parser
            .farthest
            .expect("a rule that fails says what it wanted")
            .report(&parser.tokens, source)),
    }
}

/// Each step of a pipeline has the one before it inside, and the JSON must be such as can be read.
fn check_depth(program: &Value) -> Result<(), Diagnostic> {
    let mut waiting = vec![(program, 1, Place::NONE)];
    while let Some((value, depth, outer)) = waiting.pop() {
        let entries = || value.as_object().into_iter().flat_map(|node| node.iter());
        let place = entries().next().map_or(outer, |(key, _)| key.place());
        if depth > json::MAX_NESTING {
            let message = format!(
                "this pipeline is too long: as JSON it would be nested more than {} deep",
                json::MAX_NESTING
            );
            return Err(Diagnostic::new("SyntaxError", message).at(place).hint(NESTING_HINT));
        }
        let parts = value.as_array().into_iter().flat_map(|array| array.iter());
        let parts = parts.chain(entries().map(|(_, part)| part));
        let containers = parts.filter(|part| matches!(part, Value::Array(_) | Value::Object(_)));
        waiting.extend(containers.map(|part| (part, depth + 1, place)));
    }
    Ok(())
}

impl<'a> Parser<'a> {
    fn next(&self) -> &Token<'a> {
        &self.tokens[self.position]
    }

    fn place(&self) -> Place {
        self.source.place(self.next().offset)
    }

    fn eat(&mut self, mark: &str) -> bool {
        let is_next = matches!(self.next().kind, Kind::Mark) && self.next().text == mark;
        self.position += usize::from(is_next);
        is_next
    }

    /// Takes `mark`, or else notes that it was `wanted`.
    fn require(&mut self, mark: &str, wanted: Wanted, opening: Option<usize>) -> Option<()> {
        if self.eat(mark) {
            return Some(());
        }
        self.want(wanted, opening);
        None
    }

    fn word(&mut self) -> Option<Text> {
        let word = matches!(self.next().kind, Kind::Word).then(|| Text::from(self.next().text))?;
        let word = word.annotated(self.place(), None);
        self.position += 1;
        Some(word)
    }

    /// Notes that a reading fails at the next token.
    fn want(&mut self, wanted: Wanted, opening: Option<usize>) {
        let position = self.position;
        if self.farthest.is_none_or(|old| (position, old.wanted) > (old.position, wanted)) {
            self.farthest = Some(Expectation { position, wanted, opening });
        }
    }

    /// What `rule` gives. If that is nothing, it has taken no token.
    fn attempt<T>(&mut self, rule: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let start = self.position;
        let result = rule(self);
        if result.is_none() {
            self.position = start;
        }
        result
    }

    /// [`attempt`](Self::attempt), but only once at each position.
    fn remembered(&mut self, rule: Rule, parse: fn(&mut Self) -> Option<Value>) -> Option<Value> {
        let key = (rule, self.position);
        if self.nesting > MAX_NESTING {
            self.too_deep = self.too_deep.or(Some(self.place()));
        }
        if self.too_deep.is_some() {
            return None;
        } else if let Some(known) = self.known.get(&key) {
            let (node, end) = known.clone()?;
            self.position = end;
            return Some(node);
        }
        self.nesting += 1;
        let node = with_stack(|| self.attempt(parse));
        self.nesting -= 1;
        self.known.insert(key, node.clone().map(|node| (node, self.position)));
        node
    }
}
