//! Collects one function's instructions, with their registers, jumps, sites and tables.

use indexmap::IndexSet;
use triomphe::Arc;

use super::{Origin, moves};
use crate::value::{Layout, Place, Text, Value};
use crate::vm::{
    Annotation, Code, Index, Instruction, Link, Native, Offset, Prototype, Register, SelectTable, Site,
    SiteId, Tables, Target,
};

pub(super) struct Assembler {
    /// The place of the instructions being emitted.
    pub(super) place: Place,
    code: Code,
    first_free: usize,
    /// One more than the highest register that the body has touched so far.
    used: u32,
    site: Option<SiteId>,
    constants: Vec<Value>,
    keys: Vec<Text>,
    links: IndexSet<Target>,
    layouts: Vec<Layout>,
    selects: Vec<SelectTable>,
    children: Vec<Arc<Prototype>>,
}

/// The jumps to a position that has not been reached yet. All jumps go forwards.
#[derive(Default)]
#[must_use]
pub(super) struct Label(Vec<usize>);

impl Label {
    pub(super) fn is_used(&self) -> bool {
        !self.0.is_empty()
    }
}

fn add<T>(table: &mut Vec<T>, entry: T) -> Index {
    table.push(entry);
    Index(table.len() as u32 - 1)
}

impl Assembler {
    pub(super) fn new(first_free: Register, place: Place) -> Assembler {
        let (constants, keys, links, layouts, selects, children) = Default::default();
        let first_free = first_free.index();
        let code = Code { size: first_free as u32, ..Code::default() };
        Assembler {
            place,
            code,
            first_free,
            used: first_free as u32,
            site: None,
            constants,
            keys,
            links,
            layouts,
            selects,
            children,
        }
    }

    pub(super) fn first_free(&self) -> Register {
        Register::new(self.first_free)
    }

    pub(super) fn allocate(&mut self) -> Register {
        self.first_free += 1;
        Register::new(self.first_free - 1)
    }

    /// Makes `register` the first free one.
    pub(super) fn free_from(&mut self, register: Register) {
        self.first_free = register.index();
    }

    pub(super) fn emit(&mut self, instruction: Instruction) {
        let effects = instruction.effects();
        let highest = effects.reads().chain(effects.result).max().map_or(0, Register::index);
        self.used = self.used.max(highest as u32 + 1);
        self.code.size = self.code.size.max(self.used);
        self.code.instructions.push(instruction);
        self.code.annotations.push(Annotation { place: self.place, site: self.site });
    }

    /// Jumps only go forwards, so at this point no register from here up can hold a value.
    pub(super) fn used(&self) -> u32 {
        self.used
    }

    pub(super) fn emit_return(&mut self, from: Register) {
        self.emit(Instruction::Return { from, size: self.used });
    }

    /// Calls `native` with the registers from `base` up to the first free one.
    pub(super) fn emit_native(&mut self, native: &'static Native, base: Register) {
        self.emit(Instruction::Native { count: (self.first_free - base.index()) as u16, base, native });
        self.free_from(base.plus(1));
    }

    pub(super) fn load(&mut self, to: Register, value: Value) {
        let instruction = match value {
            Value::Integer(value) => Instruction::Integer { to, value },
            value => Instruction::Constant { to, constant: self.constant(value) },
        };
        self.emit(instruction);
    }

    /// Emits what `jump` makes of an offset, which is filled in when the label is placed.
    pub(super) fn jump_to(&mut self, label: &mut Label, jump: impl FnOnce(Offset) -> Instruction) {
        label.0.push(self.code.instructions.len());
        self.emit(jump(Offset::default()));
    }

    pub(super) fn go_to(&mut self, label: &mut Label) {
        self.jump_to(label, |offset| Instruction::Jump { offset });
    }

    pub(super) fn place_label(&mut self, label: Label) {
        let target = self.code.instructions.len();
        for position in label.0 {
            if let Some(offset) = self.code.instructions[position].offset_mut() {
                *offset = Offset((target - position - 1) as i32);
            }
        }
    }

    /// The code before this leaves no value in the registers from the first free one on.
    pub(super) fn mark_exact_entry(&mut self) {
        self.used = self.first_free as u32;
        self.code.exact_entry = self.code.instructions.len() as u32;
    }

    pub(super) fn begin_site(&mut self, place: Place, eager: bool) -> SiteId {
        let start = self.code.instructions.len() as u32;
        let site = Site { start, end: start, result: self.first_free(), parent: self.site, place, eager };
        *self.site.insert(SiteId(add(&mut self.code.sites, site).0))
    }

    pub(super) fn end_site(&mut self, site: SiteId) {
        let site = &mut self.code.sites[site.0 as usize];
        site.end = self.code.instructions.len() as u32;
        self.site = site.parent;
    }

    pub(super) fn constant(&mut self, value: Value) -> Index {
        add(&mut self.constants, value)
    }

    pub(super) fn key(&mut self, key: &Text) -> Index {
        add(&mut self.keys, key.plain().clone())
    }

    pub(super) fn link(&mut self, target: Target) -> Index {
        Index(self.links.insert_full(target).0 as u32)
    }

    pub(super) fn layout(&mut self, layout: Layout) -> Index {
        add(&mut self.layouts, layout)
    }

    /// Adds an empty table.
    pub(super) fn select(&mut self) -> Index {
        add(&mut self.selects, SelectTable::default())
    }

    pub(super) fn select_table(&mut self, table: Index) -> &mut SelectTable {
        &mut self.selects[table.get()]
    }

    /// That of the next instruction.
    pub(super) fn position(&self) -> usize {
        self.code.instructions.len()
    }

    pub(super) fn child(&mut self, prototype: Arc<Prototype>) -> Index {
        add(&mut self.children, prototype)
    }

    pub(super) fn finish(mut self, origin: &Origin) -> (Code, Tables) {
        moves::move_at_last_use(&mut self.code.instructions);
        self.code.mark_last_exchanges();
        let tables = Tables {
            constants: self.constants.into(),
            keys: self.keys.into_iter().map(|key| (key, Default::default())).collect(),
            links: self.links.into_iter().map(|target| Link::new(target, origin.engine)).collect(),
            layouts: self.layouts.into(),
            selects: self.selects.into(),
            children: self.children.into(),
            _text: origin.text.clone(),
            ..Tables::default()
        };
        (self.code, tables)
    }
}
