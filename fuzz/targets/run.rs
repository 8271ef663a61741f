//! Most changes to a program's bytes give a syntax error, so this target mostly moves whole forms about.

#![no_main]

use std::ops::Range;

use fastrand::Rng;
use libfuzzer_sys::{fuzz_crossover, fuzz_mutator, fuzz_target, fuzzer_mutate};

/// What a form `X` can turn into. `Y` is another form.
const SHAPES: &str = "Y|X Y|Y X||(X)|(X Y)|(Y X)|([] X Y)|{k: X, Y}|{k: X}|[X ... rest]|'X|`X|`(X ~Y)|~X|~@X\
    |(seq (sleep 0) X)|(seq Y X)|(par Y X)|(do Y X)|(choice X Y)|(timeout 1 X)|(try X e Y)|(finally X Y)\
    |(catch (fn e Y) X)|(throw X)|(let {a: Y} X)|(let {a: X} a)|((fn a X) Y)|(fn X Y)|(case Y X a _ 1)\
    |(if Y X a)|(eval 'X)|(let {macro.m: (fn a X)} (m Y))|(map (fn a X) [1 2])|(apply X Y)|(resolve X)\
    |(let {c: (chan!)} (do (send! X c) (recv! c)))|(let {c: (chan! 1)} (select (send! X c) a Y (next! c) a a))\
    |(reduce (fn a c X) Y (range 5))|(map (fn a X) ([] 1 2 3 0.5 Y))|(let {go: (fn 0 a a . c a (go (- c 1) X))} (go 5 Y))\
    |(+ X Y)|(* a X)|(/ X c)|(mod X 7)|(snoc X Y)|(put X 0 Y)|(tl X)|(0 X)|('k X)|(attempt X)\
    |(never)|a|c|null|0|-1|0.5|1000|1e308|9223372036854775807|-9223372036854775808|NaN|Infinity|\"\"|\"é語😀 text\"|[]|{}";

#[global_allocator]
static ALLOCATOR: jaspr::Metered = jaspr::Metered(std::alloc::System);

fuzz_target!(|bytes: &[u8]| jaspr::fuzzing::run(bytes));

fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    let mut random = Rng::with_seed(seed.into());
    if random.u32(..4) == 0 {
        return fuzzer_mutate(data, size, max_size);
    }
    let changed = reshape(&data[..size], &data[..size], &mut random);
    copy(&changed, &mut data[..max_size])
});

fuzz_crossover!(|one: &[u8], other: &[u8], output: &mut [u8], seed: u32| {
    copy(&reshape(one, other, &mut Rng::with_seed(seed.into())), output)
});

/// `program` with one of its forms in a new shape, which may take in a form of `donor`.
fn reshape(program: &[u8], donor: &[u8], random: &mut Rng) -> Vec<u8> {
    let (form, gift) = (any_form(program, random), any_form(donor, random));
    let shapes: Vec<_> = SHAPES.split('|').collect();
    let shape = if random.u32(..3) == 0 { "Y" } else { shapes[random.usize(..shapes.len())] };
    let mut changed = program[..form.start].to_vec();
    for byte in shape.bytes() {
        match byte {
            b'X' => changed.extend(&program[form.clone()]),
            b'Y' => changed.extend(&donor[gift.clone()]),
            _ => changed.push(byte),
        }
    }
    changed.extend(&program[form.end..]);
    changed
}

/// A word, or a pair of brackets with all between them. Strings and comments are not told from code.
fn any_form(text: &[u8], random: &mut Rng) -> Range<usize> {
    let (mut forms, mut open, mut word) = (Vec::new(), Vec::new(), 0);
    for (position, byte) in text.iter().enumerate().filter(|(_, byte)| b"()[]{},: \n".contains(byte)) {
        forms.extend((word < position).then_some(word..position));
        word = position + 1;
        match byte {
            b'(' | b'[' | b'{' => open.push(position),
            b')' | b']' | b'}' => forms.extend(open.pop().map(|start| start..word)),
            _ => {}
        }
    }
    random.choice(forms).unwrap_or(0..text.len())
}

fn copy(bytes: &[u8], output: &mut [u8]) -> usize {
    let length = bytes.len().min(output.len());
    output[..length].copy_from_slice(&bytes[..length]);
    length
}
