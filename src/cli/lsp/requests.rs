//! The answers to requests, in the protocol's terms.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use hashbrown::HashMap;
use lsp_server::{ErrorCode, ResponseError};
use lsp_types::request::{self, Request};
use lsp_types::*;
use serde_json::{Value as Json, json};

use super::documents::{Document, Documents};
use super::positions::{Encoding, Lines};
use super::{Client, Server, failure};
use crate::syntax::line_end_of;
use crate::tools::formatting::format;
use crate::tools::navigation::{Category, FileId, Item, Signature, Site, View};

/// The symbols that one search of the workspace gives. The editor asks again as more is typed.
const MAX_SYMBOLS: usize = 1000;

/// The same, for completions.
const MAX_COMPLETIONS: usize = 1000;

pub(super) fn capabilities(encoding: Encoding) -> Json {
    json!({
        "positionEncoding": encoding.name(),
        "textDocumentSync": {"openClose": true, "change": TextDocumentSyncKind::INCREMENTAL, "save": true},
        "hoverProvider": true,
        "completionProvider": {"triggerCharacters": ["."]},
        "signatureHelpProvider": {"triggerCharacters": [" "]},
        "definitionProvider": true,
        "referencesProvider": true,
        "documentHighlightProvider": true,
        "renameProvider": {"prepareProvider": true},
        "documentSymbolProvider": true,
        "workspaceSymbolProvider": true,
        "documentFormattingProvider": true,
        "codeActionProvider": {"codeActionKinds": [CodeActionKind::QUICKFIX, CodeActionKind::SOURCE_FIX_ALL]},
        "workspace": {"workspaceFolders": {"supported": true, "changeNotifications": true}},
    })
}

/// A request about one open document.
pub(super) struct Question<'a> {
    pub(super) view: View<'a>,
    pub(super) id: FileId,
    pub(super) document: &'a Document,
    documents: &'a Documents,
    client: Client,
    lines: RefCell<HashMap<FileId, Rc<Lines>>>,
}

/// The error is a sentence for the user.
type Answer<R> = Result<<R as Request>::Result, String>;

fn call<R: Request>(
    params: Json,
    answer: impl FnOnce(R::Params) -> Answer<R>,
) -> Result<Json, ResponseError> {
    let params = serde_json::from_value(params)
        .map_err(|cause| failure(ErrorCode::InvalidParams, cause.to_string()))?;
    answer(params).map(|result| json!(result)).map_err(|why| failure(ErrorCode::RequestFailed, why))
}

impl Server {
    /// None if the document is not open, or is no Jaspr.
    pub(super) fn question(&self, uri: &Uri) -> Option<Question<'_>> {
        let (documents, view) = (&self.documents, self.documents.workspace.view());
        let document =
            documents.open.get(uri.as_str()).filter(|it| documents.workspace.is_jaspr(&it.path))?;
        let id = view.load(&document.path)?;
        Some(Question { view, id, document, documents, client: self.client, lines: RefCell::default() })
    }

    fn ask<T>(
        &self,
        at: &TextDocumentPositionParams,
        answer: impl FnOnce(&Question, usize) -> Option<T>,
    ) -> Option<T> {
        let question = self.question(&at.text_document.uri)?;
        answer(&question, question.offset(at.position))
    }

    pub(super) fn answer(&mut self, method: &str, params: Json) -> Result<Json, ResponseError> {
        use request::*;
        // These must not miss a file that has been made behind the editor's back.
        self.documents
            .survey([References::METHOD, Rename::METHOD, WorkspaceSymbolRequest::METHOD].contains(&method));
        match method {
            HoverRequest::METHOD => call::<HoverRequest>(params, |it| {
                Ok(self.ask(&it.text_document_position_params, |question, offset| question.hover(offset)))
            }),
            Completion::METHOD => call::<Completion>(params, |it| {
                Ok(self
                    .ask(&it.text_document_position, |question, offset| Some(question.completions(offset))))
            }),
            SignatureHelpRequest::METHOD => call::<SignatureHelpRequest>(params, |it| {
                Ok(self
                    .ask(&it.text_document_position_params, |question, offset| question.signatures(offset)))
            }),
            GotoDefinition::METHOD => call::<GotoDefinition>(params, |it| {
                Ok(self.ask(&it.text_document_position_params, |question, offset| {
                    Some(question.location(&question.view.definition(question.id, offset)?)?.into())
                }))
            }),
            References::METHOD => call::<References>(params, |it| {
                Ok(self.ask(&it.text_document_position, |question, offset| {
                    Some(question.references(offset, it.context))
                }))
            }),
            DocumentHighlightRequest::METHOD => call::<DocumentHighlightRequest>(params, |it| {
                Ok(self.ask(&it.text_document_position_params, |question, offset| {
                    Some(question.highlights(offset))
                }))
            }),
            PrepareRenameRequest::METHOD => call::<PrepareRenameRequest>(params, |it| {
                self.ask(&it, |question, offset| Some(question.renamable(offset))).transpose()
            }),
            Rename::METHOD => call::<Rename>(params, |it| {
                self.ask(&it.text_document_position, |question, offset| {
                    Some(question.rename(offset, &it.new_name))
                })
                .transpose()
            }),
            DocumentSymbolRequest::METHOD => call::<DocumentSymbolRequest>(params, |it| {
                Ok(self.question(&it.text_document.uri).map(|question| question.symbols()))
            }),
            WorkspaceSymbolRequest::METHOD => call::<WorkspaceSymbolRequest>(params, |it| {
                Ok(Some(WorkspaceSymbolResponse::Flat(self.workspace_symbols(&it.query))))
            }),
            Formatting::METHOD => call::<Formatting>(params, |it| {
                Ok(self.question(&it.text_document.uri).and_then(|question| question.formatting()))
            }),
            CodeActionRequest::METHOD => call::<CodeActionRequest>(params, |it| Ok(self.code_actions(it))),
            _ => Err(failure(ErrorCode::MethodNotFound, format!("`{method}` is not served"))),
        }
    }

    fn workspace_symbols(&self, query: &str) -> Vec<SymbolInformation> {
        let view = self.documents.workspace.view();
        let items: Vec<_> = view.items_like(query).take(MAX_SYMBOLS).collect();
        let of_file = |items: &[Item]| {
            let file = items[0].file;
            let (uri, lines) =
                (self.documents.uri_of(view.path(file))?, Lines::of(&view, file, self.client.encoding));
            Some(
                items
                    .iter()
                    .map(|item| flat_symbol(item, Location::new(uri.clone(), lines.range(&item.range))))
                    .collect::<Vec<_>>(),
            )
        };
        items.chunk_by(|item, next| item.file == next.file).filter_map(of_file).flatten().collect()
    }
}

