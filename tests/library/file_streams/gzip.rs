//! Streams of gzipped files, and hashes of streams.

use super::{contents, value_in};
use crate::common::project::{Project, assert_has};

/// Each line of it is a record, and a row of one column.
const TEXT: &str = "1\n2\n3\n";

const READERS: [&str; 4] = ["file.lines!", "file.json-lines!", "csv.rows!", "file.chunks!"];

fn packed(project: &Project, text: &str) -> Vec<u8> {
    project.write("plain", text);
    value_in(project, "(jaspr.file.write! (jaspr.encoding.gzip (jaspr.file.read! 'plain)) 'packed)");
    contents(project, "packed")
}

#[test]
fn every_member_is_read_and_padding_is_not() {
    let project = Project::new(&[]);
    project.write(
        "all.gz",
        [packed(&project, "1\n2"), packed(&project, ""), packed(&project, "\n3\n"), vec![0; 9]].concat(),
    );
    let expected = [r#"["1","2","3"]"#, "[1,2,3]", r#"[{"1":"2"},{"1":"3"}]"#, "[[49,10,50],[10,51,10]]"];
    for (reader, expected) in READERS.into_iter().zip(expected) {
        assert_eq!(
            value_in(&project, &format!(r#"(collect! (jaspr.{reader} "all.gz" {{gzip: true}}))"#)),
            expected
        );
    }
}

#[test]
fn a_file_that_is_cut_or_damaged_throws() {
    let project = Project::new(&[]);
    let whole = packed(&project, TEXT);
    let mut damaged = whole.clone();
    damaged[whole.len() - 5] ^= 1;
    let cuts = (0..whole.len()).map(|length| whole[..length].to_vec());
    for (index, bytes) in cuts.chain([damaged, TEXT.into(), [&whole[..], b"more"].concat()]).enumerate() {
        project.write(&format!("{index}.gz"), bytes);
    }
    for reader in READERS {
        let read = format!("(fn path (try (collect! (jaspr.{reader} path {{gzip: true}})) {{err}} err))");
        let program = format!(r#"(uniq (map {read} (jaspr.file.glob! "*.gz")))"#);
        assert_eq!(value_in(&project, &program), r#"["ReadFailed"]"#, "{reader}");
    }
}

#[test]
fn without_the_option_the_error_names_it() {
    let project = Project::new(&[]);
    packed(&project, TEXT);
    for call in [
        "file.lines! 'packed",
        "file.json-lines! 'packed {on-error: 'skip}",
        "csv.rows! 'packed",
        "file.read! 'packed",
    ] {
        let run = project.eval_in_both_worlds(&format!("(collect! (jaspr.{call}))"));
        assert_has(&run.errors, &["gzip data", "{gzip: true}"]);
    }
}

#[test]
fn a_file_larger_than_the_memory_limit_is_unpacked_and_hashed() {
    let project = Project::new(&[]);
    project.write("large.gz", packed(&project, &format!("{}\n", "x".repeat(1999)).repeat(500)).repeat(30));
    let whole = r#"(jaspr.crypto.hash "sha256" (jaspr.encoding.gunzip (jaspr.file.read-bytes! "large.gz")))"#;
    let program = r#"([] (reduce! (fn n _ (+ n 1)) 0 (jaspr.file.lines! "large.gz" {gzip: true}))
                         (jaspr.crypto.hash! "sha256" (jaspr.file.chunks! "large.gz" {gzip: true})))"#;
    let run = project.jaspr(&["eval", "--max-memory=8M", program]);
    assert_eq!(run.output.trim_end(), format!("[15000,{}]", value_in(&project, whole)), "{}", run.errors);
}
