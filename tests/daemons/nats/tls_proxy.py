"""Ends TLS on a free loopback port, which it prints, and passes the bytes on to another.

Usage: tls_proxy.py CERTIFICATE KEY PORT
"""

import asyncio
import contextlib
import ssl
import sys

LIFETIME_SECONDS = 300


async def copy(source: asyncio.StreamReader, target: asyncio.StreamWriter) -> None:
    with contextlib.suppress(OSError), contextlib.closing(target):
        while data := await source.read(65536):
            target.write(data)
            await target.drain()


async def main(certificate: str, key: str, port: str) -> None:
    async def relay(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        from_server, to_server = await asyncio.open_connection("127.0.0.1", int(port))
        await asyncio.gather(copy(reader, to_server), copy(from_server, writer))

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    server = await asyncio.start_server(relay, "127.0.0.1", 0, ssl=context)
    print(server.sockets[0].getsockname()[1], flush=True)
    await asyncio.sleep(LIFETIME_SECONDS)


asyncio.run(main(*sys.argv[1:]))