fn symbol_kind(category: Category) -> SymbolKind {
    match category {
        Category::Function => SymbolKind::FUNCTION,
        Category::Macro => SymbolKind::OPERATOR,
        Category::Test => SymbolKind::METHOD,
        _ => SymbolKind::CONSTANT,
    }
}

#[expect(deprecated, reason = "a field that the protocol has retired must still be given")]
fn flat_symbol(item: &Item, location: Location) -> SymbolInformation {
    let (name, kind) = (item.key.clone(), symbol_kind(item.category));
    SymbolInformation { name, kind, tags: None, deprecated: None, location, container_name: None }
}

impl Question<'_> {
    pub(super) fn lines(&self, file: FileId) -> Rc<Lines> {
        let index = || Rc::new(Lines::of(&self.view, file, self.client.encoding));
        self.lines.borrow_mut().entry(file).or_insert_with(index).clone()
    }

    pub(super) fn offset(&self, position: Position) -> usize {
        self.lines(self.id).offset(position)
    }

    pub(super) fn range(&self, bytes: &Range<usize>) -> lsp_types::Range {
        self.lines(self.id).range(bytes)
    }

    pub(super) fn location(&self, site: &Site) -> Option<Location> {
        Some(Location::new(
            self.documents.uri_of(self.view.path(site.file))?,
            self.lines(site.file).range(&site.range),
        ))
    }

    /// `edits` are all in one file.
    fn text_edits(&self, edits: &[(Site, String)]) -> Vec<TextEdit> {
        let line_end = line_end_of(&self.document.text);
        let edit = |(site, text): &(Site, String)| {
            TextEdit::new(self.lines(site.file).range(&site.range), text.replace('\n', line_end))
        };
        edits.iter().map(edit).collect()
    }

    /// The edits of each file are together.
    pub(super) fn workspace_edit(&self, edits: &[(Site, String)]) -> Option<WorkspaceEdit> {
        let of_file = |edits: &[(Site, String)]| {
            let path = self.view.path(edits[0].0.file);
            Some((
                self.documents.uri_of(path)?,
                self.documents.at(path).map(|it| it.version),
                self.text_edits(edits),
            ))
        };
        let files: Vec<_> =
            edits.chunk_by(|(it, _), (next, _)| it.file == next.file).map(of_file).collect::<Option<_>>()?;
        if !self.client.takes_versioned_edits {
            return Some(WorkspaceEdit::new(files.into_iter().map(|(uri, _, edits)| (uri, edits)).collect()));
        }
        let versioned = |(uri, version, edits): (_, _, Vec<_>)| TextDocumentEdit {
            text_document: OptionalVersionedTextDocumentIdentifier { uri, version },
            edits: edits.into_iter().map(OneOf::Left).collect(),
        };
        let changes = DocumentChanges::Edits(files.into_iter().map(versioned).collect());
        Some(WorkspaceEdit { document_changes: Some(changes), ..Default::default() })
    }

    fn markup(&self, value: String) -> MarkupContent {
        let kind = if self.client.shows_markdown { MarkupKind::Markdown } else { MarkupKind::PlainText };
        MarkupContent { kind, value }
    }

    fn documentation(&self, summary: String) -> Option<Documentation> {
        (!summary.is_empty()).then(|| Documentation::MarkupContent(self.markup(summary)))
    }

    fn hover(&self, offset: usize) -> Option<Hover> {
        let (bytes, description) = self.view.hover(self.id, offset)?;
        let contents = HoverContents::Markup(self.markup(description.text(self.client.shows_markdown)));
        Some(Hover { contents, range: Some(self.range(&bytes)) })
    }

    fn completions(&self, offset: usize) -> CompletionResponse {
        let (bytes, candidates) = self.view.completions(self.id, offset, MAX_COMPLETIONS);
        let (range, is_incomplete) = (self.range(&bytes), candidates.len() == MAX_COMPLETIONS);
        let items = candidates.into_iter().enumerate().map(|(position, candidate)| CompletionItem {
            kind: Some(match candidate.category {
                Category::Function | Category::Test => CompletionItemKind::FUNCTION,
                Category::Macro | Category::Key => CompletionItemKind::KEYWORD,
                Category::Value => CompletionItemKind::CONSTANT,
                Category::Local => CompletionItemKind::VARIABLE,
                Category::Module => CompletionItemKind::MODULE,
            }),
            detail: candidate.description.as_ref().map(|description| description.heading()),
            documentation: candidate
                .description
                .and_then(|description| self.documentation(description.summary())),
            sort_text: Some(format!("{position:04}")),
            // Editors disagree on where a name such as `u.send!` begins.
            text_edit: Some(TextEdit::new(range, candidate.name.clone()).into()),
            label: candidate.name,
            ..Default::default()
        });
        CompletionList { is_incomplete, items: items.collect() }.into()
    }

    fn signatures(&self, offset: usize) -> Option<SignatureHelp> {
        let call = self.view.call_at(self.id, offset)?;
        let information = |signature: &Signature| {
            let label = |bytes: &Range<usize>| match self.client.takes_label_offsets {
                true => ParameterLabel::LabelOffsets(
                    [bytes.start, bytes.end].map(|end| self.client.encoding.length(&signature.label[..end])),
                ),
                false => ParameterLabel::Simple(signature.label[bytes.clone()].to_owned()),
            };
            let parameter = |bytes| ParameterInformation { label: label(bytes), documentation: None };
            // One that is past the end marks none.
            let active = signature.parameter_at(call.position).unwrap_or(signature.parameters.len());
            SignatureInformation {
                label: signature.label.clone(),
                documentation: self.documentation(call.callee.summary()),
                parameters: Some(signature.parameters.iter().map(parameter).collect()),
                active_parameter: Some(active as u32),
            }
        };
        let signatures: Vec<_> = call.callee.signatures.iter().map(information).collect();
        let active =
            call.callee.signatures.iter().position(|signature| signature.takes(call.count)).unwrap_or(0);
        let active_parameter = signatures.get(active)?.active_parameter;
        Some(SignatureHelp { signatures, active_signature: Some(active as u32), active_parameter })
    }

    fn references(&self, offset: usize, context: ReferenceContext) -> Vec<Location> {
        let found = self.view.references(self.id, offset, true).into_iter();
        found
            .filter(|(_, binds)| context.include_declaration || !binds)
            .filter_map(|(it, _)| self.location(&it))
            .collect()
    }

    fn highlights(&self, offset: usize) -> Vec<DocumentHighlight> {
        let highlight = |(site, binds): (Site, bool)| DocumentHighlight {
            range: self.range(&site.range),
            kind: Some(if binds { DocumentHighlightKind::WRITE } else { DocumentHighlightKind::READ }),
        };
        self.view.references(self.id, offset, false).into_iter().map(highlight).collect()
    }

    fn renamable(&self, offset: usize) -> Result<PrepareRenameResponse, String> {
        let (bytes, placeholder) = self.view.renamable(self.id, offset)?;
        Ok(PrepareRenameResponse::RangeWithPlaceholder { range: self.range(&bytes), placeholder })
    }

    fn rename(&self, offset: usize, name: &str) -> Result<WorkspaceEdit, String> {
        let edits = self.view.rename(self.id, offset, name)?;
        self.workspace_edit(&edits).ok_or_else(|| "a file that uses this name has no URI".to_owned())
    }

    #[expect(deprecated, reason = "a field that the protocol has retired must still be given")]
    fn symbols(&self) -> DocumentSymbolResponse {
        let items = self.view.items(self.id).into_iter();
        if !self.client.takes_symbol_trees {
            let symbol = |item: Item| {
                flat_symbol(&item, Location::new(self.document.uri.clone(), self.range(&item.range)))
            };
            return DocumentSymbolResponse::Flat(items.map(symbol).collect());
        }
        let symbol = |item: Item| DocumentSymbol {
            kind: symbol_kind(item.category),
            range: self.range(&item.range),
            selection_range: self.range(&item.key_range),
            name: item.key,
            detail: None,
            tags: None,
            deprecated: None,
            children: None,
        };
        DocumentSymbolResponse::Nested(items.map(symbol).collect())
    }

    /// None for a document with a syntax error, which is shown already.
    fn formatting(&self) -> Option<Vec<TextEdit>> {
        let source = &self.view[self.id].source;
        Some(self.text_edits(&self.sites(source, &format(source).ok()?)))
    }
}
