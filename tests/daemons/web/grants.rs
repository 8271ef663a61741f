//! The grant for HTTP does not let a program read files.

use jaspr::{Engine, Grant};

use super::with_server;

async fn value_with(grants: &[Grant], program: &str) -> String {
    let engine =
        grants.iter().fold(Engine::builder(), |builder, grant| builder.grant(*grant)).build().unwrap();
    engine.eval(&format!("(try (str {program}) {{err}} err)")).await.unwrap()
}

#[tokio::test]
async fn each_way_to_a_file_needs_the_grant_for_files() {
    for program in [
        r#"(jaspr.http.serve! {tls: {certificate: "missing", key: "missing"}} (fn _ {}))"#,
        r#"(jaspr.http.request! {url: "https://127.0.0.1:0", ca: "missing"})"#,
        r#"(jaspr.http.websocket! "wss://127.0.0.1:0" {ca: "missing"})"#,
        r#"((jaspr.http.files "missing") {path: "/"})"#,
    ] {
        assert_eq!(value_with(&[Grant::Http], program).await, "NotAllowed", "{program}");
        assert_eq!(value_with(&[Grant::File], program).await, "NotAllowed", "{program}");
        assert_eq!(value_with(&[Grant::Http, Grant::File], program).await, "ReadFailed", "{program}");
    }
    let program = with_server("{}", r#"(fn _ {file: "Cargo.toml"})"#, "('status (jaspr.http.get! url))");
    assert_eq!(value_with(&[Grant::Http], &program).await, "500");
    assert_eq!(value_with(&[Grant::Http, Grant::File], &program).await, "200");
}
