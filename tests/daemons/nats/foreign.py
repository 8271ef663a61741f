"""The other end for a Jaspr program, in nats-py. Prints what it was sent."""

import asyncio
import json
import sys

import nats
from nats.aio.msg import Msg

PATIENCE = 60


async def main() -> None:
    client = await nats.connect(sys.argv[1])

    async def upper(request: Msg) -> None:
        await request.respond(request.data.upper())

    await client.subscribe("upper", cb=upper)
    answers, done = await client.subscribe("to-python"), await client.subscribe("done")
    for payload in [b"{not json", b"\xff\x00\xc3", b"", '{"é": [1, null]}'.encode("utf-8-sig")]:
        await client.publish("to-jaspr", payload)
    answer = await answers.next_msg(PATIENCE)
    half, thrown = await client.request("halve", b"8", PATIENCE), await client.request("halve", b"7", PATIENCE)
    await client.jetstream().publish("jaspr.queue.chores", b'{"sweep": true}', PATIENCE)
    chore = await done.next_msg(PATIENCE)
    assert thrown.headers is not None
    failure = [json.loads(thrown.data), thrown.headers["Nats-Service-Error-Code"]]
    print(json.dumps([json.loads(answer.data), json.loads(half.data), failure, json.loads(chore.data)]))
    await client.close()


asyncio.run(main())
