//! Rows, blocks and brackets, as lists that remember their places.

use super::data::{NIL, end_with, list, parts, symbol};
use super::lexer::{Lexer, Mistake, Token};
use crate::value::{Array, Place, Value};

/// Brackets, blocks, colons and grains each count as a level.
const MAX_NESTING: usize = 1000;

/// The native stack that one level may need, and how much is added when there is less.
const STACK_MARGIN: usize = 64 << 10;
const STACK_GROWTH: usize = 1 << 20;

/// The list of the top-level forms of `text`. Adds what that took to `work`.
pub(super) fn read(text: &str, place: &dyn Fn(usize) -> Place, work: &mut usize) -> Result<Value, Mistake> {
    let mut lexer = Lexer::new(text);
    let (token, offset) = lexer.next()?;
    let mut reader = Reader { lexer, token, offset, place };
    let forms = reader.program();
    *work += reader.lexer.work + text.len();
    forms
}

struct Reader<'a> {
    lexer: Lexer<'a>,
    /// The first token that has not been used, which is at `offset`.
    token: Token<'a>,
    offset: usize,
    place: &'a dyn Fn(usize) -> Place,
}

/// The names and offsets of grains, outermost first.
type Grains = Vec<(&'static str, usize)>;

impl<'a> Reader<'a> {
    fn advance(&mut self) -> Result<Token<'a>, Mistake> {
        let (token, offset) = self.lexer.next()?;
        self.offset = offset;
        Ok(std::mem::replace(&mut self.token, token))
    }

    fn mistake(&self, why: &str, hint: &'static str) -> Mistake {
        Mistake::new(self.offset, why, hint)
    }

    fn check_depth(&self, depth: usize) -> Result<(), Mistake> {
        if depth <= MAX_NESTING {
            return Ok(());
        }
        let why = format!("this is nested too deeply: the limit is {MAX_NESTING} levels");
        Err(Mistake { is_limit: true, ..self.mistake(&why, "give the inner parts names with `let`") })
    }

    fn list_at(&self, offset: usize, mut items: Vec<Value>, tail: Value) -> Value {
        let end = parts(&tail).map_or(&tail, |(more, end)| {
            items.extend(more.iter().cloned());
            end
        });
        end_with(Array::from(items).with_place((self.place)(offset)), end.clone())
    }

    fn program(&mut self) -> Result<Value, Mistake> {
        let mut forms = Vec::new();
        if let Token::Line(column) = self.token {
            self.block(column, &mut forms, 0)?;
        }
        match self.token {
            Token::End => Ok(list(forms.into())),
            _ => Err(self.misaligned()),
        }
    }

    fn misaligned(&self) -> Mistake {
        self.mistake("this line starts in the column of no open block", "line it up with a line above it")
    }

    /// Reads the lines that start at `column`, and stops at one that starts further left.
    fn block(&mut self, column: usize, rows: &mut Vec<Value>, depth: usize) -> Result<(), Mistake> {
        while let Token::Line(next) = self.token
            && next >= column
        {
            if next > column {
                return Err(self.misaligned());
            }
            self.advance()?;
            rows.push(stacker::maybe_grow(STACK_MARGIN, STACK_GROWTH, || self.row(column, depth))?);
        }
        Ok(())
    }

    fn row(&mut self, column: usize, depth: usize) -> Result<Value, Mistake> {
        let grains = self.grains(depth)?;
        let (start, depth, mut items) = (self.offset, depth + grains.len(), Vec::new());
        self.items(&mut items, depth)?;
        while matches!(self.token, Token::Backslash) {
            let backslash = self.offset;
            self.advance()?;
            if !matches!(self.advance()?, Token::Line(_)) {
                let why = "`\\` must end its line, and another line must follow";
                return Err(Mistake::new(backslash, why, "remove it, or continue the row on the next line"));
            }
            self.items(&mut items, depth)?;
        }
        let tail = self.tail(depth)?;
        match self.token {
            Token::Line(next) if next > column && tail.is_none() => {
                self.block(next, &mut items, depth + 1)?
            }
            Token::Line(next) if next <= column => {}
            Token::End => {}
            Token::Close => return Err(self.mistake("this `]` closes nothing", "remove it, or add a `[`")),
            _ => return Err(self.after_tail()),
        }
        let row = match tail {
            None if items.len() == 1 => items.swap_remove(0),
            _ => self.list_at(start, items, tail.unwrap_or(NIL)),
        };
        Ok(self.sweeten(grains, row))
    }

    fn after_tail(&self) -> Mistake {
        self.mistake(
            "nothing may follow the tail of a list",
            "`.` takes one item, and ends its row or bracket",
        )
    }

    fn is_at_item(&self) -> bool {
        matches!(self.token, Token::Name(_) | Token::Constant(_) | Token::Grain(_) | Token::Open)
    }

    /// Reads one item or more.
    fn items(&mut self, items: &mut Vec<Value>, depth: usize) -> Result<(), Mistake> {
        loop {
            items.push(self.item(depth)?);
            if !self.is_at_item() {
                return Ok(());
            }
        }
    }

    fn tail(&mut self, depth: usize) -> Result<Option<Value>, Mistake> {
        if !matches!(self.token, Token::Dot) {
            return Ok(None);
        }
        self.pass_prefix("`.`")?;
        self.item(depth).map(Some)
    }

    /// Passes a mark that needs an item after it.
    fn pass_prefix(&mut self, name: &str) -> Result<(), Mistake> {
        let offset = self.offset;
        self.advance()?;
        match self.is_at_item() {
            true => Ok(()),
            false => Err(Mistake::new(
                offset,
                format!("{name} needs an item after it"),
                "add one, or remove the mark",
            )),
        }
    }

    fn grains(&mut self, depth: usize) -> Result<Grains, Mistake> {
        let mut grains = Vec::new();
        while let Token::Grain(name) = self.token {
            grains.push((name, self.offset));
            self.check_depth(depth + grains.len())?;
            self.pass_prefix("a grain")?;
        }
        Ok(grains)
    }

    fn sweeten(&self, grains: Grains, value: Value) -> Value {
        grains.into_iter().rfold(value, |inner, (name, offset)| {
            self.list_at(offset, vec![symbol(name, (self.place)(offset)), inner], NIL)
        })
    }

    fn item(&mut self, depth: usize) -> Result<Value, Mistake> {
        let (grains, mut heads) = (self.grains(depth)?, Vec::new());
        let last = loop {
            let (offset, term) = (self.offset, self.term(depth + grains.len() + heads.len())?);
            if !matches!(self.token, Token::Colon) {
                break term;
            }
            heads.push((offset, term));
            self.pass_prefix("`:`")?;
        };
        let item =
            heads.into_iter().rfold(last, |inner, (at, head)| self.list_at(at, vec![head, inner], NIL));
        Ok(self.sweeten(grains, item))
    }

    fn term(&mut self, depth: usize) -> Result<Value, Mistake> {
        self.check_depth(depth)?;
        let term = match &mut self.token {
            Token::Name(name) => symbol(name, (self.place)(self.offset)),
            Token::Constant(constant) => constant.take(),
            Token::Open => stacker::maybe_grow(STACK_MARGIN, STACK_GROWTH, || self.bracket(depth + 1))?,
            Token::Grain(_) => return Err(self.mistake("a grain may not follow `:`", "write `[f 'x]`")),
            Token::Close => return Err(self.mistake("this `]` closes nothing", "remove it, or add a `[`")),
            _ => {
                return Err(self.mistake("an item must come before this mark", "add one, or remove the mark"));
            }
        };
        self.advance()?;
        Ok(term)
    }

    /// Stops at the closing bracket.
    fn bracket(&mut self, depth: usize) -> Result<Value, Mistake> {
        self.check_depth(depth)?;
        let (start, mut items) = (self.offset, Vec::new());
        self.advance()?;
        if !matches!(self.token, Token::Close | Token::End) {
            self.items(&mut items, depth)?;
        }
        let tail = self.tail(depth)?;
        match self.token {
            Token::Close if items.is_empty() => Ok(NIL),
            Token::Close => Ok(self.list_at(start, items, tail.unwrap_or(NIL))),
            Token::End => Err(Mistake::new(start, "this `[` is never closed", "add a `]`")),
            Token::Backslash => {
                Err(self.mistake("`\\` cannot stand inside brackets", "remove it: they span lines"))
            }
            _ => Err(self.after_tail()),
        }
    }
}
