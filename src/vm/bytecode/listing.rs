//! Compiled code as text, for `jaspr convert --bytecode`.
//!
//! An instruction is shown with the names that `instruction` gives it and its operands, so a new one needs
//! nothing here unless it refers to a table.

use std::fmt::{self, Debug, Formatter};

use crate::value::{Text, preview};
use crate::vm::{Index, Instruction, Native, Offset, Prototype, Register, Signature, Tables, Target, World};

impl Debug for Register {
    fn fmt(&self, formatter: &mut Formatter) -> fmt::Result {
        write!(formatter, "r{}", self.index())
    }
}

impl Debug for Index {
    fn fmt(&self, formatter: &mut Formatter) -> fmt::Result {
        write!(formatter, "#{}", self.0)
    }
}

impl Debug for Offset {
    fn fmt(&self, formatter: &mut Formatter) -> fmt::Result {
        write!(formatter, "{:+}", self.0)
    }
}

impl Debug for Native {
    fn fmt(&self, formatter: &mut Formatter) -> fmt::Result {
        formatter.write_str(self.name)
    }
}

/// Lists `prototype` under `title`, and then the functions within it, which are numbered.
pub(crate) fn list_code(title: &str, prototype: &Prototype, world: &World) -> String {
    let (mut listings, mut functions) = (Vec::new(), vec![prototype]);
    while let Some(prototype) = functions.get(listings.len()).copied() {
        let Tables { children, followers, .. } = &prototype.tables;
        let name = if listings.is_empty() { title.to_owned() } else { format!("{title}/{}", listings.len()) };
        let function = Function { prototype, world, title, first_child: functions.len() };
        functions.extend(children.iter().chain(followers.iter()).map(|inner| &**inner));
        listings.push(function.list(&name));
    }
    listings.join("\n")
}

struct Function<'a> {
    prototype: &'a Prototype,
    world: &'a World,
    title: &'a str,
    /// The number of the first function within it.
    first_child: usize,
}

impl Function<'_> {
    fn list(&self, name: &str) -> String {
        let (code, signature) = (self.prototype.code(), self.prototype.signature);
        let mut text = format!("{name}: parameters {}, registers {}", signature.parameters, code.size);
        if signature.exact != Signature::NEVER_EXACT && code.exact_entry > 0 {
            text += &format!(", a call with {} begins at {}", signature.exact, code.exact_entry);
        }
        text.push('\n');
        for (position, instruction) in code.instructions.iter().enumerate() {
            let written = format!("{instruction:?}").replace(": ", "=").replace(", ", " ");
            let (operation, operands) = written.split_once(" { ").unwrap_or((&written, ""));
            let jump = instruction.effects().jump.map(|offset| format!("to {}", offset.target(position)));
            let remarks: Vec<_> = self.remark(*instruction).into_iter().chain(jump).collect();
            let remarks =
                if remarks.is_empty() { String::new() } else { format!("  ; {}", remarks.join(", ")) };
            let line = format!("{position:5}  {operation:18}{}{remarks}", operands.trim_end_matches(" }"));
            text = text + line.trim_end() + "\n";
        }
        for site in &code.sites {
            let eager = if site.eager { ", splits at once" } else { "" };
            text += &format!("       site {}..{} gives {:?}{eager}\n", site.start, site.end, site.result);
        }
        text
    }

    /// What the instruction's index stands for.
    fn remark(&self, instruction: Instruction) -> Option<String> {
        use Instruction::*;
        let tables = &self.prototype.tables;
        Some(match instruction {
            Constant { constant, .. }
            | MatchConstant { constant, .. }
            | TryShortcut { native: constant, .. } => preview(tables.constants.get(constant.get())?),
            Field { key, .. } | MatchKey { key, .. } => preview(tables.keys.get(key.get())?.0.as_value()),
            Global { link, .. } | CallGlobal { link, .. } | JumpIfCurrent { link, .. } => {
                match &tables.links.get(link.get())?.target {
                    Target::Global(global) => self.world.host.global_name(*global).to_owned(),
                    Target::Slot(slot) => slot.name().to_owned(),
                }
            }
            Capture { capture, .. } | CallCapture { capture, .. } => {
                tables.capture_names.get(capture.get())?.as_ref().map(Text::to_string)?
            }
            Closure { child, .. } => format!("{}/{}", self.title, self.first_child + child.get()),
            Select { table, .. } => {
                let arms = tables.selects.get(table.get())?.arms.iter();
                arms.map(|arm| format!("{:?} {:?}", arm.verb, arm.operands)).collect::<Vec<_>>().join(" or ")
            }
            _ => return None,
        })
    }
}
