// Starts `jaspr lsp` for Jaspr files and for literate ones.

const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const server = { command: workspace.getConfiguration("jaspr").get("path"), args: ["lsp", "--stdio"] };
  const documentSelector = [
    { language: "jaspr", scheme: "file" },
    { language: "jaspr", scheme: "untitled" },
    // The server tells a literate file from prose.
    { language: "markdown", scheme: "file" },
  ];
  client = new LanguageClient("jaspr", "Jaspr", server, { documentSelector });
  return client.start();
};

exports.deactivate = () => client?.stop();
