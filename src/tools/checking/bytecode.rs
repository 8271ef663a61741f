//! Compiling a program without running it, to list its code. Its macros run as they do for a check.

use std::time::Duration;

use super::{Findings, Inspection, Unit};
use crate::compile::{Compiled, Environment, Expander, compile_form};
use crate::module::Program;
use crate::vm::list_code;

/// The code of the definitions and the main expression of the program's own file, and what kept a macro from
/// being expanded. The macros of one definition get `limit` between them.
pub(crate) async fn list_bytecode(program: &Program, limit: Duration) -> (String, Findings) {
    let (mut inspection, module, units) = Inspection::of(program, limit);
    let (environment, mut listings) = (Environment::of_module(module), Vec::new());
    for Unit { form, place, definition, .. } in
        units.into_iter().filter(|unit| unit.module == module && !unit.is_test)
    {
        let expander = Expander::new(form, place, environment.clone());
        let Some(form) = inspection.expand(expander, inspection.deadline()).await else { continue };
        let (name, world) = (definition.map(|(_, name)| name), inspection.sandbox.world());
        let (Compiled::Function(function) | Compiled::Expression(function)) =
            compile_form(&form, name.as_ref(), form.place().or(place), &environment, world);
        listings.push(list_code(
            name.as_ref().map_or("$main", |name| name.as_str()),
            &function.0.prototype,
            world,
        ));
    }
    (listings.join("\n"), inspection.findings)
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;
    use std::sync::Arc;

    use super::*;
    use crate::module::Imports;
    use crate::syntax::Sources;

    /// Each program in src/compile/listings compiles to the listing beside it.
    #[tokio::test]
    async fn programs_compile_to_their_golden_listings() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/compile/listings");
        let mut paths: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
        paths.retain(|path| path.extension().is_some_and(|extension| extension == "jaspr"));
        assert!(!paths.is_empty());
        for path in paths {
            let sources = Arc::<Sources>::default();
            let source = sources.add_bytes("program.jaspr", &fs::read(&path).unwrap()).unwrap();
            let program = Program::link(source, None, &sources, &Imports::ANYWHERE).unwrap();
            let (listing, findings) = list_bytecode(&program, Duration::from_secs(60)).await;
            assert!(findings.mistakes.is_empty() && findings.gaps.is_empty(), "{path:?}");
            let golden = path.with_extension("listing");
            if std::env::var_os("UPDATE_LISTINGS").is_some() {
                fs::write(&golden, &listing).unwrap();
            }
            assert!(
                fs::read_to_string(&golden).is_ok_and(|expected| expected == listing),
                "{path:?} compiles to\n{listing}\nif that is right, run UPDATE_LISTINGS=1 cargo test --lib golden"
            );
        }
    }
}
