//! Text to nodes. A bracket with `%` in it becomes a function here.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::scanner::{Read, Scanner, error, is_identifier};
use super::syntax::{CellId, Form, Item, Kind, Label, Literal, Node, NodeId, Parameter, Program};
use super::types::Simple;
use super::{MAX_NESTING, with_stack};
use crate::syntax::Source;
use crate::value::{Place, Text, Value};

struct Reader<'a> {
    scanner: Scanner<'a>,
    program: Program,
    nesting: usize,
    /// The backticks around this point, less the tildes. Only where there is none is the text code.
    quotes: usize,
    /// A `%` that belongs to the innermost bracket of code.
    placeholder: Option<Place>,
}

/// An entry of a list of parameters, or without a type of generic ones.
struct Entry {
    parameter: Parameter,
    annotation: Option<NodeId>,
    place: Place,
}

pub(super) fn read(source: &Arc<Source>) -> Read<Program> {
    let (nodes, expressions, named) = (Vec::new(), Vec::new(), HashMap::new());
    let program =
        Program { source: source.clone(), nodes, expressions, named, enclosing: HashMap::new(), cells: 0 };
    let mut reader =
        Reader { scanner: Scanner::new(source), program, nesting: 0, quotes: 0, placeholder: None };
    loop {
        reader.scanner.skip_space();
        if reader.scanner.peek().is_none() {
            return Ok(reader.program);
        }
        let expression = reader.expression()?;
        reader.scanner.expect_boundary()?;
        if let Some(place) = reader.placeholder {
            return Err(
                error(place, "`%` has no bracket to make a function of").hint("write it as in (* 2 %)")
            );
        }
        reader.program.expressions.push(expression);
    }
}

