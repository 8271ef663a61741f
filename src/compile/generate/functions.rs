//! Functions: how they take their arguments, and how closures are made of them.

use hashbrown::HashMap;
use indexmap::IndexSet;
use triomphe::Arc;

use super::assembler::{Assembler, Label};
use super::{Generator, Location, Origin, Position};
use crate::compile::pattern::Pattern;
use crate::compile::tree::{Arm, Body, Definition, FunctionId, Kind, NodeId, Tree, VariableId};
use crate::value::{Array, Place, Value};
use crate::vm::{Index, Instruction, Prototype, Register, Relation, Signature, Target, Title, operators};

/// Parameters with a register each. A clause with more takes them all from the array of arguments.
const MAX_PARAMETERS: usize = 256;

/// The prototype of the group's first member, and the variables that the group captures.
pub(super) fn generate_group(
    tree: &Tree,
    members: &[(VariableId, FunctionId)],
    place: Place,
    origin: &Origin,
) -> (Arc<Prototype>, IndexSet<VariableId>) {
    let mut captures: IndexSet<_> = tree[members[0].1].fields.into_iter().collect();
    let mut locations = HashMap::new();
    for (member, (variable, function)) in (0..).map(Index).zip(members) {
        locations
            .extend([*variable, tree[*function].own].map(|variable| (variable, Location::Member(member))));
    }
    let mut generated = Vec::new();
    for (member, &(_, function)) in (0..).map(Index).zip(members) {
        let checked_arguments = leading_arguments(tree, function);
        let signature = signature_of(tree, function, checked_arguments.len());
        let last = if signature.packs { signature.array_register() } else { signature.count_register() };
        let code = Assembler::new(last.plus(1), place);
        let mut generator = Generator {
            tree,
            origin,
            function,
            signature,
            member,
            code,
            locations,
            captures: &mut captures,
            checked_arguments,
        };
        generator.function_body();
        // The members' own variables are all different, so one table serves them all.
        locations = generator.locations;
        let (code, mut tables) = generator.code.finish(origin);
        tables.title = title_of(tree, function, place);
        generated.push(((code, tables), signature, tree[function].source.clone()));
    }

    let ((code, mut tables), signature, source) = generated.remove(0);
    let follower =
        |((code, tables), signature, source)| Arc::new(Prototype::new(code, signature, tables, source));
    tables.followers = generated.into_iter().map(follower).collect();
    tables.capture_names = captures.iter().map(|variable| tree.name_of(*variable).cloned()).collect();
    (Arc::new(Prototype::new(code, signature, tables, source)), captures)
}

/// Only the outermost code of a tree, and that of the library, has no `place`.
fn title_of(tree: &Tree, function: FunctionId, place: Place) -> Title {
    let is_written = place.is_known() && !matches!(tree[function].source, Value::Null);
    Title {
        name: tree[function].name.clone().or(is_written.then(|| "fn".into())),
        place: place.or(tree.place()),
    }
}

/// The `(position $args)` that the function binds to names before it does anything else, as `fn-` does.
fn leading_arguments(tree: &Tree, function: FunctionId) -> Vec<NodeId> {
    let Body::Expression(body) = tree[function].body else { return Vec::new() };
    let Kind::Let(definitions, _) = &tree[body].kind else { return Vec::new() };
    let argument = |definition: &Definition| match definition {
        Definition::Value(_, node) if matches!(tree[*node].kind, Kind::Argument(owner, _) if owner == function) => {
            Some(*node)
        }
        _ => None,
    };
    definitions.iter().filter_map(argument).take(MAX_PARAMETERS).collect()
}

/// The patterns of a clause for its parameters, and for the rest.
fn parameters_of(clause: &Arm) -> (&[Pattern], Option<&Pattern>) {
    match &clause.pattern {
        Pattern::Array { elements, rest } => (elements, rest.as_deref()),
        other => (&[], Some(other)),
    }
}

