//! The function of the IR that is being built, and short forms of the instructions that are emitted most.

use std::any::Any;

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{
    self, AbiParam, Block, BlockArg, InstBuilder, MemFlagsData, SigRef, Signature, StackSlot, StackSlotData,
    StackSlotKind, Type,
};
use cranelift_codegen::isa::CallConv;
use hashbrown::HashMap;

use super::super::running::Context;
use super::Translator;
use super::state::Ssa;

pub(super) const WORD: usize = size_of::<u64>();

/// The fuel for a call of a helper, in instructions.
const HELPER_WORK: i64 = 6;

/// A Rust function by its address. It takes and gives machine words.
macro_rules! helper {
    ($name:ident) => {
        (crate::vm::jit::helpers::$name as *const ()).expose_provenance()
    };
}
pub(super) use helper;

pub(super) struct Output {
    function: ir::Function,
    /// By the numbers of parameters and results.
    signatures: HashMap<(usize, usize), SigRef>,
    /// Has the arguments of one call, or the words of one exit, at a time.
    buffer: StackSlot,
    kept: Vec<Box<dyn Any + Send + Sync>>,
    pub(super) context: Ssa,
    pub(super) leader: Ssa,
    pub(super) arguments: Ssa,
    /// Where every exit ends.
    pub(super) departure: Option<Block>,
}

fn signature(convention: CallConv, parameters: usize, results: usize) -> Signature {
    let words = |count| vec![AbiParam::new(I64); count];
    Signature { params: words(parameters), returns: words(results), call_conv: convention }
}

impl Output {
    /// Also gives the first block.
    pub(super) fn new(convention: CallConv) -> (Output, Block) {
        let mut function =
            ir::Function::with_name_signature(ir::UserFuncName::default(), signature(convention, 3, 2));
        let entry = function.dfg.make_block();
        function.layout.append_block(entry);
        let [context, leader, arguments] = [(); 3].map(|()| function.dfg.append_block_param(entry, I64));
        let buffer = function.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, 16, 3));
        let (signatures, kept) = Default::default();
        (Output { function, signatures, buffer, kept, context, leader, arguments, departure: None }, entry)
    }

    pub(super) fn finish(self) -> (ir::Function, Vec<Box<dyn Any + Send + Sync>>) {
        (self.function, self.kept)
    }
}

