//! The warning for a name that is not bound, with what may have been meant.

use std::sync::atomic::Ordering::Relaxed;

use super::machine::{Outcome, Step};
use super::prelude;
use super::syntax::{Item, Kind, NodeId};
use crate::compile::names::nearest;
use crate::value::Text;

/// A search goes through every name in scope, and a loop may meet an unbound name on each turn.
const SEARCHES_PER_RUN: usize = 100;

impl Step<'_> {
    #[cold]
    pub(super) fn unbound(&mut self, node: NodeId, name: &str) -> Outcome {
        let advice = advice_for(name).map(String::from).or_else(|| {
            let meant = usual_meaning(name).map(String::from).or_else(|| self.near_name(node, name))?;
            Some(format!("did you mean `{meant}`?"))
        });
        self.fail(match advice {
            Some(advice) => format!("`{name}` is not bound: {advice}"),
            None => format!("`{name}` is not bound"),
        })
    }

    fn near_name(&mut self, node: NodeId, name: &str) -> Option<String> {
        if self.run.unbound_names.fetch_add(1, Relaxed) >= SEARCHES_PER_RUN {
            return None;
        }
        let (program, mut names) = (self.program, Vec::<Text>::new());
        let around = |inner: &NodeId| program.enclosing.get(inner).copied();
        for scope in std::iter::successors(around(&node), around) {
            match &program[scope].kind {
                Kind::Block(bindings, _) => names.extend(bindings.iter().filter_map(Item::name).cloned()),
                Kind::Function(literal) => {
                    names.extend(literal.parameters.iter().map(|parameter| parameter.name.clone()))
                }
                _ => {}
            }
        }
        let globals = self.run.globals.names(self.context);
        names.extend(globals.into_iter().filter(|global| self.definition(global).is_some()));
        self.context.charge_for(8 * names.len());
        let known = names.iter().map(Text::as_str).chain(prelude::names()).chain(["true", "false"]);
        nearest(name, known.filter(|known| *known != name)).map(String::from)
    }
}

/// For what earlier dialects, and the Lisps that they follow, write otherwise.
fn advice_for(name: &str) -> Option<&'static str> {
    Some(match name {
        "if" | "cond" | "case" | "when" => "write (? test true this _ that)",
        "defn" | "defun" | "define" | "defvar" => {
            "this is the typed dialect of Glisp, so write (def \"f\" (=> (n: number): number (* n n)))"
        }
        "fn" | "lambda" => "this is the typed dialect of Glisp, so write (=> (n: number): number (* n n))",
        "let" | "do" => "this is the typed dialect of Glisp, so write {name = value body}",
        "nil" | "null" => "the empty value is ()",
        "nth" | "get" => "call the vector or the record, as in (xs 0), or write xs.0",
        "list" | "vector" | "vec" | "vec2" => "a vector is written [a b]",
        "circle" | "rect" | "ellipse" | "line" | "polygon" | "path" | "style" | "fill" | "stroke"
        | "background" | "transform" | "translate" | "rotate" => {
            "this is the typed dialect of Glisp, which has none of the design tool's drawing functions"
        }
        _ => return None,
    })
}

/// The function of the prelude that does what `name` does in other languages.
fn usual_meaning(name: &str) -> Option<&'static str> {
    Some(match name {
        "println" | "prn" => "print",
        "len" | "length" => "size",
        "str" => "show",
        "fold" => "reduce",
        "append" => "concat",
        "vals" => "values",
        _ => return None,
    })
}