fn signature_of(tree: &Tree, function: FunctionId, checked_arguments: usize) -> Signature {
    let function = &tree[function];
    let clauses = if let Body::Clauses(clauses) = &function.body { clauses.as_slice() } else { &[] };
    let arities = || clauses.iter().map(|clause| parameters_of(clause).0.len());
    let parameters = arities().max().unwrap_or(0).min(MAX_PARAMETERS).max(function.argument_limit as usize);
    let packs = function.uses_arguments
        || clauses
            .iter()
            .map(parameters_of)
            .any(|(fixed, rest)| rest.is_some() || fixed.len() > MAX_PARAMETERS);
    let counts =
        function.argument_uses as usize > checked_arguments || arities().any(|arity| arity != parameters);
    Signature {
        parameters: parameters as u32,
        exact: if packs || counts { Signature::NEVER_EXACT } else { parameters as u32 },
        packs,
    }
}

impl Generator<'_> {
    /// Makes the first member of a group in a new register.
    pub(super) fn push_group(&mut self, members: &[(VariableId, FunctionId)]) -> Register {
        let (prototype, captures) = generate_group(self.tree, members, self.code.place, self.origin);
        let base = self.code.first_free();
        for variable in &captures {
            self.push_variable(*variable);
        }
        let child = self.code.child(prototype);
        self.code.emit(Instruction::Closure { base, count: captures.len() as u32, child });
        self.code.free_from(base.plus(1));
        base
    }

    fn function_body(&mut self) {
        let function = &self.tree[self.function];
        if self.signature.packs {
            self.locations.insert(function.arguments, Location::Register(self.signature.array_register()));
        }
        // Wrong arguments are the caller's mistake, so the code that reports them has no place.
        self.code.place = Place::NONE;
        match &function.body {
            Body::Expression(body) => {
                for node in self.checked_arguments.clone() {
                    if let Kind::Argument(_, position) = self.tree[node].kind {
                        self.require_argument(position, Register::new(position as usize + 1));
                    }
                }
                self.begin_exact_calls();
                self.expression(*body, Position::Tail);
            }
            Body::Clauses(clauses) => self.clauses(clauses),
        }
    }

    fn is_exact(&self) -> bool {
        self.signature.exact != Signature::NEVER_EXACT
    }

    /// From here on the number of arguments is known, so its register is free.
    fn begin_exact_calls(&mut self) {
        if self.is_exact() {
            self.code.free_from(self.signature.count_register());
            self.code.mark_exact_entry();
            self.defer_to_successor();
        }
    }

    /// A function calls itself without asking its slot, so it begins by checking that it has not been replaced.
    fn defer_to_successor(&mut self) {
        let tree = self.tree;
        let is_self_call = |kind: &Kind| matches!(kind, Kind::Call(callee, _) if self.is_home(*callee));
        let Some(home) = tree[self.function].home.clone().filter(|_| tree.kinds().any(is_self_call)) else {
            return;
        };
        let (link, mut current) = (self.code.link(Target::Slot(home)), Label::default());
        self.code.jump_to(&mut current, |offset| Instruction::JumpIfCurrent { link, offset });
        let (base, count) = (self.code.allocate(), self.signature.parameters);
        for from in (1..=count as usize).map(Register::new) {
            let to = self.code.allocate();
            self.code.emit(Instruction::Copy { to, from });
        }
        self.code.emit(Instruction::CallGlobal { tail: true, base, count, link });
        self.code.emit_return(base);
        self.code.free_from(base);
        self.code.place_label(current);
    }

    /// Whether `node` is the name of the running function, which can be reloaded.
    pub(super) fn is_home(&self, node: NodeId) -> bool {
        matches!(&self.tree[node].kind, Kind::Slot(slot) if self.tree[self.function].home.as_ref() == Some(slot))
    }

    fn unless_count(&mut self, relation: Relation, count: usize, otherwise: &mut Label) {
        let left = self.signature.count_register();
        self.code.jump_to(otherwise, |offset| Instruction::JumpUnlessInteger {
            relation,
            left,
            right: count as i32,
            offset,
        });
    }

    /// Throws if the argument was not given, and then leaves the handler's value in `stand_in`.
    fn require_argument(&mut self, position: u32, stand_in: Register) {
        let mut given = Label::default();
        self.unless_count(Relation::AtMost, position as usize, &mut given);
        let base = self.push_constant(i64::from(position));
        self.push_given_arguments(position);
        self.code.emit_native(&operators::NO_ARGUMENT, base);
        self.code.emit(Instruction::Move { to: stand_in, from: base });
        self.code.free_from(base);
        self.code.place_label(given);
    }

    /// The array of the arguments for an error, made of the first `parameters` registers if there is none.
    fn push_given_arguments(&mut self, parameters: u32) {
        let base = self.code.first_free();
        let mut push_copy = |from| {
            let to = self.code.allocate();
            self.code.emit(Instruction::Copy { to, from });
        };
        if self.signature.packs {
            return push_copy(self.signature.array_register());
        }
        // Only the first few, or a function of n parameters would have n² instructions for its errors.
        (1..=parameters.min(8) as usize).map(Register::new).for_each(&mut push_copy);
        push_copy(self.signature.count_register());
        self.code.emit_native(&operators::GIVEN_ARGUMENTS, base);
    }

    /// `(position $args)` of `function`, where the prologue has not checked it.
    pub(super) fn argument(&mut self, function: FunctionId, position: u32) {
        if function == self.function {
            let to = self.code.allocate();
            self.code.emit(Instruction::Copy { to, from: Register::new(position as usize + 1) });
            self.require_argument(position, to);
        } else {
            let from = self.push_variable(self.tree[function].arguments);
            self.code.emit(Instruction::Element {
                last_use: false,
                to: from,
                from,
                position: position as i32,
            });
        }
    }

    fn clauses(&mut self, clauses: &[Arm]) {
        if self.is_exact() {
            self.refuse_arguments(clauses, false);
            self.begin_exact_calls();
        }
        let first_free = self.code.first_free();
        for clause in clauses {
            let mut next = Label::default();
            self.match_parameters(clause, &mut next);
            self.expression(clause.body, Position::Tail);
            self.code.free_from(first_free);
            if !next.is_used() {
                return;
            }
            self.code.place_label(next);
        }
        self.refuse_arguments(clauses, self.is_exact());
    }

    fn match_parameters(&mut self, clause: &Arm, next: &mut Label) {
        let (fixed, rest) = parameters_of(clause);
        if fixed.len() > MAX_PARAMETERS {
            return self.match_pattern(&clause.pattern, self.signature.array_register(), clause, next);
        } else if !self.is_exact() && (rest.is_none() || !fixed.is_empty()) {
            self.unless_count(
                if rest.is_some() { Relation::AtLeast } else { Relation::Equal },
                fixed.len(),
                next,
            );
        }
        for (subject, pattern) in (1..).map(Register::new).zip(fixed) {
            self.match_pattern(pattern, subject, clause, next);
        }
        if let Some(rest) = rest {
            self.match_rest(rest, self.signature.array_register(), fixed.len(), clause, next);
        }
    }

    /// Works in the parameters' own registers, so that an error which seldom happens enlarges no frame.
    fn refuse_arguments(&mut self, clauses: &[Arm], is_exact: bool) {
        let arity = |clause| {
            let (fixed, rest) = parameters_of(clause);
            Value::from(vec![
                fixed.len().into(),
                if rest.is_some() { Value::Null } else { fixed.len().into() },
                fixed.last().is_some_and(Pattern::looks_like_call).into(),
            ])
        };
        let name = self.tree[self.function].name.as_ref().map(|name| Value::from(name.plain().clone()));
        let (base, first_free) = (Register::new(1), self.code.first_free());
        if self.signature.packs {
            self.code.emit(Instruction::Move { to: base, from: self.signature.array_register() });
        } else {
            if is_exact {
                self.code.load(self.signature.count_register(), i64::from(self.signature.parameters).into());
            }
            self.code.free_from(self.signature.count_register().plus(1));
            self.code.emit_native(&operators::GIVEN_ARGUMENTS, base);
        }
        self.code.free_from(base.plus(1));
        self.push_constant(clauses.iter().map(arity).collect::<Array>());
        self.push_constant(name.unwrap_or_default());
        self.code.emit_native(&operators::NO_CLAUSE, base);
        self.code.emit_return(base);
        self.code.free_from(first_free);
    }
}
