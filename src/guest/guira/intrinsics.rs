//! The names that every program starts with: for each, how many arguments it takes and what `help` says.

use super::print::preview;
use super::throw;
use crate::guest::evaluator::{Opaque, Stop, Trace, Tracer};
use crate::value::{ErrorKind, Value};

pub(super) const MANY: usize = usize::MAX;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Intrinsic {
    Form(Form),
    Function(Function),
}

pub(super) struct Entry {
    pub(super) name: &'static str,
    pub(super) fewest: usize,
    pub(super) most: usize,
    parameters: &'static str,
    meaning: &'static str,
}

macro_rules! intrinsics {
    ($($kind:ident { $($variant:ident $name:literal $parameters:literal $fewest:tt $most:tt $meaning:literal)* })*) => {
        $(
            #[derive(Clone, Copy, PartialEq)]
            pub(super) enum $kind { $($variant),* }
        )*

        impl Intrinsic {
            pub(super) const NAMES: &[&str] = &[$($($name,)*)*];

            #[inline]
            pub(super) fn named(name: &str) -> Option<Intrinsic> {
                match name {
                    $($($name => Some(Intrinsic::$kind($kind::$variant)),)*)*
                    _ => None,
                }
            }

            #[inline]
            pub(super) fn entry(self) -> &'static Entry {
                match self {
                    $($(Intrinsic::$kind($kind::$variant) => &Entry {
                        name: $name, fewest: $fewest, most: $most, parameters: $parameters, meaning: $meaning,
                    },)*)*
                }
            }
        }
    };
}

