//! Values at the boundary.

use std::collections::BTreeMap;

use futures::SinkExt;
use jaspr::{Engine, Error, ErrorKind, Result, Value};
use serde_derive::{Deserialize, Serialize};
use serde_json::json;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Shape {
    Point,
    Circle(f64),
    Line(i64, i64),
    Group { members: Vec<Shape>, labels: BTreeMap<u8, Option<char>> },
}

#[tokio::test]
async fn rust_values_have_the_shapes_of_json_and_come_back_whole() -> Result<()> {
    let members = vec![Shape::Point, Shape::Circle(0.5), Shape::Line(i64::MIN, i64::MAX)];
    let shape = Shape::Group { members, labels: [(1, Some('é')), (2, None)].into() };
    let engine = Engine::new()?;
    let same: Value = engine.eval("(fn x x)").await?;
    assert_eq!(same.call::<Shape>((&shape,)).await?, shape);
    assert_eq!(same.call::<serde_json::Value>((&shape,)).await?, json!(shape));
    assert_eq!(json!(Value::new(&shape)?), json!(shape));
    assert_eq!(serde_json::from_value::<Value>(json!(shape)).unwrap().to::<Shape>()?, shape);
    assert!(same.call::<f64>((f64::NAN,)).await?.is_nan());
    assert_eq!(engine.eval::<Value>("{a: 1}").await?, Value::new(json!({"a": 1}))?);
    Ok(())
}

#[test]
fn a_mismatch_says_where_it_is() {
    let error = Value::new(json!({"a": [1, "x"]})).unwrap().to::<BTreeMap<String, Vec<u8>>>().unwrap_err();
    assert_eq!(error.message(), r#"invalid type: string "x", expected u8, at [a][1]"#);
    assert!(Value::new([1, 2, 3]).unwrap().to::<(u8, u8)>().is_err());
    assert!(Value::new(u64::MAX).unwrap().to::<i64>().is_err());
}

#[tokio::test]
async fn integers_of_every_width_cross_exactly() -> Result<()> {
    let (engine, other) = (Engine::new()?, Engine::new()?);
    let same: Value = engine.eval("(fn x x)").await?;
    let numbers =
        (u64::MAX, i128::MIN, u128::MAX, BTreeMap::from([(u128::MAX - 1, 1), (u64::MAX.into(), 2)]));
    assert_eq!(same.call::<(u64, i128, u128, BTreeMap<u128, i32>)>((&numbers,)).await?, numbers);
    assert_eq!(same.call::<serde_json::Value>((json!([u64::MAX]),)).await?, json!([u64::MAX]));
    assert_eq!(same.call::<f64>((u128::MAX,)).await?, u128::MAX as f64);
    assert_eq!(same.call::<serde_json::Value>((u128::MAX,)).await?, json!(u128::MAX as f64));

    let text = "[18446744073709551615,-18446744073709551617]";
    let ids: Value = other.eval(&format!("'{text}")).await?;
    let ids = same.call::<Value>((ids,)).await?;
    assert_eq!(ids.to_string(), text.replace(',', ", "));
    assert_eq!(serde_json::to_value(&ids).unwrap(), json!([u64::MAX, -(2f64.powi(64))]));
    assert_eq!(serde_json::from_value::<Value>(json!(u64::MAX)).unwrap().to::<u64>()?, u64::MAX);
    Ok(())
}

#[derive(Serialize, Deserialize)]
struct Endless(Option<Box<Endless>>);

#[tokio::test]
async fn deep_and_vast_values_are_refused_and_still_cross_as_values() -> Result<()> {
    let (engine, other) = (Engine::new()?, Engine::new()?);
    let module = engine.load("m", "nest: (fn n f x (if n (nest (dec n) f (f x)) x))").await?;
    let length: Value = other.eval("len").await?;
    for (levels, wrapper, width) in [(50_000, "(fn x ([] x))", 1), (100, "(fn x ([] x x))", 2)] {
        let value: Value = module.call("nest", (levels, engine.eval::<Value>(wrapper).await?, 0)).await?;
        assert_eq!(value.to::<serde_json::Value>().unwrap_err().kind(), ErrorKind::Conversion);
        assert!(serde_json::to_string(&value).is_err());
        assert_eq!(length.call::<u8>((value,)).await?, width);
    }
    assert!(Value::new(1)?.to::<Endless>().is_err());
    assert!(Value::new((0..2000).fold(Endless(None), |inner, _| Endless(Some(Box::new(inner))))).is_err());
    Ok(())
}

#[tokio::test]
async fn nothing_but_data_reaches_another_engine() -> Result<()> {
    let home = Engine::new()?;
    let mut strangers =
        vec![home.eval::<Value>("(throw {err: 'Lure, f: (fn 1)})").await.unwrap_err().value().clone()];
    for source in ["(fn (map inc []))", "([] 1 {f: (fn 1)})", "(stream-of! (fn 1))", "(ref! (fn 1))"] {
        strangers.push(home.eval(source).await?);
    }
    let mut home = Some(home);
    for stranger in strangers.iter().chain(&strangers) {
        let (given, thrown) = (stranger.clone(), stranger.clone());
        let other = Engine::builder()
            .function("give", move |()| Ok(given.clone()))
            .async_function("raise", move |()| std::future::ready(Err::<(), _>(Error::throw(thrown.clone()))))
            .build()?;
        let same: Value = other.eval("(fn x x)").await?;
        for refusal in [
            same.call::<Value>((stranger,)).await.unwrap_err(),
            same.call::<Value>((Value::new([stranger])?,)).await.unwrap_err(),
            Value::new((&same, stranger)).unwrap_err(),
            other.channel(1).send(stranger).await.unwrap_err(),
            other.eval::<Value>("(give)").await.unwrap_err(),
            Engine::builder().constant("x", stranger).build().unwrap_err(),
        ] {
            assert!(refusal.message().contains("belongs to another engine"), "{refusal}");
        }
        let caught: BTreeMap<String, String> = other.eval("(try (raise) e e)").await?;
        assert!(caught.keys().eq(["err", "why"]));
        // The second time round, their own engine is gone.
        if let Some(home) = home.take_if(|_| std::ptr::eq(stranger, &strangers[4])) {
            home.shut_down().await;
        }
    }
    assert_eq!(strangers[1].call::<Value>(()).await.unwrap_err().kind(), ErrorKind::Closed);
    Ok(())
}
