//! Makes programs that put native code through changes of type, overflow, NaN, throws that resume, and pending values.
//!
//! What one prints does not depend on the schedule: its handlers are pure, and it prints in sequence.

use fastrand::Rng;

const FUNCTIONS: usize = 7;

const SMALL: &[&str] = &["0", "1", "2", "3", "5", "7", "12", "100"];
const NEGATIVE: &[&str] = &["-1", "-2", "-9", "4", "0"];
const DOUBLES: &[&str] = &["0.5", "-0.5", "1.5", "2.25", "0.1", "-7.75", "1e-300", "3", "0"];
const EDGES: &[&str] = &[
    "4294967295",
    "4294967296",
    "3037000500",
    "94906267",
    "4503599627370497",
    "9007199254740991",
    "9007199254740992",
    "9007199254740993",
    "-9007199254740993",
    "4611686018427387904",
    "9223372036854775807",
    "-9223372036854775807",
    "-9223372036854775808",
    "100000000000000000000000",
    "1e300",
    "Infinity",
    "-Infinity",
    "NaN",
];
const OTHERS: &[&str] =
    &["null", "true", "false", "'a", "'x", "\"\"", "\"a longer string\"", "[]", "{}", "inc"];
const CONTAINERS: &[&str] = &[
    "([] 1 2)",
    "([] 0.5 1 \"a longer string\")",
    "(range 9)",
    "(cons 1.5 (range 40))",
    "(tl (range 30))",
    "{x: 1, y: 2}",
    "{x: 0.5, y: (range 6)}",
    "{y: 3, x: 4, z: null}",
    "([] (later 1) (later 2.5))",
    "{x: (later 1), y: 2}",
];

/// `$` stands for an expression, `#` for a small whole number, and `@` for an earlier function.
const OPERATIONS: &[&str] = &[
    "(+ $ $)",
    "(- $ $)",
    "(* $ $)",
    "(/ $ $)",
    "(+ $ #)",
    "(* $ #)",
    "(- $ #)",
    "(+ $ $ $)",
    "(* 2 $ $)",
    "(- $)",
    "(mod $ $)",
    "(mod $ 7)",
    "(mod $ 1000003)",
    "(inc $)",
    "(dec $)",
    "(* $ 0.5)",
    "(/ 1 (* $ $))",
    "(floor $)",
    "(abs $)",
    "(sqrt $)",
    "(min $ $)",
    "(max $ $)",
    "(bit-and $ $)",
    "(bit-xor $ $)",
    "(shift-left $ #)",
    "(shift-right $ $)",
    "(sin $)",
    "(< $ $)",
    "(>= $ $)",
    "(= $ $)",
    "(/= $ #)",
    "(no $)",
    "(and $ $)",
    "(or $ $)",
    "(if $ $ $)",
    "(if (< $ $) $ $)",
    "(if (= $ null) $ $)",
    "(if (> $ 2) $ 0)",
    "(null? $)",
    "(@ $ $)",
    "(@ $ $)",
];
const STRUCTURES: &[&str] = &[
    "([] $ $)",
    "{x: $, y: $}",
    "('x $)",
    "('y $)",
    "(0 $)",
    "(-1 $)",
    "($ ([] 4 5.5 6))",
    "(get $ $)",
    "(get 'y $ $)",
    "(get 1 # ([] $ $))",
    "(put $ 'y # $)",
    "(update @ 'x $)",
    "(len $)",
    "(get-or $ $ $)",
    "(hd $)",
    "(tl $)",
    "(nil? $)",
    "(snoc $ $)",
    "(cons $ $)",
    "(put $ 1 $)",
    "(put $ $ (range 5))",
    "(with-key 'x $ $)",
    "(update inc 0 $)",
    "(take 3 $)",
    "(sum $)",
    "(map inc $)",
    "(map 'x ([] $ $))",
    "(resolve $)",
    "(later $)",
    "(seq $ $)",
    "(@ $)",
    "(reduce @ $ (range 4))",
    "(reduce + $ ([] $ $))",
    "((if $ @ @) $ $)",
    "((if $ @ +) $ $)",
    "(throw $)",
];

