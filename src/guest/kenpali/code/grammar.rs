//! The rules, and the node that each gives. One that fails may have taken tokens, unless it says otherwise.

use super::expectation::Wanted;
use super::lexer::Kind;
use super::{Parser, Rule};
use crate::value::{Object, Place, Text, Value};

/// The parameter of a pipeline that has no start.
const PIPELINE_ARGUMENT: &str = "pipelineArg";

/// The parameters of a function, or the arguments of a call.
#[derive(Default)]
struct Lists {
    positional: Vec<Value>,
    named: Vec<Value>,
}

enum Part {
    Positional(Value),
    Named(Value),
}

fn node<'k>(kind: &str, place: Place, fields: impl IntoIterator<Item = (&'k str, Value)>) -> Value {
    let fields = fields.into_iter().map(|(key, value)| (key.into(), value));
    [(Text::from("type").annotated(place, None), kind.into())]
        .into_iter()
        .chain(fields)
        .collect::<Object>()
        .into()
}

fn pair(first: Value, second: Value) -> Value {
    vec![first, second].into()
}

fn name_node(name: Text) -> Value {
    node("name", name.place(), [("name", name.into())])
}

fn key_node(name: &Text) -> Value {
    node("literal", name.place(), [("value", name.plain().clone().into())])
}

fn index(place: Place, collection: Value, index: Value) -> Value {
    node("index", place, [("collection", collection), ("index", index)])
}

impl Lists {
    fn of(parts: Vec<Part>) -> Lists {
        let mut lists = Lists::default();
        for part in parts {
            match part {
                Part::Positional(node) => lists.positional.push(node),
                Part::Named(entry) => lists.named.push(entry),
            }
        }
        lists
    }

    /// Those that are not empty, under these keys.
    fn fields(self, keys: [&str; 2]) -> impl Iterator<Item = (&str, Value)> {
        let lists = keys.into_iter().zip([self.positional, self.named]);
        lists.filter(|(_, list)| !list.is_empty()).map(|(key, list)| (key, list.into()))
    }

    fn function(self, place: Place, body: Value) -> Value {
        node("function", place, self.fields(["posParams", "namedParams"]).chain([("body", body)]))
    }

    fn call(self, place: Place, callee: Value) -> Value {
        node("call", place, [("callee", callee)].into_iter().chain(self.fields(["posArgs", "namedArgs"])))
    }
}

