"""An echo server on python3-websockets. Prints its port, and exits when its standard input closes.

The argument is a JSON object of permessage-deflate parameters. The text "fragments" is answered in three frames,
"ping" with "pong" once the client has answered a ping, and "close" with close code 4000.
"""

import asyncio
import json
import sys

import websockets
from websockets.extensions.permessage_deflate import ServerPerMessageDeflateFactory


async def echo(socket, _path=None):
    async for message in socket:
        if message == "fragments":
            await socket.send(["one ", "twö ", "three"])
        elif message == "ping":
            await (await socket.ping(b"are you there"))
            await socket.send("pong")
        elif message == "close":
            await socket.close(4000, "as asked")
            return
        else:
            await socket.send(message)


async def main():
    deflate = ServerPerMessageDeflateFactory(**json.loads(sys.argv[1]))
    options = dict(extensions=[deflate], compression=None, subprotocols=["echo"], max_size=None)
    async with websockets.serve(echo, "127.0.0.1", 0, **options) as server:
        print(server.sockets[0].getsockname()[1], flush=True)
        await asyncio.get_running_loop().run_in_executor(None, sys.stdin.read)


asyncio.run(main())