/// `%` stands for an expression that sees the variables `p` and `q` too.
const BINDERS: &[&str] = &[
    "(let* p $ q $ %)",
    "(case $ [p q] % [p ... q] % {x: p, y: q} % 0 $ 'a $ null $ _ $)",
    "(case ([] $ $) [p q] %)",
    "(case {x: $, y: $} {x: p, y: q} %)",
    "((fn p q %) $ $)",
    "((fn p ... q %) $ $ $)",
    "(let* q $ (map (fn p %) ([] $ $ 3)))",
    "(let* q $ (filter (fn p %) (range 4)))",
    "(reduce (fn p q %) $ (range 5))",
    "(reduce (fn {x: p, y: q} _ {x: %, y: %}) {x: $, y: $} (range 4))",
    "(reduce (fn [p q] _ (if % ([] % p) ([] q %))) ([] $ $) (range 4))",
    "(let {again: (fn 0 p q % . n p q (again (- n 1) % %))} (again 4 $ $))",
    "(let {again: (fn 0 p q ([] p q) . n p q (again (- n 1) % q))} (again 5 $ $))",
    "(let {walk: (fn [] q q . [p ... more] q (walk more %))} (walk (cons $ (range 5)) $))",
    "(let {deep: (fn 0 _ q q . n p q (let* q (deep (- n 1) q p) %))} (deep 3 $ $))",
    "(let {one: (fn 0 p _ p . n p q (other (- n 1) % p)), other: (fn n p q (one n q %))} (one 3 $ $))",
    "(let* q $ kept (fn p %) (if (= kept kept) (kept (kept $)) 'unequal))",
    // A task gets operands that are resolved, so that whether it throws is no race.
    "(seq-let p (resolve $) q (resolve $) (try (* p q) {err} err))",
    "(seq-let p (resolve $) q (resolve $) (attempt (if p (throw ([] q)) (+ q 1)) [v] v _ 'failed))",
    "(seq-let p (resolve $) q (resolve $) (try (finally (- p q) (inc q)) _ p))",
    "(seq-let p (resolve $) q (resolve $) (timeout 600000 (/ p q)))",
    "(seq-let p (resolve $) q (resolve $) (try (later (+ p q)) _ q))",
];

const PRELUDE: &str = "
later: (fn x (let {c: (chan!)} (do (send! 0 c) (seq (recv! c) x))))
show: (fn depth x
  (if (function? x) 'function
      (array? x) (if (= depth 0) (len x) (map (fn it (show (- depth 1) it)) (take 6 x)))
      (object? x) (if (= depth 0) (size x) (map-values (fn it (show (- depth 1) it)) x))
      x))
resume: (fn {err: 'NoKey} 3 . {err: 'BadArgs} 1 . _ 0.5)
check: (fn f a b (print! (show 3 (catch resume (resolve (f a b))))))
";

struct Generator {
    random: Rng,
    /// The functions that may be called.
    defined: usize,
    /// What literals and most arguments are drawn from.
    theme: Vec<&'static str>,
    only_numbers: bool,
}

/// It prints a line for each call that it makes.
pub fn program(seed: u64) -> String {
    let mut generator =
        Generator { random: Rng::with_seed(seed), defined: 0, theme: Vec::new(), only_numbers: false };
    let (mut text, mut calls) = (format!("{PRELUDE}f0: (fn a b (+ a b))\n"), Vec::new());
    for number in 1..=FUNCTIONS {
        generator.begin_function(number);
        text += &format!("f{number}: (fn a b {})\n", generator.expression(3, &["a", "b"]));
        // Each group of arguments goes against what was compiled for those before it.
        let mut groups =
            [SMALL, NEGATIVE, DOUBLES, EDGES, OTHERS, CONTAINERS, &["(later 2)", "(later 0.25)", "1"]];
        generator.random.shuffle(&mut groups);
        let theme = generator.theme.clone();
        for group in [&theme[..], &theme[..]].into_iter().chain(groups).chain([&theme[..]]) {
            for _ in 0..4 {
                let [a, b] = [(); 2].map(|()| {
                    let from = if generator.random.u8(..4) == 0 { &theme } else { group };
                    generator.pick(from)
                });
                calls.push(format!("([] f{number} {a} {b})"));
            }
        }
    }
    format!("{text}$main: (for-each-seq (fn [f a b] (check f a b)) ([] {}))\n", calls.join("\n  "))
}

impl Generator {
    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices[self.random.usize(..choices.len())]
    }

    fn begin_function(&mut self, number: usize) {
        let themes: [&[&[&str]]; 6] = [
            &[SMALL],
            &[SMALL, NEGATIVE],
            &[SMALL, DOUBLES],
            &[DOUBLES],
            &[SMALL, EDGES],
            &[SMALL, CONTAINERS],
        ];
        self.theme = themes[self.random.usize(..themes.len())].concat();
        (self.defined, self.only_numbers) = (number, self.random.u8(..3) == 0);
    }

    fn expression(&mut self, depth: usize, variables: &[&'static str]) -> String {
        if depth == 0 || self.random.u8(..8) == 0 {
            let theme = self.theme.clone();
            return if self.random.u8(..4) == 0 { self.pick(&theme) } else { self.pick(variables) }
                .to_owned();
        }
        let template = match self.random.u8(..10) {
            0..3 => self.pick(BINDERS),
            3..6 if !self.only_numbers => self.pick(STRUCTURES),
            _ => self.pick(OPERATIONS),
        };
        let inner = [variables, &["p", "q", "p", "q"]].concat();
        let fill = |character| match character {
            '$' => self.expression(depth - 1, variables),
            '%' => self.expression(depth - 1, &inner),
            '#' => self.pick(SMALL).to_owned(),
            '@' => format!("f{}", self.random.usize(..self.defined.min(3))),
            other => other.to_string(),
        };
        template.chars().map(fill).collect()
    }
}
