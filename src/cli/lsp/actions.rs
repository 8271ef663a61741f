//! Code actions: the corrections that errors and warnings come with.

use lsp_server::{ErrorCode, Request, Response};
use lsp_types::request::{CodeActionRequest, Request as _};
use lsp_types::{CodeAction, CodeActionKind, CodeActionOrCommand, CodeActionParams, DiagnosticSeverity};

use super::checker::Report;
use super::requests::Question;
use super::{Server, Stage, failure, transport};
use crate::syntax::{Diagnostic, Edit, Source};
use crate::tools::checking::warnings::{Warning, compatible_fixes};
use crate::tools::navigation::Site;

/// A request for code actions that came before the check of its document was over.
pub(super) struct Deferred {
    request: Request,
    /// That of the document, when it came.
    version: i32,
}

impl Server {
    /// The version of the document that `request` is about, if it has to wait for a check of that.
    fn awaited_version(&self, request: &Request) -> Option<i32> {
        let document = self.documents.open.get(request.params["textDocument"]["uri"].as_str()?)?;
        let must_wait = self.stage == Stage::Serving && request.method == CodeActionRequest::METHOD;
        (must_wait && document.report.is_none()).then_some(document.version)
    }

    /// Gives `request` back unless it has to wait.
    pub(super) fn defer(&mut self, request: Request) -> Option<Request> {
        let Some(version) = self.awaited_version(&request) else { return Some(request) };
        self.deferred.push(Deferred { request, version });
        None
    }

    /// Answers those that have nothing left to wait for.
    pub(super) fn answer_deferred(&mut self) {
        for Deferred { request, version } in std::mem::take(&mut self.deferred) {
            match self.awaited_version(&request) {
                None => self.reply(request),
                Some(current) if current == version => self.deferred.push(Deferred { request, version }),
                Some(_) => {
                    let response_result =
                        Err(failure(ErrorCode::ContentModified, "the document has changed"));
                    transport::write(&Response { id: request.id, response_result }.into());
                }
            }
        }
    }

    pub(super) fn code_actions(&self, params: CodeActionParams) -> Option<Vec<CodeActionOrCommand>> {
        let question = self.question(&params.text_document.uri)?;
        let report = question.document.report.as_ref()?;
        let source = report.source_of(&question.document.path)?;
        let [start, end] = [params.range.start, params.range.end].map(|position| question.offset(position));
        let is_chosen = |finding: &Diagnostic| {
            question.extent(report, finding).is_some_and(|bytes| bytes.start <= end && start <= bytes.end)
        };
        let mistakes = report.obstacle.iter().chain(&report.findings.mistakes).filter(|it| is_chosen(it));
        let warnings = report.warnings.iter().filter(|warning| is_chosen(&warning.report));
        let mut actions: Vec<_> =
            mistakes.filter_map(|mistake| question.respelling(report, mistake)).collect();
        actions.extend(warnings.filter_map(|warning| question.correction(report, source, warning)));
        actions.extend(question.all_fixes(report, source));
        let is_wanted = |action: &CodeAction| {
            let kind = action.kind.as_ref().map_or("", CodeActionKind::as_str);
            params
                .context
                .only
                .as_ref()
                .is_none_or(|kinds| kinds.iter().any(|it| kind.starts_with(it.as_str())))
        };
        Some(actions.into_iter().filter(is_wanted).map(CodeActionOrCommand::from).collect())
    }
}

impl Question<'_> {
    fn action(&self, title: String, edits: Vec<(Site, String)>) -> Option<CodeAction> {
        let edit = Some(self.workspace_edit(&edits)?).filter(|_| !edits.is_empty())?;
        Some(CodeAction {
            title,
            kind: Some(CodeActionKind::QUICKFIX),
            edit: Some(edit),
            ..Default::default()
        })
    }

    /// `source` is this document's.
    pub(super) fn sites<'e>(
        &self,
        source: &Source,
        edits: impl IntoIterator<Item = &'e Edit>,
    ) -> Vec<(Site, String)> {
        let site = |Edit { span, text }: &Edit| {
            (
                Site { file: self.id, range: source.offset_of(span.start)..source.offset_of(span.end) },
                text.clone(),
            )
        };
        edits.into_iter().map(site).collect()
    }

    /// For a name that is a slip for another. An error is a value that was thrown, so only its words say which.
    fn respelling(&self, report: &Report, mistake: &Diagnostic) -> Option<CodeAction> {
        let name = mistake.hint.as_ref()?.strip_prefix("did you mean `")?.strip_suffix("`?")?;
        let start = self.extent(report, mistake)?.start;
        let mut slips = mistake.message.split('`').skip(1).step_by(2);
        let (range, text) = slips.find_map(|slip| self.view[self.id].respelling(start, slip, name))?;
        let diagnostics = self.diagnostic(report, mistake, DiagnosticSeverity::ERROR).map(|it| vec![it]);
        let action =
            self.action(format!("Change to `{name}`"), vec![(Site { file: self.id, range }, text)])?;
        Some(CodeAction { diagnostics, ..action })
    }

    fn correction(&self, report: &Report, source: &Source, warning: &Warning) -> Option<CodeAction> {
        let edits = self.sites(source, warning.fix.iter().chain(&warning.suggestion));
        let diagnostics =
            self.diagnostic(report, &warning.report, DiagnosticSeverity::WARNING).map(|it| vec![it]);
        let action = self.action(warning.report.hint.clone()?, edits)?;
        Some(CodeAction { diagnostics, is_preferred: Some(!warning.fix.is_empty()), ..action })
    }

    /// One pass of `jaspr check --fix`, over this document.
    fn all_fixes(&self, report: &Report, source: &Source) -> Option<CodeAction> {
        let places = source.place(0)..source.place(usize::MAX);
        let own =
            compatible_fixes(&report.warnings).into_iter().filter(|it| places.contains(&it.report.place));
        let mut edits = self.sites(source, own.flat_map(|warning| &warning.fix));
        edits.sort_by_key(|(site, _)| (site.range.start, site.range.end));
        let action = self.action("Correct all the warnings that have a sure fix".into(), edits)?;
        Some(CodeAction { kind: Some(CodeActionKind::SOURCE_FIX_ALL), ..action })
    }
}