impl Reader<'_> {
    fn add(&mut self, kind: Kind, place: Place) -> NodeId {
        let id = NodeId(self.program.nodes.len() as u32);
        if let Kind::Call(_, items) | Kind::Record(items) | Kind::Block(items, _) = &kind {
            let named = items.iter().filter_map(|item| Some(((id, item.name()?.clone()), item.node)));
            self.program.named.extend(named);
        }
        self.program.nodes.push(Node { kind, place, cell: None });
        id
    }

    fn add_function(&mut self, literal: Literal, place: Place) -> NodeId {
        let parameters = literal.parameters.clone();
        let function = self.add(Kind::Function(Box::new(literal)), place);
        for (parameter, cell) in parameters.iter().zip(0..) {
            let id = NodeId(self.program.nodes.len() as u32);
            self.program.nodes.push(Node { kind: Kind::Parameter, place, cell: Some(CellId(cell)) });
            self.program.named.insert((function, parameter.name.clone()), id);
        }
        function
    }

    fn expression(&mut self) -> Read<NodeId> {
        if self.nesting == MAX_NESTING {
            let message = format!("forms are nested more than {MAX_NESTING} deep");
            return Err(error(self.scanner.place(), message).hint("give the inner parts names"));
        }
        self.nesting += 1;
        let expression = with_stack(|| self.prefixed());
        self.nesting -= 1;
        expression
    }

    fn prefixed(&mut self) -> Read<NodeId> {
        let (place, quotes) = (self.scanner.place(), self.quotes);
        let kind = if self.scanner.eat("`") {
            self.quotes += 1;
            Kind::Quote(self.expression()?)
        } else if self.scanner.eat("~") {
            self.quotes = quotes.checked_sub(1).ok_or_else(|| {
                error(place, "`~` is outside a quasiquote").hint("put a backtick before the form around it")
            })?;
            Kind::Unquote(self.expression()?)
        } else if self.scanner.eat("^") {
            self.metadata()?
        } else {
            let (target, mut keys) = (self.primary()?, Vec::new());
            while self.scanner.eat(".") {
                keys.push(self.scanner.key()?);
            }
            if keys.is_empty() {
                return Ok(target);
            }
            Kind::Access(target, keys)
        };
        self.quotes = quotes;
        Ok(self.add(kind, place))
    }

    fn metadata(&mut self) -> Read<Kind> {
        let place = self.scanner.place();
        if self.scanner.peek() != Some('{') {
            return Err(self.scanner.unexpected("a record directly after `^`"));
        }
        let record = self.primary()?;
        if !matches!(self.program[record].kind, Kind::Record(_)) {
            return Err(error(place, "metadata must be a record").hint("write it as in ^{default: 1} number"));
        }
        self.scanner.expect_boundary()?;
        self.scanner.skip_space();
        if self.scanner.peek() == Some('^') {
            return Err(
                error(self.scanner.place(), "metadata does not stack").hint("put all its fields in one ^{…}")
            );
        }
        Ok(Kind::Metadata { record, target: self.expression()? })
    }

    fn primary(&mut self) -> Read<NodeId> {
        let (place, rest) = (self.scanner.place(), self.scanner.rest());
        let kind = match self.scanner.peek() {
            Some('(' | '[' | '{') => return self.bracket(),
            Some('"') => Kind::Constant(self.scanner.string()?),
            _ if self.scanner.is_at_number() => Kind::Constant(self.scanner.number()?),
            _ if rest.starts_with("...") => return Err(misplaced_spread(place)),
            _ if rest.starts_with("./") || rest.starts_with("../") => Kind::Path(self.scanner.path()?.into()),
            _ if self.scanner.eat("/") => Kind::Name("/".into()),
            _ if ["?", "@", "=>"].iter().any(|head| rest.starts_with(head)) => {
                return Err(misplaced_head(place));
            }
            Some(':') => {
                let hint = "this is the typed dialect of Glisp, which has no `:keywords`: write {key: value}";
                return Err(self.scanner.unexpected("an expression").hint(hint));
            }
            _ => match self.scanner.word() {
                "" => return Err(self.scanner.unexpected("an expression")),
                "|>" => return Err(misplaced_head(place)),
                "true" => Kind::Constant(true.into()),
                "false" => Kind::Constant(false.into()),
                "_" => Kind::Constant(Simple::Top.into()),
                "!" => Kind::Constant(Simple::Bottom.into()),
                name => {
                    if name == "%" && self.quotes == 0 {
                        self.placeholder = Some(place);
                    }
                    Kind::Name(name.into())
                }
            },
        };
        Ok(self.add(kind, place))
    }

    fn bracket(&mut self) -> Read<NodeId> {
        let place = self.scanner.place();
        let outer = (self.quotes == 0).then(|| self.placeholder.take());
        let node = if self.scanner.eat("(") {
            self.parentheses(place)?
        } else if self.scanner.eat("[") {
            let items = self.items(Vec::new(), place, "]", |reader| reader.item(&[]))?;
            self.add(Kind::Vector(items), place)
        } else {
            self.scanner.eat("{");
            self.braces(place)?
        };
        if outer.and_then(|outer| std::mem::replace(&mut self.placeholder, outer)).is_none() {
            return Ok(node);
        }
        let top = self.add(Kind::Constant(Simple::Top.into()), place);
        let parameters = [Parameter { name: "%".into(), is_optional: false, is_variadic: false }].into();
        let (generics, types) = (Vec::new(), vec![top, top]);
        let literal = Literal { generics, parameters, types, body: Some(node), is_partial: true, cells: 0 };
        Ok(self.add_function(literal, place))
    }

    /// Adds to `items` all that come before the closing bracket.
    fn items<T>(
        &mut self,
        mut items: Vec<T>,
        opening: Place,
        closing: &str,
        mut item: impl FnMut(&mut Self) -> Read<T>,
    ) -> Read<Vec<T>> {
        loop {
            self.scanner.skip_space();
            match self.scanner.peek() {
                _ if self.scanner.eat(closing) => return Ok(items),
                None => {
                    return Err(error(opening, "this bracket is never closed")
                        .hint(format!("end it with `{closing}`")));
                }
                Some(')' | ']' | '}') => {
                    return Err(self
                        .scanner
                        .unexpected(&format!("`{closing}`"))
                        .related(opening, "to close this"));
                }
                Some(_) => items.push(item(self)?),
            }
            self.scanner.expect_boundary()?;
        }
    }

    /// An item, which may have a name before one of `signs`. Gives that sign too.
    fn signed_item(&mut self, signs: &[&'static str]) -> Read<(Item, Option<&'static str>)> {
        let (place, mut ahead) = (self.scanner.place(), self.scanner);
        let (name, is_optional) = (ahead.word(), ahead.eat("?"));
        ahead.skip_space();
        let is_named = !name.is_empty() && !ahead.rest().starts_with("==");
        let sign =
            signs.iter().copied().find(|sign| is_named && (!is_optional || *sign == ":") && ahead.eat(sign));
        let label = if sign.is_some() {
            ahead.skip_space();
            self.scanner = ahead;
            Label::Named { name: identifier(name, place)?, is_optional, is_repeat: false }
        } else if self.scanner.eat("...") {
            Label::Spread
        } else {
            Label::Plain
        };
        let item = Item { label, node: self.expression()?, place };
        self.refuse_quoted_key(&item, signs)?;
        Ok((item, sign))
    }

    /// Fails if `item` is a string, and one of `signs` comes next.
    fn refuse_quoted_key(&self, item: &Item, signs: &[&str]) -> Read<()> {
        let (Kind::Constant(constant), Label::Plain) = (&self.program[item.node].kind, &item.label) else {
            return Ok(());
        };
        let mut ahead = self.scanner;
        ahead.skip_space();
        let sign =
            signs.iter().find(|sign| ahead.rest().starts_with(**sign) && !ahead.rest().starts_with("=="));
        let Some((key, sign)) = constant.as_str().zip(sign) else { return Ok(()) };
        Err(error(item.place, "keys are bare names, without quotes").hint(match is_identifier(key) {
            true => format!("write `{key}{sign} …`"),
            false => {
                "choose a name of letters, digits, `-` and `_`, which does not start with a digit".into()
            }
        }))
    }

    fn item(&mut self, signs: &[&'static str]) -> Read<Item> {
        Ok(self.signed_item(signs)?.0)
    }

    fn braces(&mut self, place: Place) -> Read<NodeId> {
        let entries = self.items(Vec::new(), place, "}", |reader| reader.signed_item(&[":", "="]))?;
        let is_field = |(item, sign): &(Item, Option<&str>)| item.is_spread() || *sign == Some(":");
        let is_record = entries.first().is_none_or(is_field);
        if let Some((item, _)) = entries.iter().find(|entry| is_field(entry) != is_record) {
            return Err(error(item.place, "these braces mix a record and a let-block").hint(
                "a record has `name: value` and spreads; a let-block has `name = value` and one expression",
            ));
        }
        let mut items: Vec<Item> = entries.into_iter().map(|(item, _)| item).collect();
        let body = items.pop_if(|last| last.is_plain()).map(|body| body.node);
        let mut seen = HashSet::new();
        for item in &mut items {
            match &mut item.label {
                Label::Named { name, is_repeat, .. } => *is_repeat = !seen.insert(name.clone()),
                Label::Spread => seen = HashSet::new(),
                Label::Plain => {
                    return Err(error(item.place, "a let-block has only one expression, at its end")
                        .hint("bind this one with `name = …`"));
                }
            }
        }
        Ok(self.add(if is_record { Kind::Record(items) } else { Kind::Block(items, body) }, place))
    }

    fn parentheses(&mut self, place: Place) -> Read<NodeId> {
        self.scanner.skip_space();
        if self.scanner.eat("=>") {
            return self.function(place);
        }
        let (head, mut items) = (self.scanner.place(), Vec::new());
        let form = FORMS.iter().find(|(word, ..)| {
            let mut ahead = self.scanner;
            ahead.eat(word) && ahead.is_at_boundary()
        });
        if let Some((word, ..)) = form {
            self.scanner.eat(word);
            items.push(Item {
                label: Label::Plain,
                node: self.add(Kind::Name((*word).into()), head),
                place: head,
            });
        }
        let items = self.items(items, place, ")", |reader| reader.item(&["="]))?;
        let Some(first) = items.first() else { return Ok(self.add(Kind::Constant(Value::Null), place)) };
        if first.name().is_some() || first.is_spread() && self.quotes == 0 {
            return Err(
                error(head, "a call starts with what it calls").hint("write it as in (f ...xs name=1)")
            );
        }
        if let Some(item) =
            items.iter().skip_while(|item| item.name().is_none()).find(|item| item.name().is_none())
        {
            return Err(error(item.place, "a positional argument comes after a keyword")
                .hint("put the keywords last"));
        }
        // What a splice will add to a quoted form is not known yet.
        let is_open = self.quotes > 0 && items.iter().any(Item::is_spread);
        if let Some((word, form, usage)) = form
            && !is_open
            && !(items.iter().all(Item::is_plain) && takes(*form, items.len() - 1))
        {
            return Err(error(place, format!("these are not the operands that `{word}` takes"))
                .hint(format!("write ({word} {usage}), with no spread or keyword")));
        }
        Ok(self.add(Kind::Call(form.map(|(_, form, _)| *form), items), place))
    }

    fn function(&mut self, place: Place) -> Read<NodeId> {
        let (mut entries, mut generics) = (self.entries()?, Vec::new());
        let is_bare = |Entry { parameter, annotation, .. }: &Entry| {
            annotation.is_none() && !parameter.is_optional && !parameter.is_variadic
        };
        let mut ahead = self.scanner;
        ahead.skip_space();
        if ahead.peek() == Some('(') && entries.iter().all(is_bare) {
            let is_typed = begins_with_type(ahead);
            let parameters = self.entries();
            ahead = self.scanner;
            ahead.skip_space();
            // With no type in it or after it, the second bracket was meant as the body.
            if !is_typed && (parameters.is_err() || ahead.peek() != Some(':')) {
                return Err(untyped(&entries[0]));
            }
            generics = entries.into_iter().map(|entry| entry.parameter.name).collect();
            entries = parameters?;
        }
        let mut types = Vec::new();
        for (position, entry) in entries.iter().enumerate() {
            if entry.parameter.is_variadic && position + 1 < entries.len() {
                return Err(
                    error(entry.place, "a variadic parameter must be the last").hint("move it to the end")
                );
            }
            types.push(entry.annotation.ok_or_else(|| untyped(entry))?);
        }
        let end = self.scanner.place();
        types.push(self.annotation()?.ok_or_else(|| {
            error(end, "a function needs the type of its result, and this one has none")
                .hint(format!("put `: number` after the parameters, or `: _` for anything; {SIGNATURE}"))
        })?);
        self.scanner.expect_boundary()?;
        let bodies = self.items(Vec::new(), place, ")", Self::expression)?;
        if let Some(surplus) = bodies.get(1) {
            return Err(error(self.program[*surplus].place, "a function has only one body").hint(SIGNATURE));
        }
        let (parameters, body) =
            (entries.into_iter().map(|entry| entry.parameter).collect(), bodies.first().copied());
        Ok(self
            .add_function(Literal { generics, parameters, types, body, is_partial: false, cells: 0 }, place))
    }

    fn entries(&mut self) -> Read<Vec<Entry>> {
        self.scanner.expect_boundary()?;
        self.scanner.skip_space();
        let opening = self.scanner.place();
        if !self.scanner.eat("(") {
            return Err(self.scanner.unexpected("a list of parameters").hint(SIGNATURE));
        }
        let entries = self.items(Vec::new(), opening, ")", |reader| {
            let (place, is_variadic) = (reader.scanner.place(), reader.scanner.eat("..."));
            let name = match reader.scanner.word() {
                "" => return Err(reader.scanner.unexpected("the name of a parameter").hint(SIGNATURE)),
                word => identifier(word, place)?,
            };
            let parameter = Parameter { name, is_optional: reader.scanner.eat("?"), is_variadic };
            Ok(Entry { parameter, annotation: reader.annotation()?, place })
        })?;
        if entries.is_empty() {
            return Err(
                error(opening, "a function needs a parameter").hint("use its body, or take (tick: unit)")
            );
        }
        Ok(entries)
    }

    /// The type after `:`, if that is next.
    fn annotation(&mut self) -> Read<Option<NodeId>> {
        let mut ahead = self.scanner;
        ahead.skip_space();
        if !ahead.eat(":") {
            return Ok(None);
        }
        ahead.skip_space();
        self.scanner = ahead;
        let outer = self.placeholder.take();
        let annotation = self.expression()?;
        let is_placeholder = match &self.program[annotation].kind {
            Kind::Function(literal) => literal.is_partial,
            Kind::Name(name) => name.as_str() == "%",
            _ => false,
        };
        if std::mem::replace(&mut self.placeholder, outer).is_some() || is_placeholder {
            return Err(
                error(ahead.place(), "`%` cannot stand in a type").hint("the type of anything is `_`")
            );
        }
        Ok(Some(annotation))
    }
}

const SIGNATURE: &str = "a function is written as in (=> (n: number): number (* n n))";

/// Each special form with its head and its operands.
const FORMS: [(&str, Form, &str); 5] = [
    ("?", Form::Match, "value pattern result pattern result …"),
    ("|>", Form::Pipe, "value step step …"),
    ("@", Form::Coerce, "type value"),
    ("def", Form::Define, "\"name\" expression"),
    ("undef", Form::Undefine, "\"name\""),
];

fn takes(form: Form, operands: usize) -> bool {
    match form {
        Form::Match => operands % 2 == 1,
        Form::Pipe => operands >= 1,
        Form::Coerce | Form::Define => operands == 2,
        Form::Undefine => operands == 1,
    }
}

fn identifier(word: &str, place: Place) -> Read<Text> {
    if is_identifier(word) {
        return Ok(word.into());
    }
    Err(error(place, format!("`{word}` cannot be a name"))
        .hint("a name does not start with a digit, and is not `_`, `!`, `%`, `|>`, `true` or `false`"))
}

/// Whether the bracket that is next begins as `(name:` does.
fn begins_with_type(mut ahead: Scanner) -> bool {
    ahead.eat("(");
    ahead.skip_space();
    ahead.eat("...");
    ahead.word();
    ahead.eat("?");
    ahead.skip_space();
    ahead.eat(":")
}

fn untyped(entry: &Entry) -> crate::syntax::Diagnostic {
    let name = entry.parameter.name.as_str();
    error(entry.place, format!("a parameter needs a type, and `{name}` has none"))
        .hint(format!("write `{name}: number`, or `{name}: _` for anything; {SIGNATURE}"))
}

fn misplaced_spread(place: Place) -> crate::syntax::Diagnostic {
    error(place, "a spread cannot stand here").hint("it goes directly in a call, a vector or a record")
}

fn misplaced_head(place: Place) -> crate::syntax::Diagnostic {
    error(place, "this can only be the head of a form").hint("put `(` before it and a space after it")
}
