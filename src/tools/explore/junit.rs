//! Test results as JUnit XML, for CI systems: a suite for each file.

use std::fmt;
use std::io::{self, Write};
use std::time::Duration;

#[derive(Default)]
pub(crate) struct Case {
    pub(crate) file: String,
    pub(crate) name: String,
    pub(crate) time: Duration,
    /// A sentence, and the whole report.
    pub(crate) failure: Option<(String, String)>,
    pub(crate) output: String,
}

pub(crate) fn write_junit(cases: &[Case], output: &mut impl Write) -> io::Result<()> {
    writeln!(output, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(output, r#"<testsuites name="jaspr" {}>"#, totals(cases))?;
    for suite in cases.chunk_by(|one, other| one.file == other.file) {
        let file = Xml::Attribute(&suite[0].file);
        writeln!(output, r#"  <testsuite name="{file}" {}>"#, totals(suite))?;
        for case in suite {
            let (name, time) = (Xml::Attribute(&case.name), case.time.as_secs_f64());
            writeln!(output, r#"    <testcase name="{name}" classname="{file}" time="{time:.3}">"#)?;
            if let Some((message, report)) = &case.failure {
                let (message, report) = (Xml::Attribute(message), Xml::Text(report));
                writeln!(output, r#"      <failure message="{message}">{report}</failure>"#)?;
            }
            if !case.output.is_empty() {
                writeln!(output, "      <system-out>{}</system-out>", Xml::Text(&case.output))?;
            }
            writeln!(output, "    </testcase>")?;
        }
        writeln!(output, "  </testsuite>")?;
    }
    writeln!(output, "</testsuites>")
}

fn totals(cases: &[Case]) -> String {
    let failures = cases.iter().filter(|case| case.failure.is_some()).count();
    let time = cases.iter().map(|case| case.time).sum::<Duration>().as_secs_f64();
    format!(r#"tests="{}" failures="{failures}" errors="0" time="{time:.3}""#, cases.len())
}

enum Xml<'a> {
    Text(&'a str),
    /// A parser would turn its line ends and tabs into spaces.
    Attribute(&'a str),
}

impl fmt::Display for Xml<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Xml::Text(text) | Xml::Attribute(text)) = self;
        text.chars().try_for_each(|character| match (character, self) {
            ('&', _) => formatter.write_str("&amp;"),
            ('<', _) => formatter.write_str("&lt;"),
            ('>', _) => formatter.write_str("&gt;"),
            ('"', Xml::Attribute(_)) => formatter.write_str("&quot;"),
            ('\n' | '\t', Xml::Text(_)) => write!(formatter, "{character}"),
            ('\n' | '\t' | '\r', _) => write!(formatter, "&#{};", u32::from(character)),
            // XML 1.0 has no way to write these.
            (..' ' | '\u{FFFE}' | '\u{FFFF}', _) => write!(formatter, "{}", character.escape_unicode()),
            _ => write!(formatter, "{character}"),
        })
    }
}
