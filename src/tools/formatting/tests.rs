//! The style, and what holds for every input.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::{format, with_edits};
use crate::module::read_document;
use crate::syntax::tests::properties::tricky_text;
use crate::syntax::{Sources, unify_line_ends};
use crate::value::json_line;

fn formatted(name: &str, text: &str) -> Option<String> {
    let source = Sources::default().add(name, text.to_owned()).unwrap();
    format(&source).ok().map(|edits| with_edits(&source, &edits))
}

/// The JSON of the module, and of each example and its data.
fn meaning(name: &str, text: &str) -> Option<Vec<String>> {
    let document = read_document(&Sources::default().add(name, text.to_owned()).unwrap()).ok()?;
    let examples = document.examples.iter().flat_map(|it| [Some(&it.form), it.expected.as_ref()]);
    let json = |form: Option<_>| form.map(|form| json_line(form).unwrap()).unwrap_or_default();
    Some([Some(&document.module)].into_iter().chain(examples).map(json).collect())
}

#[track_caller]
fn assert_formats(name: &str, text: &str, expected: &str) {
    assert_eq!(formatted(name, text).as_deref(), Some(expected), "{text}");
    assert_eq!(formatted(name, expected).as_deref(), Some(expected));
    assert_eq!(meaning(name, text), meaning(name, expected));
}

/// The indentation of `text` is what the formatter gives it, however it was indented before.
#[track_caller]
fn assert_indents(text: &str) {
    for margin in ["", "\t ", "            "] {
        let lines: String = text.lines().map(|line| format!("{margin}{}\n", line.trim_start())).collect();
        assert_formats("t.jaspr", &lines, text.trim_start_matches('\n'));
    }
}

#[test]
fn arguments_and_data_line_up() {
    assert_indents(
        "
a:
  (f 1
     {x: 1,
      y:
        [2
         3]}
     (g
       4
       5)
     ((h 6)
      7)
     '(\"語語\" 8
              9))
",
    );
}

#[test]
fn a_body_is_one_step_in() {
    assert_indents(
        "
a:
  (fn x
      y
    (let {z: 1}
      (seq-let p 1
               q
                 2
        (case p
          1 'one
          ; The rest.
          _
            (select (recv! q) _ 1
                    (sleep 1) _
                      (if p
                          (serve! {port: 0}
                            (fn request 2))
                          (fn 3)))))))
",
    );
}

#[test]
fn clauses_begin_with_their_dots() {
    assert_indents("a:\n  (fn 0 1\n    ; Any other.\n    . n\n        (f n)\n    . m\n      n 2)\n");
}

#[test]
fn a_definition_beside_its_name_hangs_from_the_name() {
    assert_indents("first: (fn x\n  (let {inner: (fn y\n                 y)}\n    x))\n");
    assert_indents("{\n  first: (fn x\n    x),\n  second: [\n    1,\n    {\n      a: 2\n    }\n  ]\n}\n");
}

#[test]
fn the_macros_of_the_file_have_bodies() {
    assert_indents("a:\n  (guarded lock\n    (other lock\n           1))\nmacro.guarded: (fn a b b)\n");
}

#[test]
fn white_space_within_and_between_lines_is_tidied() {
    for (text, expected) in [
        ("(  +   1\t2 )", "(+ 1 2)\n"),
        ("\n\n{a :1 ,b:' c,}  \n\n\n", "{a: 1, b: 'c,}\n"),
        ("(f(g)\"a\"\"b\"'c)", "(f (g) \"a\" \"b\" 'c)\n"),
        ("(\n\nf 1\n\n\n\n 2\n\n)", "(f 1\n\n   2)\n"),
        ("[1\n, 2\n, {\n}]", "[1,\n 2,\n {}]\n"),
        ("(f 1;one  \n\n)//end", "(f 1 ;one\n) //end\n"),
        ("#!/usr/bin/env jaspr\n  (f /* a\n   b */1)", "#!/usr/bin/env jaspr\n(f /* a\n   b */ 1)\n"),
        ("⦅f  «a «b»» ⸢ x ⸣ ⟦ 1 ， 2 ⟧ \"c  \n  d\" 1.50 ⦆", "⦅f «a «b»» ⸢x⸣ ⟦1， 2⟧ \"c  \n  d\" 1.50⦆\n"),
        ("  ; Nothing yet.", "; Nothing yet.\n"),
        (" \n", ""),
    ] {
        assert_formats("t.jaspr", text, expected);
    }
}

