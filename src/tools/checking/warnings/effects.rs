//! What each node may do, itself or through the functions that it mentions.

use std::ops::BitOr;

use hashbrown::HashMap;

use super::code::{Code, Meaning, NodeId, Origin, Shape};
use super::loops::Loops;

/// A set.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Effect(u16);

impl Effect {
    pub(super) const SLEEPS: Effect = Effect(1);
    /// It waits for a message, or for ever.
    pub(super) const RECEIVES: Effect = Effect(1 << 1);
    pub(super) const SENDS: Effect = Effect(1 << 2);
    pub(super) const CLOSES: Effect = Effect(1 << 3);
    /// To the console or to the log.
    pub(super) const PRINTS: Effect = Effect(1 << 4);
    pub(super) const OTHER: Effect = Effect(1 << 5);
    /// It calls a function, or has a form, that cannot be seen.
    pub(super) const UNKNOWN: Effect = Effect(1 << 6);
    /// It mentions `never` or a loop with no way out, and so may be meant not to end.
    pub(super) const STAYS: Effect = Effect(1 << 7);
    /// It waits for a process or for a supervisor, which may run as long as the program does.
    pub(super) const OVERSEES: Effect = Effect(1 << 8);
    const THROWS: Effect = Effect(1 << 9);
    const LOOPS: Effect = Effect(1 << 10);
    const READS_REF: Effect = Effect(1 << 11);
    const WRITES_FILE: Effect = Effect(1 << 12);
    /// [`Effects::at`] leaves these out, and each has a method of its own.
    const DETAILS: Effect = Effect(Self::THROWS.0 | Self::LOOPS.0 | Self::READS_REF.0 | Self::WRITES_FILE.0);
    pub(super) const NONE: Effect = Effect(0);

    fn of_library(name: &str) -> Effect {
        match name {
            "sleep" => Effect::SLEEPS,
            "recv!" | "next!" | "take!" | "collect!" | "collect-entries!" | "collect-string!" | "reduce!"
            | "for-each!" | "count!" | "all?!" | "any?!" | "none?!" | "jaspr.crypto.hash!" => {
                Effect::RECEIVES
            }
            "never" => Effect::RECEIVES | Effect::STAYS,
            "jaspr.os.run!" | "jaspr.supervisor.supervise!" => Effect::OVERSEES,
            "throw" => Effect::THROWS,
            "drain!" | "distribute!" => Effect::RECEIVES | Effect::SENDS,
            "send!" | "send-all!" => Effect::SENDS,
            "get!" => Effect::OTHER | Effect::READS_REF,
            "jaspr.file.write!" | "jaspr.file.append!" | "jaspr.file.copy!" | "jaspr.file.rename!" => {
                Effect::OTHER | Effect::WRITES_FILE
            }
            "close!" => Effect::CLOSES,
            "print!" | "eprint!" | "inspect!" => Effect::PRINTS,
            _ if name.starts_with("jaspr.log.") => Effect::PRINTS,
            _ if name.ends_with('!') => Effect::OTHER,
            _ => Effect::NONE,
        }
    }

    pub(super) fn meets(self, other: Effect) -> bool {
        self.0 & other.0 != 0
    }

    pub(super) fn is_within(self, other: Effect) -> bool {
        self.0 & !other.0 == 0
    }
}

impl BitOr for Effect {
    type Output = Effect;

    fn bitor(self, other: Effect) -> Effect {
        Effect(self.0 | other.0)
    }
}

pub(super) struct Effects(Vec<Effect>);

impl Effects {
    /// A node's set can only grow, and only a few times, so this takes linear time.
    pub(super) fn of(code: &Code, loops: &Loops) -> Effects {
        let mut mentions = HashMap::<NodeId, Vec<NodeId>>::new();
        for variable in &code.variables {
            if let Origin::Value(value) = variable.origin
                && matches!(code[code.definition(value)].shape, Shape::Function(_) | Shape::Name(_))
            {
                mentions.entry(value).or_default().extend(&variable.uses);
            }
        }
        let mut effects = vec![Effect::NONE; code.nodes.len()];
        let mut news: Vec<_> = code.ids().map(|node| (node, own_effect(code, loops, node))).collect();
        while let Some((node, effect)) = news.pop() {
            if !effect.is_within(effects[node.0]) {
                effects[node.0] = effects[node.0] | effect;
                let told = mentions.get(&node).into_iter().flatten().chain(&code[node].parent);
                news.extend(told.map(|other| (*other, effect)));
            }
        }
        Effects(effects)
    }

    pub(super) fn at(&self, node: NodeId) -> Effect {
        Effect(self.0[node.0].0 & !Effect::DETAILS.0)
    }

    /// Whether it has a `throw` or an `assert`.
    pub(super) fn may_throw(&self, node: NodeId) -> bool {
        self.0[node.0].meets(Effect::THROWS)
    }

    /// Whether it has a loop and looks at a ref, and so may go on until another fiber changes that.
    pub(super) fn may_poll(&self, node: NodeId) -> bool {
        (Effect::LOOPS | Effect::READS_REF).is_within(self.0[node.0])
    }

    pub(super) fn may_write_file(&self, node: NodeId) -> bool {
        self.0[node.0].meets(Effect::WRITES_FILE)
    }

    pub(super) fn of_all(&self, nodes: &[NodeId]) -> Effect {
        nodes.iter().fold(Effect::NONE, |all, node| all | self.at(*node))
    }

    /// What a call of `callee` may do.
    pub(super) fn of_calling(&self, code: &Code, callee: NodeId) -> Effect {
        self.at(callee) | if is_seen(code, callee) { Effect::NONE } else { Effect::UNKNOWN }
    }
}

fn own_effect(code: &Code, loops: &Loops, node: NodeId) -> Effect {
    match code[node].shape {
        Shape::Name(Meaning::Library(name)) => Effect::of_library(name),
        Shape::Function(_) if let Some(id) = loops.of_function(node) => {
            if loops.has_way_out(id) {
                Effect::LOOPS
            } else {
                Effect::STAYS
            }
        }
        Shape::Opaque | Shape::Evaluation => Effect::UNKNOWN,
        Shape::Call if !is_seen(code, code[node].children[0]) => Effect::UNKNOWN,
        _ => Effect::NONE,
    }
}

/// Whether it is known what `callee` is: a function, or an index.
fn is_seen(code: &Code, callee: NodeId) -> bool {
    let shape = &code[code.definition(callee)].shape;
    matches!(shape, Shape::Function(_) | Shape::Name(Meaning::Library(_)) | Shape::Constant | Shape::Quote)
}