intrinsics! {
    Form {
        If "if" "test a b" 3 3 "evaluates b if the test gives nil, and otherwise a"
        Let "let" "name e doc?" 2 3 "gives a new name in this scope the value of e, and doc as its help"
        Function "function" "parameters body" 2 2 "makes a function, whose arguments are evaluated"
        Fexpr "form" "parameters body" 2 2 "makes a form, whose arguments arrive as they were written"
        Case "case" "[test e]..." 1 MANY "evaluates the e beside the first test that holds, or gives nil"
        Begin "begin" "e..." 1 MANY "evaluates each in turn, and gives the value of the last"
        And "and" "e..." 1 MANY "gives nil as soon as one gives nil, and otherwise 1"
        Or "or" "e..." 1 MANY "gives 1 as soon as one holds, and otherwise nil"
        Quote "quote" "x" 1 1 "gives x as data, with ,e filled in and @e spliced in"
        Help "help" "name" 1 1 "gives a string that says what the name is for"
    }
    Function {
        Add "+" "n..." 1 MANY "adds"
        Subtract "-" "n..." 1 MANY "takes the others away from the first"
        Multiply "*" "n..." 1 MANY "multiplies"
        Divide "/" "n..." 1 MANY "divides the first by the others, or 1 by a lone number"
        Equal "=" "x..." 1 MANY "tests that all are equal"
        Less "<" "x..." 1 MANY "tests that each is less than the next"
        Greater ">" "x..." 1 MANY "tests that each is greater than the next"
        AtMost "<=" "x..." 1 MANY "tests that none is greater than the next"
        AtLeast ">=" "x..." 1 MANY "tests that none is less than the next"
        Unequal "not=" "x..." 1 MANY "tests that some two differ"
        Not "not" "x" 1 1 "gives 1 for nil, and nil for all else"
        Remainder "remainder" "a b" 2 2 "gives what dividing two integers leaves, with the sign of b"
        Power "pow" "base exponent" 2 2 "raises a number to a power, exactly if it is exact and the exponent an integer"
        Round "round" "n places?" 1 2 "gives the nearest integer, or decimal of so many places, and the even one of two"
        Absolute "absolute" "n" 1 1 "gives a number without its sign"
        IsEven "even?" "n" 1 1 "tests that an integer is even"
        IsOdd "odd?" "n" 1 1 "tests that an integer is odd"
        Numerator "numerator" "n" 1 1 "gives the upper part of an exact number in lowest terms"
        Denominator "denominator" "n" 1 1 "gives the lower part of an exact number in lowest terms"
        ToExact "to-exact" "x" 1 1 "turns a number, or the text of one, into an integer or a ratio"
        ToInexact "to-inexact" "x" 1 1 "turns a number, or the text of one, into a decimal"
        MaxPrecision "max-precision" "n" 1 1 "sets the places kept between ratios and decimals"
        IsNil "nil?" "x" 1 1 "tests for nil"
        IsNumber "number?" "x" 1 1 "tests for a number"
        IsExact "exact?" "x" 1 1 "tests for an integer or a ratio"
        IsInexact "inexact?" "x" 1 1 "tests for a decimal"
        IsSymbol "symbol?" "x" 1 1 "tests for a symbol"
        IsString "string?" "x" 1 1 "tests for a string"
        IsProcedure "function?" "x" 1 1 "tests for a function"
        IsForm "form?" "x" 1 1 "tests for a form"
        IsList "list?" "x" 1 1 "tests for a pair, which nil is not"
        IsAtom "atom?" "x" 1 1 "tests for anything but a pair"
        IsProper "proper?" "p" 1 1 "tests that a pair ends in nil"
        IsImproper "improper?" "p" 1 1 "tests that a pair ends in something other than nil"
        Pair "pair" "a b" 2 2 "puts a in front of b"
        Head "head" "p" 1 1 "gives the first item of a pair"
        Tail "tail" "p" 1 1 "gives what follows the first item of a pair"
        Last "last" "p" 1 1 "gives the last item of a pair, or what stands after its dot"
        List "list" "x..." 1 MANY "makes a list"
        Length "length" "l" 1 1 "counts the items of a list, without what stands after a dot"
        Reverse "reverse" "l" 1 1 "gives a list backwards"
        Append "append" "l..." 1 MANY "lays lists end to end"
        Range "range" "count start? step?" 1 3 "lists count numbers, by default 0, 1, 2 and so on"
        Map "map" "f l?" 1 2 "lists what f gives for each item"
        Filter "filter" "f l?" 1 2 "keeps the items that f holds for"
        For "for" "f l?" 1 2 "calls f on each item, and gives nil"
        Fold "fold" "f init l?" 2 3 "calls f on the result so far and each item"
        Sort "sort" "l less?" 1 2 "puts a list in order, and leaves ties as they were"
        Unique "unique" "l key?" 1 2 "drops repeats, or keeps the last item for each key"
        Concatenate "concatenate" "s..." 1 MANY "lays strings end to end"
        StringLength "string-length" "s" 1 1 "counts code points"
        Slice "slice" "s from to" 3 3 "gives the code points from one position up to another"
        Split "split" "s separator" 2 2 "lists the pieces between separators"
        Join "join" "l separator" 2 2 "writes the items with the separator between them"
        ToString "to-string" "x" 1 1 "gives the text that print would write"
        ToSymbol "to-symbol" "s" 1 1 "reads a symbol, or gives nil"
        ToNumber "to-number" "s" 1 1 "reads a number, or gives nil"
        ToList "to-list" "s" 1 1 "reads a program as the list of its forms, or gives nil"
        Eval "eval" "x" 1 1 "evaluates data in the scope of the call"
        Apply "apply" "f l" 2 2 "calls a function or a form with the items as its arguments"
        Args "args" "f" 1 1 "gives the parameters of a function or a form that a program made"
        Body "body" "f" 1 1 "gives the body of a function or a form that a program made"
        Print "print" "x..." 0 MANY "writes a line, with spaces between the values"
        Abort "abort" "x..." 0 MANY "fails, with the values as the message"
    }
}

impl Intrinsic {
    pub(super) fn usage(self) -> String {
        format!("[{} {}]", self.entry().name, self.entry().parameters)
    }

    pub(super) fn help(self) -> String {
        format!("{} {}", self.usage(), self.entry().meaning)
    }

    /// The error for an argument of the wrong kind.
    #[cold]
    pub(super) fn expected(self, wanted: &str, found: &Value) -> Stop {
        let why = format!("`{}` expected {wanted}, found {}", self.entry().name, preview(found));
        throw(ErrorKind::BadArgs.because(why).hint(self.help()))
    }
}

impl Trace for Intrinsic {
    fn trace(&self, _: &mut Tracer) {}
}

impl Opaque for Intrinsic {
    fn kind(&self) -> &'static str {
        "intrinsic"
    }

    fn is_callable(&self) -> bool {
        true
    }
}
