"""Edits a small project through pygls, whose types refuse any answer that the protocol does not allow.

foreign.py BINARY FOLDER
"""
import asyncio
import sys
from pathlib import Path

from lsprotocol import types
from pygls.lsp.client import LanguageClient
from pygls.workspace import TextDocument

UTIL = 'doc.double: "Twice `n`."\ndouble: (fn n (* 2 n))\n'

MAIN = """\
$import: {u: "./util.jaspr"}
poll!: (fn (do (sleep 1000) (poll!)))
$main: (print! "😀"   (u.double 21))
"""

# In `double`, counted in UTF-16.
CURSOR = types.Position(2, 27)


def edited(text: str, edits: list[types.TextEdit]) -> str:
    document = TextDocument("file:///scratch", text)
    for edit in reversed(edits):
        document.apply_change(types.TextDocumentContentChangePartial(edit.range, edit.new_text))
    return document.source


def changes(edit: types.WorkspaceEdit | None) -> dict[str, list[types.TextEdit]]:
    assert edit and edit.document_changes
    return {
        Path(change.text_document.uri).name: [it for it in change.edits if isinstance(it, types.TextEdit)]
        for change in edit.document_changes
        if isinstance(change, types.TextDocumentEdit)
    }


async def main(binary: str, folder: Path) -> None:
    (folder / "util.jaspr").write_text(UTIL)
    document = types.TextDocumentIdentifier((folder / "main.jaspr").as_uri())
    client = LanguageClient("test", "1")
    published: asyncio.Queue[types.PublishDiagnosticsParams] = asyncio.Queue()

    @client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)
    def hear(params: types.PublishDiagnosticsParams) -> None:
        published.put_nowait(params)

    await client.start_io(binary, "lsp", "--stdio")
    capabilities = types.ClientCapabilities(
        workspace=types.WorkspaceClientCapabilities(
            workspace_edit=types.WorkspaceEditClientCapabilities(document_changes=True)
        ),
        text_document=types.TextDocumentClientCapabilities(
            document_symbol=types.DocumentSymbolClientCapabilities(hierarchical_document_symbol_support=True)
        ),
    )
    started = await client.initialize_async(types.InitializeParams(capabilities, root_uri=folder.as_uri()))
    assert started.server_info and started.server_info.name == "jaspr"
    client.initialized(types.InitializedParams())
    item = types.TextDocumentItem(document.uri, "jaspr", 1, MAIN)
    client.text_document_did_open(types.DidOpenTextDocumentParams(item))

    [warning] = (await published.get()).diagnostics
    assert (warning.code, warning.severity) == ("Unordered", types.DiagnosticSeverity.Warning)
    context = types.CodeActionContext([warning], only=[types.CodeActionKind.QuickFix])
    [action] = await client.text_document_code_action_async(types.CodeActionParams(document, warning.range, context)) or []
    assert isinstance(action, types.CodeAction)
    [fix] = changes(action.edit)["main.jaspr"]
    change = types.TextDocumentContentChangePartial(fix.range, fix.new_text)
    version = types.VersionedTextDocumentIdentifier(2, document.uri)
    client.text_document_did_change(types.DidChangeTextDocumentParams(version, [change]))
    assert not (await published.get()).diagnostics
    text = MAIN.replace("(do", "(seq")

    hover = await client.text_document_hover_async(types.HoverParams(document, CURSOR))
    assert hover and isinstance(hover.contents, types.MarkupContent) and "Twice" in hover.contents.value
    offered = await client.text_document_completion_async(types.CompletionParams(document, CURSOR))
    assert isinstance(offered, types.CompletionList) and offered.items[0].label == "u.double"
    call = await client.text_document_signature_help_async(types.SignatureHelpParams(document, types.Position(2, 32)))
    assert call and call.signatures[0].label == "(u.double n)"
    home = await client.text_document_definition_async(types.DefinitionParams(document, CURSOR))
    assert isinstance(home, types.Location) and (home.uri, home.range.start.line) == ((folder / "util.jaspr").as_uri(), 1)
    uses = await client.text_document_references_async(
        types.ReferenceParams(types.ReferenceContext(include_declaration=True), document, CURSOR)
    )
    assert uses and len(uses) == 3
    symbols = await client.text_document_document_symbol_async(types.DocumentSymbolParams(document))
    assert [symbol.name for symbol in symbols or []] == ["poll!", "$main"]
    renamed = changes(await client.text_document_rename_async(types.RenameParams(document, CURSOR, "twice")))
    assert edited(text, renamed["main.jaspr"]) == text.replace("double", "twice")
    assert edited(UTIL, renamed["util.jaspr"]) == UTIL.replace("double", "twice")
    options = types.FormattingOptions(2, insert_spaces=True)
    tidying = await client.text_document_formatting_async(types.DocumentFormattingParams(document, options))
    assert edited(text, list(tidying or [])) == text.replace("   ", " ")

    await client.shutdown_async(None)
    client.exit(None)
    await client.stop()  # type: ignore[no-untyped-call]


if __name__ == "__main__":
    asyncio.run(asyncio.wait_for(main(sys.argv[1], Path(sys.argv[2])), 120))
