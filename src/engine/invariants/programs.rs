//! Random concurrent programs that print a note before and after all that they do.

use std::ops::Range;

/// Meeting places, small buffers, and a buffer that is too large to be allocated at once.
const CAPACITIES: [usize; 6] = [0, 0, 1, 1, 3, 5000];

/// `end` takes what a wait gave, and the message that it sent if that is `true`. Every message holds
/// `witness`, and so does every function.
const HELPERS: &str = r#"
    spin: (fn 0 witness . n (spin (dec n)))
    call: (fn job (job))
    leak: (fn kind
            (case kind
              0 (let {own: {witness, get: (fn own)}} (keys own))
              1 (seq-let cell (ref! 0) (set! ([] witness cell) cell))
              2 (seq-let box (chan! 1) (send! ([] witness box) box))
              3 (seq-let lost (chan!) (do (seq (recv! lost) witness) null))
              _ (take! 2 (map! id (forever! witness)))))
    end: (fn wait message result
           (case result
             true               (print! "sent " wait " " message)
             [taken _]          (print! "took " wait " " taken)
             {value: [taken _]} (print! "took " wait " " taken)
             _                  (print! "missed " wait)))"#;

/// They catch only what the program means to throw.
const HANDLERS: &str = "{err: 'Planned} null {err: 'Timeout} null {err: 'ChanClosed} null";

/// Numbers the waits, messages, cleanups and scopes of one program, in the order of its text.
pub(super) type Label = usize;

/// One operation, or several of which at most one may take effect. Channels are given by position.
#[derive(Default)]
pub(super) struct Wait {
    pub(super) label: Label,
    pub(super) sends: Vec<(Label, usize)>,
    pub(super) receives: Vec<usize>,
}

#[derive(Default)]
pub(super) struct Program {
    /// A function of `path`, `witness` and then the channels.
    pub(super) text: String,
    pub(super) capacities: Vec<usize>,
    pub(super) waits: Vec<Wait>,
    /// Whether it uses the file at `path`, and so does not replay.
    pub(super) has_io: bool,
    pub(super) cleanups: Vec<Label>,
    /// Once the program has noted that a scope is over, nothing with one of its labels may happen.
    pub(super) scopes: Vec<(Label, Range<Label>)>,
}

impl Program {
    pub(super) fn of_seed(seed: u64) -> Program {
        let mut writer = Writer { random: fastrand::Rng::with_seed(seed), ..Writer::default() };
        writer.program.has_io = seed % 4 == 3;
        let channels = writer.random.usize(1..=3);
        writer.program.capacities = (0..channels).map(|_| writer.pick(CAPACITIES)).collect();
        let parameters: String = (0..channels).map(|position| format!(" c{position}")).collect();
        let (body, wrapper) = (writer.statements(3..7, 3), writer.pick(["par", "do"]));
        let text = format!("(fn path witness{parameters} (let {{{HELPERS}}}\n({wrapper} {body})))");
        Program { text, ..writer.program }
    }
}

#[derive(Default)]
struct Writer {
    random: fastrand::Rng,
    next_label: Label,
    /// Whether a throw would be caught. Few are not, since they end the program.
    is_in_try: bool,
    program: Program,
}

impl Writer {
    fn pick<T: Copy, const COUNT: usize>(&mut self, options: [T; COUNT]) -> T {
        options[self.random.usize(..COUNT)]
    }

    fn label(&mut self) -> Label {
        self.next_label += 1;
        self.next_label - 1
    }

    fn channel(&mut self) -> usize {
        self.random.usize(..self.program.capacities.len())
    }

