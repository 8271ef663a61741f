//! Starting checks, and publishing what they find.

use std::ops::Range;

use lsp_types::{DiagnosticRelatedInformation, DiagnosticSeverity, NumberOrString, Uri};
use serde_json::json;

use super::checker::{Job, Report};
use super::documents::Document;
use super::requests::Question;
use super::{Server, Stage, transport};
use crate::cli::check::MAX_WARNINGS;
use crate::syntax::Diagnostic;
use crate::tools::navigation::Site;
use crate::value::Place;

const PUBLISH: &str = "textDocument/publishDiagnostics";

pub(super) fn clear(uri: &Uri) {
    transport::notify(PUBLISH, json!({"uri": uri, "diagnostics": []}));
}

impl Server {
    /// A file that another includes is checked as a part of that one.
    fn job_for(&self, document: &Document) -> Job {
        let workspace = &self.documents.workspace;
        Job { root: workspace.view().root_of(&document.path), unsaved: workspace.unsaved() }
    }

    pub(super) fn begin_check(&mut self) {
        while self.stage == Stage::Serving
            && self.checker.current.is_none()
            && let Some(key) = self.documents.unchecked.pop_front()
        {
            self.documents.survey(false);
            let Some(document) = self.documents.open.get(&key) else { continue };
            if self.documents.workspace.is_jaspr(&document.path) {
                self.checker.begin(key, self.job_for(document));
                // Whatever comes next will need it, and this thread has nothing else to do.
                self.documents.workspace.view().load(&document.path);
            } else {
                self.publish(&key, Report::default());
                self.answer_deferred();
            }
        }
    }

    pub(super) fn finish_check(&mut self, report: Option<Report>) {
        // Whatever could outdate the report has also put its document back in the queue.
        let Some(key) = self.checker.current.take().filter(|key| !self.documents.unchecked.contains(key))
        else {
            return;
        };
        match report {
            Some(report) => self.publish(&key, report),
            None => self.documents.unchecked.push_back(key),
        }
    }

    fn publish(&mut self, key: &str, report: Report) {
        let Some(document) = self.documents.open.get(key).filter(|_| self.stage == Stage::Serving) else {
            return;
        };
        let errors =
            report.obstacle.iter().chain(&report.findings.mistakes).map(|it| (it, DiagnosticSeverity::ERROR));
        let warnings = report.warnings.iter().map(|it| (&it.report, DiagnosticSeverity::WARNING));
        let gaps = report.findings.gaps.iter().map(|it| (it, DiagnosticSeverity::INFORMATION));
        let mut all = errors.chain(gaps).chain(warnings).peekable();
        // With nothing to show, the document need not be read again.
        let question = all.peek().and_then(|_| self.question(&document.uri));
        let shown = |(finding, severity)| question.as_ref()?.diagnostic(&report, finding, severity);
        let diagnostics: Vec<_> = all.filter_map(shown).take(2 * MAX_WARNINGS).collect();
        transport::notify(
            PUBLISH,
            json!({"uri": document.uri, "version": document.version, "diagnostics": diagnostics}),
        );
        drop(question);
        self.documents.open[key].report = Some(report);
    }
}

impl Question<'_> {
    /// The first line of the form at `place`.
    fn site(&self, report: &Report, place: Place) -> Option<Site> {
        let (source, offset) = report.sources.find(place)?;
        let (path, _) = report.files.iter().find(|(_, known)| known.place(0) == source.place(0))?;
        let file = self.view.load(path)?;
        Some(Site { file, range: self.lines(file).on_one_line(self.view[file].extent_at(offset)) })
    }

    /// Where `finding` is in this document. Mistakes in other files are shown when those are open.
    pub(super) fn extent(&self, report: &Report, finding: &Diagnostic) -> Option<Range<usize>> {
        let source = report.source_of(&self.document.path)?;
        let is_here = |place: &Place| (source.place(0)..=source.place(usize::MAX)).contains(place);
        Some(self.site(report, Some(finding.place).filter(is_here)?)?.range)
    }

    pub(super) fn diagnostic(
        &self,
        report: &Report,
        finding: &Diagnostic,
        severity: DiagnosticSeverity,
    ) -> Option<lsp_types::Diagnostic> {
        let (mut message, mut related) = (finding.message.clone(), finding.related.clone());
        let bytes = match self.extent(report, finding) {
            Some(bytes) => bytes,
            // Nothing else can be checked until this is mended, so it is shown at the import.
            None if report.obstacle.is_some() => {
                let culprit = self.site(report, finding.place).map(|site| site.file).unwrap_or(self.id);
                let path = self.view.path(culprit);
                related.insert(0, (finding.place, message.clone()));
                if let Some(location) = report.sources.locate(finding.place) {
                    message = format!("{}:{}: {message}", path.file_name()?.display(), location.line);
                }
                self.view.import_of(self.id, path).unwrap_or_default()
            }
            None => return None,
        };
        finding.notes.iter().for_each(|note| message.extend(["\nnote: ", note]));
        finding.hint.iter().for_each(|hint| message.extend(["\nhint: ", hint]));
        let related = related.into_iter().filter_map(|(place, message)| {
            Some(DiagnosticRelatedInformation {
                location: self.location(&self.site(report, place)?)?,
                message,
            })
        });
        Some(lsp_types::Diagnostic {
            range: self.range(&bytes),
            severity: Some(severity),
            code: Some(finding.kind.clone()).filter(|kind| !kind.is_empty()).map(NumberOrString::String),
            source: Some("jaspr".into()),
            message,
            related_information: Some(related.collect()),
            ..Default::default()
        })
    }
}