#[test]
fn a_space_that_has_a_meaning_stays() {
    assert_formats("t.jaspr", "`(~  @a ~@  b)", "`(~ @a ~@b)\n");
    assert_formats("t.jaspr", "\n\n#!a: 1", " #!a: 1\n");
}

#[test]
fn padding_stays_only_in_a_column() {
    assert_indents("(let* early 1    ; First.\n      late  (f)  ; Second.\n  [[1   2]\n   [100 3]])\n");
    assert_formats("t.jaspr", "(f   a\n     b)    ; c", "(f a\n   b) ; c\n");
    assert_formats("t.jaspr", "a:   1\nb:   2", "a: 1\nb: 2\n");
}

#[test]
fn a_literate_file_keeps_all_but_its_code() {
    let page = |[first, second, third, fourth]: [&str; 4]| {
        format!(
            "Prose  (  stays  )  \n\n\n```jaspr\n{first}\n```\n\n```sh\n(  ls  )\n```\n\n\t{second}\n\n\
             - > ```\n  > {third}\n  > ```\n\n>```\n>(  no  margin  )\n>```\n\n1.     {fourth}\n"
        )
    };
    let before =
        ["  a:  (f 1  ", "2\n\t3 )", "(g\n  >\n  >\n  > 1 )  ;=[ 1\n  > 2 ] ;= ( c )", "b: (g\n       1)"];
    let after = [
        "a: (f 1",
        "      2\n\t      3)",
        "(g\n  >\n  >   1) ;= [1\n  >          2] ;= ( c )",
        "b: (g\n         1)",
    ];
    assert_formats("t.md", &page(before), &page(after));
}

#[test]
fn code_that_would_become_a_fence_is_refused() {
    // Three quotes that stand alone, because the comment after them is on the next line.
    let text = "```\na:\n     ```\n; b\nc\n```\n";
    assert!(meaning("t.md", text).is_some());
    assert_eq!(formatted("t.md", text), None);
}

#[test]
fn the_result_is_no_more_than_a_constant_times_longer() {
    let deep = format!("{}x{}", "(function 1\n".repeat(999), ")".repeat(999));
    let wide = format!("({} (f 1{}))", "x".repeat(20_000), "\n1".repeat(10_000));
    for text in [deep, wide] {
        let result = formatted("t.jaspr", &text).unwrap();
        assert!(result.len() < 101 * text.len());
        assert_formats("t.jaspr", &text, &result);
    }
}

fn gap() -> impl Strategy<Value = String> + Clone {
    const PIECES: &str =
        " | | | |  |   |\n|\n|\n\n|\t|\u{A0}| ; one  two\n|;= 1\n| // (\n| /* a /* b */\n  c */";
    vec(select(PIECES.split('|').collect::<Vec<_>>()), 1..3).prop_map(|pieces| pieces.concat())
}

