//! Guards, and the code that leaves for the interpreter when one fails.
//!
//! Native code has no effects, so the interpreter may as well go on from an earlier point and do some of it again.
//! Guards therefore share an exit, the *checkpoint*, for as long as no count of references changes.

use std::sync::Arc;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{Block, InstBuilder};
use hashbrown::HashMap;

use super::super::running::{Context, EXITED};
use super::super::snapshot::{FrameImage, Leaf, Node, Onward, Reason, Snapshot};
use super::emitting::helper;
use super::state::{Checkpoint, Entry, Form, Hold, Id, Ssa};
use super::{Next, Translator};
use crate::vm::Register;
use crate::vm::stack::Footing;

impl Translator<'_> {
    pub(super) fn guard(&mut self, condition: Ssa) {
        let exit = self.checkpoint();
        self.exit_unless(condition, exit);
    }

    /// Exits if `condition` holds.
    pub(super) fn guard_against(&mut self, condition: Ssa) {
        let (exit, onward) = (self.checkpoint(), self.block());
        self.branch_on(condition, exit, onward);
        self.state.block = onward;
    }

    pub(super) fn guard_compare(&mut self, relation: IntCC, left: Ssa, right: i64) {
        let holds = self.compare_with(relation, left, right);
        self.guard(holds);
    }

    pub(super) fn guard_fuel(&mut self) {
        self.guard_compare(IntCC::SignedGreaterThan, self.state.fuel, 0);
    }

    /// Lets a profiler's sample fall just here, and not at the head of the next loop.
    pub(super) fn allow_sample(&mut self) {
        if self.generation.is_profiled {
            self.state.checkpoint = None;
            self.burn_fuel();
            self.guard_fuel();
        }
    }

    /// A guard that always fails. The code after it is never run, and has the word that this gives to go on with.
    pub(super) fn fail(&mut self) -> Ssa {
        let never = self.at().ins().iconst(I8, 0);
        self.guard(never);
        self.word(0)
    }

    /// Ends the path with an exit.
    pub(super) fn leave(&mut self) -> Next {
        let exit = self.checkpoint();
        self.jump(exit, &[]);
        Next::End
    }

    pub(super) fn exit_unless(&mut self, condition: Ssa, exit: Block) {
        let onward = self.block();
        self.branch_on(condition, onward, exit);
        self.state.block = onward;
    }

    fn checkpoint(&mut self) -> Block {
        let checkpoint = self
            .state
            .checkpoint
            .unwrap_or_else(|| Checkpoint { exit: self.exit_block(Reason::Guard), age: 0 });
        self.state.checkpoint.insert(checkpoint).exit
    }

    /// A block that exits with the state as it is now.
    pub(super) fn exit_block(&mut self, reason: Reason) -> Block {
        let (exit, departure) = (self.cold_block(), self.departure());
        let own_block = std::mem::replace(&mut self.state.block, exit);
        let (snapshot, words) = self.snapshot(reason);
        self.spill(words);
        let (snapshot, fuel) = (self.keep(Arc::new(snapshot)), self.plus(self.state.fuel, -self.state.work));
        self.jump(departure, &[snapshot, fuel]);
        self.state.block = own_block;
        exit
    }

    /// The block that takes a snapshot and the fuel, once the snapshot's words are in the buffer.
    fn departure(&mut self) -> Block {
        if let Some(departure) = self.output.departure {
            return departure;
        }
        let (departure, context) = (self.cold_block(), self.output.context);
        let (snapshot, fuel) = (self.parameter(departure, I64), self.parameter(departure, I64));
        let own_block = std::mem::replace(&mut self.state.block, departure);
        self.store(fuel, context, Context::FUEL_OFFSET);
        let (words, exit) = (self.buffer(), self.word(helper!(exit) as i64));
        let [] = self.call_at(exit, &[context, snapshot, words]);
        let exited = self.word(EXITED as i64);
        self.at().ins().return_(&[exited, exited]);
        self.state.block = own_block;
        *self.output.departure.insert(departure)
    }

    /// Also gives the words that its leaves ask for.
    fn snapshot(&mut self, reason: Reason) -> (Snapshot, Vec<Ssa>) {
        let (mut order, mut uses) = (Vec::new(), HashMap::new());
        self.state.registers().flatten().for_each(|id| self.count_uses(id, &mut order, &mut uses));
        // One that is owned and in no register is there only to be dropped.
        let owned =
            self.state.entries.iter().filter(|(_, entry)| entry.hold == Hold::Owned).map(|(id, _)| *id);
        order.extend(owned.filter(|id| !uses.contains_key(id)));
        order.sort_by_key(|id| self.state.entry(*id).form.is_virtual());
        let nodes: HashMap<_, _> = order.iter().copied().zip((0..).map(Node)).collect();

        let (mut leaves, mut composites, mut words) = (Vec::new(), Vec::new(), Vec::new());
        for id in &order {
            match self.state.entry(*id).clone() {
                Entry { form: Form::Virtual(composite, parts), .. } => {
                    composites.push((composite, parts.iter().map(|part| nodes[part]).collect()));
                }
                entry => leaves.push(self.leaf(entry, &mut words)),
            }
        }
        let frames = self.state.activations.iter().map(|activation| {
            let registers = activation.registers.iter().enumerate();
            FrameImage {
                variant: activation.variant,
                position: activation.position,
                registers: registers
                    .filter_map(|(at, id)| Some((Register::new(at), nodes[id.as_ref()?])))
                    .collect(),
                onward: activation.call.map_or(Onward::Above(Footing::Beyond), |(onward, _)| onward),
            }
        });
        let uses = order.iter().map(|id| uses.get(id).copied().unwrap_or(0)).collect();
        (Snapshot { unit: self.unit.id, reason, leaves, composites, uses, frames: frames.collect() }, words)
    }

    /// Adds the value to `order` after its parts, if it is not there yet.
    fn count_uses(&self, id: Id, order: &mut Vec<Id>, uses: &mut HashMap<Id, u32>) {
        let count = uses.entry(id).or_insert(0);
        *count += 1;
        if *count == 1 {
            self.state.entry(id).form.parts().iter().for_each(|part| self.count_uses(*part, order, uses));
            order.push(id);
        }
    }

    fn leaf(&mut self, Entry { form, hold, constant, .. }: Entry, words: &mut Vec<Ssa>) -> Leaf {
        let is_owned = hold == Hold::Owned && form.may_count();
        match (form, constant) {
            (_, Some(constant)) if !is_owned => Leaf::Constant(constant),
            (Form::Float(float), _) => {
                words.push(float);
                Leaf::Float
            }
            (Form::Boolean(boolean), _) => {
                words.push(self.tag_of_boolean(boolean));
                Leaf::Boolean
            }
            (form, _) => {
                words.extend(form.machine_values());
                Leaf::Words { known_tag: form.tag(), is_owned }
            }
        }
    }
}
