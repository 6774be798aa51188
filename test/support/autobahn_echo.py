"""An echo server on python3-autobahn, with the commands of websockets_echo.py.

The argument is a JSON object of keywords for PerMessageDeflateOfferAccept.
"""

import asyncio
import json
import sys

from autobahn.asyncio.websocket import WebSocketServerFactory, WebSocketServerProtocol
from autobahn.websocket.compress import PerMessageDeflateOfferAccept


class Echo(WebSocketServerProtocol):
    def onConnect(self, request):
        return "echo" if "echo" in request.protocols else None

    def onMessage(self, payload, is_binary):
        if payload == b"fragments":
            self.sendMessage("one twö three".encode(), fragmentSize=7)
        elif payload == b"ping":
            self.sendPing(b"are you there")
        elif payload == b"close":
            self.sendClose(4000, "as asked")
        else:
            self.sendMessage(payload, is_binary)

    def onPong(self, payload):
        if payload == b"are you there":
            self.sendMessage(b"pong")


async def main():
    keywords = json.loads(sys.argv[1])
    factory = WebSocketServerFactory()
    factory.protocol = Echo
    factory.setProtocolOptions(
        perMessageCompressionAccept=lambda offers: PerMessageDeflateOfferAccept(offers[0], **keywords)
    )
    loop = asyncio.get_running_loop()
    server = await loop.create_server(factory, "127.0.0.1", 0)
    print(server.sockets[0].getsockname()[1], flush=True)
    await loop.run_in_executor(None, sys.stdin.read)
    server.close()


asyncio.run(main())