/// Any form, with any white space and comments between its tokens.
fn form() -> impl Strategy<Value = String> {
    const ATOMS: &str =
        "a|bb|cccc|.|.|fn|let|let*|case|select|if|1|-2.50|@x|#!|語|ﬁ|\"s\"|\"a\n  b\"|«c»|null";
    let atom = select(ATOMS.split('|').collect::<Vec<_>>()).prop_map(String::from);
    atom.prop_recursive(5, 48, 6, |inner| {
        let parts = vec((gap(), inner.clone(), gap()), 0..7);
        let brackets =
            select(vec![("(", ")"), ("(", ")"), ("(fn ", ")"), ("[", "]"), ("⟦", "⟧"), ("{", "}")]);
        let compound = (brackets, any::<bool>(), parts).prop_map(|((opener, closer), has_commas, parts)| {
            let comma = if has_commas && opener != "(fn " { "," } else { "" };
            let part = |(count, (before, form, after))| match opener {
                "{" => format!("k{count}{after}:{before}{form}{comma}{after}"),
                _ if has_commas => format!("{before}{form}{after}{comma}"),
                _ => format!("{before}{form}"),
            };
            format!("{opener}{}{closer}", parts.into_iter().enumerate().map(part).collect::<String>())
        });
        let prefixes = select(vec![("'", ""), ("`", ""), ("~", ""), ("~@", ""), ("⸢", "⸣")]);
        let prefixed = (prefixes, gap(), inner)
            .prop_map(|((opener, closer), gap, form)| [opener, &gap, &form, closer].concat());
        prop_oneof![4 => compound, 1 => prefixed]
    })
}

fn module() -> impl Strategy<Value = String> {
    let entry = |(count, (before, form, after))| format!("key-{count}:{before}{form}{after}");
    vec((gap(), form(), gap()), 1..4)
        .prop_map(move |entries| entries.into_iter().enumerate().map(entry).collect())
}

fn page() -> impl Strategy<Value = String> {
    let margins = |margins: &'static [&str]| select(margins);
    let block = |margin: &str, code: &str| {
        let fenced = if margin.ends_with("    ") || margin == "\t" {
            code.into()
        } else {
            format!("```\n{code}\n```")
        };
        fenced.split('\n').map(|line| format!("{margin}{line}\n")).collect::<String>()
    };
    (margins(&["", "  ", "    ", "\t"]), module(), margins(&["> ", ">", "> > ", ">     "]), form(), form())
        .prop_map(move |(margin, module, quote, example, data)| {
            let (module, examples) = (block(margin, &module), block(quote, &format!("{example}  ;={data}")));
            format!("Some  prose \n\n{module}\nMore  prose \n\n{examples}\nThe  end")
        })
}

/// Everything but white space stays, so comments, brackets and quotation marks do.
#[track_caller]
fn assert_properties(name: &str, text: &str) {
    let Some(before) = meaning(name, text) else { return };
    let once = formatted(name, text).unwrap_or_else(|| panic!("refused:\n{text}"));
    let visible =
        |text: &str| text.replace(|it: char| it.is_whitespace() || it == '>' || it == '\u{FEFF}', "");
    assert_eq!(visible(&once), visible(text), "{text}");
    for kept in ["; one  two\n", "Some  prose \n\n", "\nMore  prose \n\n", "\nThe  end"] {
        assert_eq!(once.matches(kept).count(), text.matches(kept).count(), "{text}");
    }
    assert_eq!(meaning(name, &once), Some(before), "{text}");
    assert_eq!(formatted(name, &once).as_ref(), Some(&once), "{text}");
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_program_keeps_its_meaning_and_comments_and_is_formatted_once(text in prop_oneof![form(), module()]) {
        prop_assert!(meaning("t.jaspr", &text).is_some() || text.starts_with("#!"), "{text}");
        assert_properties("t.jaspr", &text);
    }

    #[test]
    fn so_does_a_literate_page(text in page()) {
        assert_properties("t.md", &text);
    }

    #[test]
    fn so_does_any_jumble_that_can_be_read(text in tricky_text(14)) {
        for (name, text) in [("t.jaspr", format!("[{text}\n]")), ("t.md", text.clone()), ("t.jaspr", text)] {
            let text = unify_line_ends(&text);
            formatted(name, &text);
            assert_properties(name, &text);
        }
    }
}
