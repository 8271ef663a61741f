//! The comment `; allow KIND`.
//!
//! After code, it allows a warning that begins or ends on its line. On a line of its own, it allows those in the next
//! line, and in all of the form or entry that comes next.

use std::sync::LazyLock;

use hashbrown::{HashMap, HashSet};
use regex::Regex;

use super::Kind;
use crate::syntax::{Span, Spans};

static ALLOW: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?:;|//|/\*) *allow((?:[ ,]+[A-Za-z]+)+)").expect("the pattern is well formed")
});

/// What the comments of one source allow.
#[derive(Default)]
pub(super) struct Allowances {
    lines: HashSet<(Kind, usize)>,
    /// In order, and none within another.
    forms: HashMap<Kind, Vec<Span>>,
}

impl Allowances {
    pub(super) fn of(spans: &Spans) -> Allowances {
        let (mut allowances, mut forms) = (Allowances::default(), Vec::new());
        for comment in spans.comments.iter().filter(|comment| comment.text.contains("allow")) {
            let lists = ALLOW.captures_iter(&comment.text).filter_map(|found| found.get(1));
            let words = lists.flat_map(|list| list.as_str().split([' ', ',']));
            let named = |word| Kind::ALL.into_iter().find(|kind| kind.name().eq_ignore_ascii_case(word));
            for kind in words.filter_map(named) {
                let line = spans.source().line_of(comment.precedes.unwrap_or(comment.place));
                allowances.lines.insert((kind, line));
                forms.extend(comment.precedes.and_then(|next| spans.entry(next)).map(|span| (span, kind)));
            }
        }
        forms.sort_unstable();
        for (span, kind) in forms {
            let outermost = allowances.forms.entry(kind).or_default();
            if !outermost.last().is_some_and(|outer| outer.contains(span.start)) {
                outermost.push(span);
            }
        }
        allowances
    }

    pub(super) fn allow(&self, kind: Kind, span: Span, spans: &Spans) -> bool {
        let forms = self.forms.get(&kind).map_or(&[][..], Vec::as_slice);
        let earlier = &forms[..forms.partition_point(|form| form.start <= span.start)];
        earlier.last().is_some_and(|form| form.contains(span.start))
            || [span.start, span.end]
                .iter()
                .any(|end| self.lines.contains(&(kind, spans.source().line_of(*end))))
    }
}
