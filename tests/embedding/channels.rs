//! Channels between the host and fibers.

use futures::{FutureExt, SinkExt, StreamExt, TryStreamExt};
use jaspr::{Channel, ErrorKind, Value};

use crate::everywhere;

#[test]
fn waiting_for_the_host_is_no_deadlock_until_it_lets_go() {
    everywhere(async |builder| {
        let engine = builder.build()?;
        let sum: Value = engine.eval("(fn c (reduce! + 0 c))").await?;
        for closes in [true, false] {
            let mut numbers = engine.channel::<u32>(0);
            let call = sum.call::<u32>((numbers.clone(),));
            let feed = async move {
                for number in 1..=200 {
                    tokio::task::yield_now().await;
                    numbers.send(number).await?;
                }
                if closes { numbers.close().await } else { Ok(()) }
            };
            let (total, fed) = tokio::join!(call, feed);
            fed?;
            assert_eq!(
                total.map_err(|error| error.kind()),
                closes.then_some(20100).ok_or(ErrorKind::Deadlock)
            );
        }
        Ok(())
    });
}

#[test]
fn a_channel_that_no_fiber_waits_on_hides_no_deadlock() {
    everywhere(async |builder| {
        let engine = builder.build()?;
        let mut unrelated = engine.channel::<u8>(0);
        assert!(unrelated.next().now_or_never().is_none());
        assert_eq!(engine.eval::<()>("(recv! (chan!))").await.unwrap_err().kind(), ErrorKind::Deadlock);
        Ok(())
    });
}

#[test]
fn abandoned_receives_lose_nothing() {
    everywhere(async |builder| {
        let engine = builder.build()?;
        let mut numbers: Channel<u32> = engine.eval("(upto! 300)").await?;
        let mut received = Vec::new();
        loop {
            match numbers.next().now_or_never() {
                Some(Some(number)) => received.push(number?),
                Some(None) => break,
                None => tokio::task::yield_now().await,
            }
        }
        assert!(received.into_iter().eq(0..300));
        Ok(())
    });
}

#[test]
fn a_send_waits_for_room_and_is_withdrawn_with_its_handle() {
    everywhere(async |builder| {
        let engine = builder.build()?;
        let mut reader = engine.channel::<u8>(2);
        let mut writer = reader.clone();
        let sent = [1, 2, 3].map(|number| writer.send(number).now_or_never().is_some());
        assert_eq!(sent, [true, true, false]);
        drop(writer);
        reader.close().await?;
        assert_eq!(reader.try_collect::<Vec<_>>().await?, [1, 2]);
        Ok(())
    });
}

#[test]
fn a_message_of_the_wrong_type_does_not_end_the_stream() {
    everywhere(async |builder| {
        let engine = builder.build()?;
        let mixed: Channel<u8> = engine.eval("(stream-of! 1 'two 3)").await?;
        assert_eq!(mixed.map(Result::ok).collect::<Vec<_>>().await, [Some(1), None, Some(3)]);
        Ok(())
    });
}

#[test]
fn the_end_of_the_engine_closes_the_hosts_channels() {
    everywhere(async |builder| {
        let engine = builder.build()?;
        let mut last_words: Channel<u8> =
            engine.eval("(let {c: (chan! 1)} (do (finally (never) (send! 9 c)) (seq (sleep 1) c)))").await?;
        drop(engine);
        assert_eq!(last_words.by_ref().try_collect::<Vec<_>>().await?, [9]);
        assert_eq!(last_words.send(1).await.unwrap_err().kind(), ErrorKind::Closed);
        Ok(())
    });
}

#[tokio::test]
async fn a_stream_that_a_try_cut_short_yields_an_error_and_then_ends() {
    let engine = jaspr::Engine::new().unwrap();
    let mut numbers: jaspr::Channel<u8> = engine.eval("(try (upto! 3))").await.unwrap();
    let error = numbers.next().await.unwrap().unwrap_err().to_string();
    assert!(error.contains("Cancelled: this stream was cut short by the `try` at <eval>:1:1"), "{error}");
    assert!(numbers.next().await.is_none());
}