    fn milliseconds(&mut self) -> &'static str {
        self.pick(["0", "0.002", "0.01", "0.05", "1"])
    }

    fn statements(&mut self, count: Range<usize>, depth: u32) -> String {
        (0..self.random.usize(count)).map(|_| self.statement(depth)).collect::<Vec<_>>().join("\n")
    }

    fn statement(&mut self, depth: u32) -> String {
        let Some(depth) = depth.checked_sub(1) else { return self.simple_statement() };
        match self.random.u32(..14) {
            0..3 => format!("(seq {})", self.statements(2..5, depth)),
            3 => format!("({} {})", self.pick(["par", "do"]), self.statements(2..4, depth)),
            4 => format!("(resolve ([] {}))", self.statements(2..4, depth)),
            5 => self.trapped(|writer| writer.statement(depth)),
            6 => self.timeout(depth),
            7 => {
                let [(one, first), (other, second)] = [(); 2].map(|()| self.scope(|it| it.statement(depth)));
                format!(r#"(print! "over " (choice (seq {one} {second}) (seq {other} {first})))"#)
            }
            8 | 9 => self.finally(depth),
            10 | 11 => self.attempt(depth),
            _ => self.simple_statement(),
        }
    }

    /// The text that `write` gives, and the label of a scope around it.
    fn scope(&mut self, write: impl FnOnce(&mut Writer) -> String) -> (String, Label) {
        let (first, text, label) = (self.next_label, write(self), self.label());
        self.program.scopes.push((label, first..label));
        (text, label)
    }

    fn trapped(&mut self, write: impl FnOnce(&mut Writer) -> String) -> String {
        let was_in_try = std::mem::replace(&mut self.is_in_try, true);
        let (body, scope) = self.scope(write);
        self.is_in_try = was_in_try;
        format!(r#"(seq (try {body} {HANDLERS}) (print! "over {scope}"))"#)
    }

    /// Its scope is over only if it fails. A throw from what it leaves running goes to the handler outside.
    fn attempt(&mut self, depth: u32) -> String {
        let (body, scope) = self.scope(|writer| {
            let (left, awaited) = (writer.statement(depth), writer.statement(depth));
            let last = writer.pick(["true", "true", "(throw {err: 'Planned})"]);
            format!("(do {left} (seq {awaited} {last}))")
        });
        format!(r#"(if (attempt {body} {HANDLERS}) null (print! "over {scope}"))"#)
    }

    fn timeout(&mut self, depth: u32) -> String {
        self.trapped(|writer| format!("(timeout {} {})", writer.milliseconds(), writer.statement(depth)))
    }

    /// The cleanup is sure to end, since one that did not would keep those around it from beginning.
    fn finally(&mut self, depth: u32) -> String {
        let label = self.label();
        self.program.cleanups.push(label);
        let (body, work) = (self.statement(depth), self.timeout(depth.min(1)));
        let last = if self.random.u32(..4) == 0 { self.throw() } else { "null" };
        format!(
            r#"(finally (seq (print! "entered {label}") {body})
                        (seq (print! "cleaning {label}") {work} (print! "cleaned {label}") {last}))"#
        )
    }

    fn throw(&mut self) -> &'static str {
        if self.is_in_try || self.random.u32(..20) == 0 { "(throw {err: 'Planned})" } else { "null" }
    }

    fn simple_statement(&mut self) -> String {
        match self.random.u32(..40) {
            0 if self.random.bool() => format!("(close! c{})", self.channel()),
            0..3 => self.throw().into(),
            3..5 => format!("(sleep {})", self.milliseconds()),
            5..9 => format!("(spin {})", self.pick([3, 20, 200])),
            9..12 => format!("(leak {})", self.random.u32(..5)),
            12 => format!("(let {{lost: (chan!), late: (recv! lost)}} {})", self.use_of_late()),
            13..15 if self.program.has_io => self.file_operation(),
            _ => self.wait(),
        }
    }

    /// What a program may do with the value of a fiber that only a cancellation can end.
    fn use_of_late(&mut self) -> &'static str {
        self.pick(["late", "(fn late)", "(do (finally late null) null)", "(choice (inc late) (sleep 1))"])
    }

    /// It is cancelled at about the time that it begins or ends.
    fn file_operation(&mut self) -> String {
        let operation = self.pick([
            r#"(jaspr.file.write! "1" path)"#,
            r#"(jaspr.file.append! "1" path)"#,
            "(jaspr.file.read! path)",
            "(collect! (jaspr.file.lines! path))",
        ]);
        format!("(try (timeout {} {operation}) {{err: 'Timeout}} null)", self.milliseconds())
    }

    fn wait(&mut self) -> String {
        let mut wait = Wait { label: self.label(), ..Wait::default() };
        let label = wait.label;
        let text = if self.random.u32(..4) == 0 {
            let mut arms = String::new();
            for _ in 0..self.random.usize(2..5) {
                let (operation, message) = self.operation(&mut wait, true);
                arms += &format!(" {operation} result (end {label} {message} result)");
            }
            if self.random.bool() {
                arms += &format!(" (sleep {}) _ (end {label} null null)", self.milliseconds());
            }
            format!("(select{arms})")
        } else {
            let (operation, message) = self.operation(&mut wait, true);
            let time = self.milliseconds();
            let result = match self.random.u32(..8) {
                0 => format!("(choice {operation} {} (sleep {time}))", self.operation(&mut wait, false).0),
                1 => format!("(choice (seq (spin 20) (sleep {time})) {operation})"),
                2 => format!("(try (timeout {time} {operation}) {{err: 'Timeout}} null)"),
                3 => format!("(try (timeout {time} (call (fn {operation}))) {{err: 'Timeout}} null)"),
                4 => format!("(choice (call (fn (choice {operation} (never)))) (sleep {time}))"),
                _ => operation,
            };
            // As an argument the wait is a site, at which the fiber splits or stalls.
            if self.random.bool() {
                format!("(end {label} {message} {result})")
            } else {
                format!("(seq-let result {result} (end {label} {message} result))")
            }
        };
        self.program.waits.push(wait);
        format!(r#"(seq (print! "began {label}") {text})"#)
    }

    /// Adds an operation to `wait`. Gives its text, and that of the label of its message.
    fn operation(&mut self, wait: &mut Wait, may_send: bool) -> (String, String) {
        let channel = self.channel();
        if may_send && self.random.bool() {
            let message = self.label();
            wait.sends.push((message, channel));
            let witness = self.pick(["witness", "witness", "(spin 5)"]);
            return (format!("(send! ([] {message} {witness}) c{channel})"), message.to_string());
        }
        wait.receives.push(channel);
        let verb = if self.is_in_try && self.random.bool() { "recv!" } else { "next!" };
        (format!("({verb} c{channel})"), "null".into())
    }
}
