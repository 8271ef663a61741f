//! One file, read: plain Jaspr, or Markdown if its name says so.

use std::path::Path;

use crate::syntax::{Diagnostic, Literate, Source, read_literate, read_noting_duplicates};

pub(crate) fn is_markdown(path: &Path) -> bool {
    path.extension().is_some_and(|end| end.eq_ignore_ascii_case("md") || end.eq_ignore_ascii_case("markdown"))
}

/// The form in `source`. Plain Jaspr reads as a literate file with no examples.
pub(crate) fn read_document(source: &Source) -> Result<Literate, Diagnostic> {
    if is_markdown(Path::new(source.name())) {
        return read_literate(source);
    }
    let (module, duplicates) = read_noting_duplicates(source)?;
    Ok(Literate { module, examples: Vec::new(), duplicates })
}
