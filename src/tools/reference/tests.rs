//! The pages document the whole library, and docs/reference is what they give.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use super::*;
use crate::library::{find, names};

const REGENERATE: &str = "UPDATE_REFERENCE=1 cargo test --lib reference";

fn markdown(blocks: &[Block]) -> String {
    let block = |block: &Block| match block {
        Block::Prose(lines) => format!("\n{}\n", lines.join("\n")),
        Block::Examples(lines) => format!("\n> ```jaspr\n> {}\n> ```\n", lines.join("\n> ")),
    };
    blocks.iter().map(block).collect()
}

fn in_backticks(words: &[&str], separator: &str) -> String {
    words.iter().map(|word| format!("`{word}`")).collect::<Vec<_>>().join(separator)
}

/// The text of each file of docs/reference, by its name.
fn reference_files() -> BTreeMap<String, String> {
    let notice = format!("<!-- Made from src/library/pages by `{REGENERATE}`. -->\n\n");
    let mut index = format!(
        "{notice}# Library reference\n\nEvery name here is in scope without an import. `jaspr doc NAME` shows the same \
         text in a terminal.\n\nIn a signature, `x…` is any number of arguments and `[x]` is an optional one. In an \
         example, `;=` comes before the\nvalue, and an example without it is truthy.\n"
    );
    let mut files = BTreeMap::new();
    for page in pages() {
        let mut text = format!("{notice}# {}\n{}", page.title, markdown(&page.introduction));
        for topic in &page.topics {
            let kind = if topic.is_macro() { " (macro)" } else { "" };
            text +=
                &format!("\n## {}{kind}\n{}", in_backticks(&topic.signatures, ", "), markdown(&topic.blocks));
        }
        let names: Vec<_> = page.topics.iter().flat_map(|topic| topic.names.iter().copied()).collect();
        index += &format!("\n## [{}]({}.md)\n\n{}\n", page.title, page.name, in_backticks(&names, " "));
        files.insert(format!("{}.md", page.name), text);
    }
    files.insert("README.md".to_owned(), index);
    files
}

#[test]
fn the_reference_pages_are_up_to_date() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/reference");
    let wanted = reference_files();
    let present = fs::read_dir(&folder).unwrap().map(|file| file.unwrap().file_name().into_string().unwrap());
    let mut stale: Vec<_> =
        present.filter(|name| name.ends_with(".md") && !wanted.contains_key(name)).collect();
    let is_current = |name: &String| {
        fs::read_to_string(folder.join(name)).is_ok_and(|text| text.lines().eq(wanted[name].lines()))
    };
    stale.extend(wanted.keys().filter(|name| !is_current(name)).cloned());
    if std::env::var_os("UPDATE_REFERENCE").is_some() {
        for name in stale.drain(..) {
            match wanted.get(&name) {
                Some(text) => fs::write(folder.join(name), text).unwrap(),
                None => fs::remove_file(folder.join(name)).unwrap(),
            }
        }
    }
    assert!(stale.is_empty(), "{stale:?} in docs/reference are stale; regenerate them with `{REGENERATE}`");
}

#[test]
fn every_public_name_is_under_one_heading() {
    let headings =
        |name: &str| topics().filter(|(_, topic)| topic.names.contains(&without_context(name))).count();
    let faulty: Vec<_> =
        names().into_iter().filter(|name| !is_private(name) && headings(name) != 1).collect();
    assert!(faulty.is_empty(), "{faulty:?} need exactly one `###` signature in src/library/pages");
}

#[test]
fn every_heading_names_something_public() {
    let exists = |name: &&str| !is_private(name) && find(name).or(find(&format!("macro.{name}"))).is_some();
    for (page, topic) in topics() {
        let is_sound = !topic.names.is_empty() && topic.names.iter().all(exists);
        assert!(is_sound, "the heading {:?} in {}.md names nothing public", topic.signatures, page.name);
    }
}

#[test]
fn every_heading_has_a_sentence_and_an_example_that_uses_its_name() {
    let is_complete = |topic: &Topic| {
        let uses_name = |line: &&str| topic.names.iter().any(|name| line.contains(name));
        summary(&topic.blocks).ends_with('.')
            && topic
                .blocks
                .iter()
                .any(|block| matches!(block, Block::Examples(code) if code.iter().any(uses_name)))
    };
    let faulty: Vec<_> =
        topics().filter(|(_, topic)| !is_complete(topic)).map(|(_, topic)| &topic.names).collect();
    assert!(faulty.is_empty(), "{faulty:?} lack a sentence or an example in src/library/pages");
}
