//! The quote and the `$` forms.

use super::Analyzer;
use super::concurrency::Race;
use super::functions::unquoted;
use crate::compile::evaluate::{EXPAND, LOOK_UP};
use crate::compile::pattern::parse;
use crate::compile::primitives::{self, CHECK_DYNAMIC};
use crate::compile::template;
use crate::compile::tree::{Arm, Kind, NodeId, plain_data};
use crate::value::{Error, ErrorKind, Value, preview};
use crate::vm::operators::count_arguments;

impl Analyzer<'_> {
    pub(super) fn special_form(&mut self, name: &str, arguments: &[Value]) -> Result<NodeId, Error> {
        let kind = match name {
            "" => Kind::Constant(plain_data(&exactly::<1>("quote", arguments)?[0])),
            "$closure" => {
                let [bindings, code, fields] = exactly(name, arguments)?;
                return self.closure(bindings, code, fields);
            }
            "$let" => {
                let [bindings, body] = exactly(name, arguments)?;
                return self.with_bindings(bindings, |this| this.expression(body));
            }
            "$thunk" => {
                let uses_before = self.argument_uses();
                let [body] = self.operands(name, arguments)?;
                return Ok(self.thunk(body, uses_before));
            }
            "$if" => self
                .operands(name, arguments)
                .map(|[test, then, otherwise]| Kind::If(test, then, otherwise))?,
            "$and" | "$or" if arguments.is_empty() => Kind::Constant((name == "$and").into()),
            "$and" | "$or" => Kind::FirstWithTruth(name == "$or", self.expressions(arguments)),
            "$seq" | "$do" | "$par" if arguments.is_empty() => Kind::Constant(Value::Null),
            "$seq" => Kind::Sequence(self.expressions(arguments)),
            "$do" | "$par" => {
                Kind::Concurrent { parts: self.concurrent_parts(arguments), waits: name == "$par" }
            }
            "$force" => self.operands(name, arguments).map(|[value]| Kind::Force(value))?,
            "$apply" => self.operands(name, arguments).map(|[callee, array]| Kind::Apply(callee, array))?,
            "$case" => self.case(arguments)?,
            "$choice" => self.choice(arguments),
            "$select" => self.race(arguments, Race::OperationsOnly)?,
            "$race" => self.race(arguments, Race::AnyBranch)?,
            "$let-exception-handler" => {
                self.operands(name, arguments).map(|[handler, body]| Kind::WithHandler(handler, body))?
            }
            "$let-dynamic" => {
                let [variable, value, body] = self.operands(name, arguments)?;
                Kind::WithDynamic(self.node(Kind::Native(&CHECK_DYNAMIC, vec![variable])), value, body)
            }
            "$eval" => {
                let [form] = self.operands(name, arguments)?;
                let scope = self.whole_scope();
                return Ok(self.evaluate(form, scope));
            }
            "$macroexpand" => {
                let [form] = self.operands(name, arguments)?;
                Kind::Native(&EXPAND, vec![form, self.whole_scope()])
            }
            "$context-get" => self.context_get(exactly(name, arguments)?)?,
            "$syntax-quote" => {
                let form = [name.into()].into_iter().chain(arguments.iter().cloned()).collect();
                return Ok(self.expression(&template::build(&form, self.environment.module(), self.world)?));
            }
            "$unquote" | "$unquote-splicing" => {
                let error =
                    ErrorKind::EvalFailed.because("`~` and `~@` mean something only inside a syntax quote");
                return Err(error.hint("begin the template with a backtick"));
            }
            "$clauses" => {
                return Err(ErrorKind::BadArgs.because("`$clauses` can only be the whole code of a function"));
            }
            _ => {
                let unknown = || {
                    ErrorKind::NoPrimitive
                        .because(format!("there is no primitive `{name}`"))
                        .with("name", name)
                };
                let native = primitives::find(name).ok_or_else(unknown)?;
                let arguments = self.expressions(arguments);
                return Ok(self.call_native(native, arguments));
            }
        };
        Ok(self.node(kind))
    }

    fn operands<const COUNT: usize>(
        &mut self,
        name: &str,
        arguments: &[Value],
    ) -> Result<[NodeId; COUNT], Error> {
        Ok(exactly::<COUNT>(name, arguments)?.each_ref().map(|form| self.expression(form)))
    }

    /// `subject`, then `'pattern body` any number of times.
    fn case(&mut self, arguments: &[Value]) -> Result<Kind, Error> {
        let Some((subject, arms)) = arguments.split_first().filter(|(_, arms)| arms.len().is_multiple_of(2))
        else {
            return Err(
                ErrorKind::BadArgs.because("`$case` takes a value, then patterns and bodies in pairs")
            );
        };
        let subject = self.expression(subject);
        let arms = arms.chunks(2).map(|arm| self.quoted_arm(&arm[0], &arm[1]));
        Ok(Kind::Case(subject, arms.collect::<Result<_, _>>()?))
    }

    pub(super) fn quoted_arm(&mut self, pattern: &Value, body: &Value) -> Result<Arm, Error> {
        Ok(self.arm(parse(&unquoted(pattern)?)?, body))
    }

    fn context_get(&mut self, [context, name]: &[Value; 2]) -> Result<Kind, Error> {
        // In parentheses a context written in quotes is read as a quoted form.
        let context = unquoted(context).unwrap_or_else(|_| context.clone());
        let Some(context) = context.as_str() else {
            let why = format!(
                "`context-get` expected the name of a context, unevaluated, found {}",
                preview(&context)
            );
            return Err(ErrorKind::BadArgs.because(why).hint("as in (context-get macro \"let\")"));
        };
        Ok(Kind::Native(&LOOK_UP, vec![self.constant(context), self.expression(name), self.whole_scope()]))
    }
}

fn exactly<'f, const COUNT: usize>(name: &str, arguments: &'f [Value]) -> Result<&'f [Value; COUNT], Error> {
    let why = || format!("`{name}` takes {}, but was given {}", count_arguments(COUNT), arguments.len());
    arguments.try_into().map_err(|_| ErrorKind::BadArgs.because(why()))
}