impl Translator<'_> {
    pub(super) fn at(&mut self) -> FuncCursor<'_> {
        FuncCursor::new(&mut self.output.function).at_bottom(self.state.block)
    }

    pub(super) fn block(&mut self) -> Block {
        let block = self.output.function.dfg.make_block();
        self.output.function.layout.append_block(block);
        block
    }

    /// One that is seldom run, and is kept out of the way.
    pub(super) fn cold_block(&mut self) -> Block {
        let block = self.block();
        self.output.function.layout.set_cold(block);
        block
    }

    pub(super) fn parameter(&mut self, block: Block, kind: Type) -> Ssa {
        self.output.function.dfg.append_block_param(block, kind)
    }

    pub(super) fn jump(&mut self, block: Block, arguments: &[Ssa]) {
        let arguments: Vec<_> = arguments.iter().copied().map(BlockArg::from).collect();
        self.at().ins().jump(block, &arguments);
    }

    pub(super) fn branch_on(&mut self, condition: Ssa, then: Block, otherwise: Block) {
        self.at().ins().brif(condition, then, &[], otherwise, &[]);
    }

    /// `usual` if `condition` holds, and else what `otherwise` emits. That may guard, but must learn nothing.
    pub(super) fn unless<const COUNT: usize>(
        &mut self,
        condition: Ssa,
        usual: [Ssa; COUNT],
        is_rare: bool,
        otherwise: impl FnOnce(&mut Self) -> [Ssa; COUNT],
    ) -> [Ssa; COUNT] {
        let (other, after) = (if is_rare { self.cold_block() } else { self.block() }, self.block());
        let results = usual.map(|value| self.parameter(after, self.output.function.dfg.value_type(value)));
        self.at().ins().brif(condition, after, &usual.map(BlockArg::from), other, &[]);
        self.state.block = other;
        let work = self.state.work;
        let values = otherwise(self);
        self.jump(after, &values);
        self.state.block = after;
        if is_rare {
            self.state.work = work;
        }
        results
    }

    pub(super) fn word(&mut self, value: i64) -> Ssa {
        self.at().ins().iconst(I64, value)
    }

    pub(super) fn address_of<T>(&mut self, target: &T) -> Ssa {
        self.word(std::ptr::from_ref(target).expose_provenance() as i64)
    }

    /// The address of `target`, which lives as long as the code.
    pub(super) fn keep<T: Any + Send + Sync>(&mut self, target: std::sync::Arc<T>) -> Ssa {
        let address = self.address_of(&*target);
        self.output.kept.push(Box::new(target));
        address
    }

    pub(super) fn compare(&mut self, relation: IntCC, left: Ssa, right: Ssa) -> Ssa {
        self.at().ins().icmp(relation, left, right)
    }

    pub(super) fn compare_with(&mut self, relation: IntCC, left: Ssa, right: i64) -> Ssa {
        let right = self.word(right);
        self.compare(relation, left, right)
    }

    pub(super) fn plus(&mut self, value: Ssa, addend: i64) -> Ssa {
        let addend = self.word(addend);
        self.at().ins().iadd(value, addend)
    }

    pub(super) fn load(&mut self, address: Ssa, offset: usize) -> Ssa {
        self.at().ins().load(I64, MemFlagsData::trusted(), address, offset as i32)
    }

    pub(super) fn store(&mut self, value: Ssa, address: Ssa, offset: usize) {
        self.at().ins().store(MemFlagsData::trusted(), value, address, offset as i32);
    }

    pub(super) fn buffer(&mut self) -> Ssa {
        let buffer = self.output.buffer;
        self.at().ins().stack_addr(I64, buffer, 0)
    }

    /// Writes `words` from the start of the buffer, and gives its address.
    pub(super) fn spill(&mut self, words: impl IntoIterator<Item = Ssa>) -> Ssa {
        let address = self.buffer();
        for (position, word) in words.into_iter().enumerate() {
            let size = &mut self.output.function.sized_stack_slots[self.output.buffer].size;
            *size = (*size).max(((position + 1) * WORD) as u32);
            self.store(word, address, position * WORD);
        }
        address
    }

    pub(super) fn spill_values(&mut self, values: &[(Ssa, Ssa)]) -> Ssa {
        self.spill(values.iter().flat_map(|(tag, payload)| [*tag, *payload]))
    }

    pub(super) fn call_at<const RESULTS: usize>(
        &mut self,
        address: Ssa,
        arguments: &[Ssa],
    ) -> [Ssa; RESULTS] {
        let Output { function, signatures, .. } = &mut self.output;
        let convention = function.signature.call_conv;
        let signature = *signatures
            .entry((arguments.len(), RESULTS))
            .or_insert_with(|| function.import_signature(signature(convention, arguments.len(), RESULTS)));
        let call = self.at().ins().call_indirect(signature, address, arguments);
        std::array::from_fn(|position| self.output.function.dfg.inst_results(call)[position])
    }

    /// Calls a [`helper!`].
    pub(super) fn invoke<const RESULTS: usize>(
        &mut self,
        helper: usize,
        arguments: &[Ssa],
    ) -> [Ssa; RESULTS] {
        self.state.work += HELPER_WORK;
        let address = self.word(helper as i64);
        self.call_at(address, arguments)
    }

    /// Takes the work so far off the fuel.
    pub(super) fn burn_fuel(&mut self) -> Ssa {
        let work = std::mem::take(&mut self.state.work);
        self.state.fuel = self.plus(self.state.fuel, -work);
        self.state.fuel
    }

    pub(super) fn store_fuel(&mut self) {
        let fuel = self.burn_fuel();
        self.store(fuel, self.output.context, Context::FUEL_OFFSET);
    }

    /// Takes what the last native was charged off the fuel.
    pub(super) fn burn_charge(&mut self) {
        let (fuel, charge) = (self.state.fuel, self.load(self.output.context, Context::CHARGE_OFFSET));
        self.state.fuel = self.at().ins().isub(fuel, charge);
    }
}