impl Parser<'_> {
    pub(super) fn body(&mut self) -> Option<Value> {
        let place = self.place();
        let definitions = Vec::from_iter(std::iter::from_fn(|| self.attempt(Self::statement)));
        let result = self.expression()?;
        if definitions.is_empty() {
            return Some(result);
        }
        Some(node("block", place, [("defs", definitions.into()), ("result", result)]))
    }

    fn statement(&mut self) -> Option<Value> {
        let place = self.place();
        let pattern = self.attempt(|this| {
            let pattern = this.pattern()?;
            this.require("=", Wanted::Assignment, None).map(|()| pattern)
        });
        let value = self.expression()?;
        match pattern {
            Some(pattern) => self.require(";", Wanted::StatementEnd, None).map(|()| pair(pattern, value)),
            None => self.eat(";").then(|| pair(node("ignore", place, []), value)),
        }
    }

    /// Takes no token if it fails.
    fn expression(&mut self) -> Option<Value> {
        self.remembered(Rule::Expression, |this| {
            let place = this.place();
            if this.eat("$") {
                return Some(Lists::default().function(place, this.expression()?));
            }
            let found = this.attempt(Self::arrow_function).or_else(|| this.pipeline());
            if found.is_none() {
                this.want(Wanted::Expression, None);
            }
            found
        })
    }

    fn arrow_function(&mut self) -> Option<Value> {
        let place = self.place();
        let parameters = self.list(["(", ")"], Wanted::ParametersEnd, |this| {
            let field = this.attempt(|this| this.field(false));
            field.map(Part::Named).or_else(|| this.slot().map(Part::Positional))
        })?;
        self.require("=>", Wanted::Arrow, None)?;
        Some(Lists::of(parameters).function(place, self.expression()?))
    }

    /// Takes no token if it fails.
    fn pipeline(&mut self) -> Option<Value> {
        let (start, place) = (self.position, self.place());
        if let Some(operand) = self.attempt(Self::operand) {
            return Some(self.steps(operand, place));
        }
        let argument = name_node(Text::from(PIPELINE_ARGUMENT).annotated(place, None));
        let body = self.steps(argument.clone(), place);
        (self.position > start)
            .then(|| Lists { positional: vec![argument], named: Vec::new() }.function(place, body))
    }

    /// `subject`, which is at `place`, after all the steps that come next.
    fn steps(&mut self, mut subject: Value, mut place: Place) -> Value {
        while let Some(next) = self.attempt(|this| this.step(&subject, place)) {
            (subject, place) = (next, self.place());
        }
        subject
    }

    /// A call of `subject` is at `place`.
    fn step(&mut self, subject: &Value, place: Place) -> Option<Value> {
        let mark = self.place();
        if self.eat("|") {
            let (place, callee) = (self.place(), self.required_operand()?);
            let mut arguments = self.attempt(Self::arguments).unwrap_or_default();
            arguments.positional.insert(0, subject.clone());
            Some(arguments.call(place, callee))
        } else if self.eat("|.") {
            self.property(subject)
        } else if self.eat("@") {
            Some(index(mark, subject.clone(), self.required_operand()?))
        } else if self.eat("!") {
            Some(node("catch", mark, [("expression", subject.clone())]))
        } else {
            Some(self.arguments()?.call(place, subject.clone()))
        }
    }

    fn arguments(&mut self) -> Option<Lists> {
        let arguments = self.list(["(", ")"], Wanted::ArgumentsEnd, |this| {
            let member = this.attempt(|this| this.member(false));
            member.map(Part::Named).or_else(|| this.item().map(Part::Positional))
        });
        arguments.map(Lists::of)
    }

    fn required_operand(&mut self) -> Option<Value> {
        let operand = self.attempt(Self::operand);
        if operand.is_none() {
            self.want(Wanted::Operand, None);
        }
        operand
    }

    fn operand(&mut self) -> Option<Value> {
        let mut operand = self.primary()?;
        while self.eat(".") {
            operand = self.property(&operand)?;
        }
        Some(operand)
    }

    /// What comes after a dot.
    fn property(&mut self, subject: &Value) -> Option<Value> {
        if !matches!(self.next().kind, Kind::Word) {
            self.want(Wanted::Name, None);
        }
        let (name, _) = self.name()?;
        Some(index(name.place(), subject.clone(), key_node(&name)))
    }

    fn primary(&mut self) -> Option<Value> {
        let (start, place) = (self.position, self.place());
        match (&self.next().kind, self.next().text) {
            (Kind::Literal(value), _) => {
                let literal = node("literal", place, [("value", value.clone())]);
                self.position += 1;
                Some(literal)
            }
            (Kind::Mark, "(") => {
                self.position += 1;
                let body = self.body()?;
                self.require(")", Wanted::GroupEnd, Some(start)).map(|()| body)
            }
            (Kind::Mark, "[") => {
                let elements = self.list(["[", "]"], Wanted::ArrayEnd, Self::item)?;
                Some(node("array", place, [("elements", elements.into())]))
            }
            (Kind::Mark, "{") => {
                let entries = self.list(["{", "}"], Wanted::ObjectEnd, |this| this.member(true))?;
                Some(node("object", place, [("entries", entries.into())]))
            }
            _ => {
                let (name, module) = self.name()?;
                let from = module.map(|module| ("from", module.into()));
                Some(node("name", place, [("name", name.into())].into_iter().chain(from)))
            }
        }
    }

    /// A name, and its module if it has one.
    fn name(&mut self) -> Option<(Text, Option<Text>)> {
        let first = self.word()?;
        if !self.eat("/") {
            return Some((first, None));
        }
        let second = self.word();
        if second.is_none() {
            self.want(Wanted::Name, None);
        }
        Some((second?, Some(first)))
    }

    /// Items between brackets, with commas between them, and perhaps one after the last.
    fn list<T>(
        &mut self,
        [opener, closer]: [&str; 2],
        end: Wanted,
        item: impl Fn(&mut Self) -> Option<T>,
    ) -> Option<Vec<T>> {
        let (opening, mut items) = (self.position, Vec::new());
        self.eat(opener).then_some(())?;
        while let Some(found) = self.attempt(&item) {
            items.push(found);
            if !self.eat(",") {
                break;
            }
        }
        self.require(closer, end, Some(opening)).map(|()| items)
    }

    fn item(&mut self) -> Option<Value> {
        let place = self.place();
        if self.eat("*") {
            Some(node("spread", place, [("value", self.expression()?)]))
        } else {
            self.expression()
        }
    }

    /// A key and its colon, and the key again if it is a bare name. Only `in_braces` must a colon come.
    fn key(&mut self, in_braces: bool) -> Option<(Value, Option<Text>)> {
        let bare = self.attempt(|this| this.name().filter(|_| this.eat(":")));
        if let Some((name, _)) = bare {
            return Some((key_node(&name), Some(name)));
        }
        let key = self.expression()?;
        let colon =
            if in_braces { self.require(":", Wanted::Colon, None) } else { self.eat(":").then_some(()) };
        colon.map(|()| (key, None))
    }

    fn member(&mut self, in_braces: bool) -> Option<Value> {
        let place = self.place();
        if self.eat("**") {
            return Some(pair(node("spread", place, []), self.expression()?));
        }
        let (key, name) = self.key(in_braces)?;
        Some(pair(key, self.expression().or_else(|| name.map(name_node))?))
    }

    /// Takes no token if it fails.
    fn pattern(&mut self) -> Option<Value> {
        self.remembered(Rule::Pattern, |this| {
            let place = this.place();
            match (&this.next().kind, this.next().text) {
                (Kind::Word, _) => this.name().map(|(name, _)| name_node(name)),
                (Kind::Mark, "[") => {
                    let names = this.list(["[", "]"], Wanted::ArrayEnd, Self::slot)?;
                    Some(node("arrayPattern", place, [("names", names.into())]))
                }
                (Kind::Mark, "{") => {
                    let entries = this.list(["{", "}"], Wanted::ObjectEnd, |this| this.field(true))?;
                    Some(node("objectPattern", place, [("entries", entries.into())]))
                }
                _ => {
                    this.want(Wanted::Pattern, None);
                    None
                }
            }
        })
    }

    fn slot(&mut self) -> Option<Value> {
        let place = self.place();
        if self.eat("*") {
            return Some(node("rest", place, [("name", self.pattern()?)]));
        }
        let pattern = self.pattern()?;
        self.with_default(pattern, place)
    }

    fn field(&mut self, in_braces: bool) -> Option<Value> {
        let place = self.place();
        if self.eat("**") {
            return Some(pair(node("rest", place, []), self.pattern()?));
        }
        let (key, name) = self.key(in_braces)?;
        let pattern = self.pattern().or_else(|| name.map(name_node))?;
        Some(pair(key, self.with_default(pattern, place)?))
    }

    fn with_default(&mut self, pattern: Value, place: Place) -> Option<Value> {
        if !self.eat("=") {
            return Some(pattern);
        }
        Some(node("optional", place, [("name", pattern), ("defaultValue", self.expression()?)]))
    }
}
