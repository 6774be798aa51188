/**
 * The same scripts on our class and on Node's, which must leave the same trace. Node 20 has no class of its own, and
 * there undici's stands in. test/runtimes runs this file on Node 24.
 */
import { once } from "node:events"
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { NodeGun } from "effect-gun/node"
import { WebSocket as UndiciWebSocket } from "undici"
import { wsServer } from "../../../test/support/webSocketServers.js"
import { WebSocket } from "../src/index.js"

const Reference = Number.parseInt(process.versions.node, 10) >= 22 ? globalThis.WebSocket : UndiciWebSocket

const thrownBy = (act) => {
  try {
    act()
    return "nothing"
  } catch (error) {
    return error instanceof DOMException ? `DOMException ${error.name}` : error.name
  }
}

const next = (socket, type) => new Promise((resolve) => socket.addEventListener(type, resolve, { once: true }))

const show = (data) => (data instanceof ArrayBuffer ? `bytes ${new Uint8Array(data).join()}` : data)

const DETAILS = {
  open: () => [],
  error: () => [],
  message: ({ data }) => [show(data)],
  close: ({ code, reason, wasClean }) => [code, reason, wasClean]
}

/** What a script is given. `watch` opens a socket and notes each of its events, with the state at that time. */
const stage = (Class, { url, webSockets }) => {
  const trace = []
  const note = (...facts) => void trace.push(facts.join(" "))
  const watch = (...rest) => {
    const socket = new Class(url, ...rest)
    socket.binaryType = "arraybuffer"
    for (const [type, details] of Object.entries(DETAILS)) {
      socket.addEventListener(type, (event) => note(type, `@${socket.readyState}`, ...details(event)))
    }
    return socket
  }
  const accepted = once(webSockets, "connection")
  const open = async (...rest) => {
    const socket = watch(...rest)
    const [[peer, request]] = await Promise.all([accepted, next(socket, "open")])
    return { socket, peer, request, closed: next(socket, "close") }
  }
  return { Class, url, trace, note, watch, open, accepted }
}

const closingWith =
  (...given) =>
  async ({ open, note }) => {
    const { socket, peer, closed } = await open()
    const seen = once(peer, "close")
    socket.close(...given)
    note("state", socket.readyState)
    await closed
    note("the server saw", ...(await seen))
  }

const failing =
  (...rest) =>
  ({ watch }) =>
    next(watch(...rest), "close")

const FAILED = ["error @3", "close @3 1006  false"]

const SCRIPTS = {
  "a new socket": {
    run: async ({ Class, url, note }) => {
      const socket = new Class(`${url.replace("ws:", "http:")}/a b?c`)
      note(socket.url.replace(url, "URL"), socket.readyState, socket.bufferedAmount, socket.binaryType)
      note(JSON.stringify([socket.protocol, socket.extensions, socket.onopen, socket.onerror]))
      note(String(socket), Class.name, socket instanceof EventTarget, socket instanceof Class)
      for (const holder of [Class, socket]) note(holder.CONNECTING, holder.OPEN, holder.CLOSING, holder.CLOSED)
      socket.binaryType = "neither"
      note(socket.binaryType)
      await next(socket, "open")
      socket.close()
    },
    trace: [
      "URL/a%20b?c 0 0 blob",
      '["","",null,null]',
      "[object WebSocket] WebSocket true true",
      "0 1 2 3",
      "0 1 2 3",
      "blob"
    ]
  },
  "what the constructor throws": {
    run: ({ Class, url, note }) => {
      note(thrownBy(() => new Class()))
      note(thrownBy(() => Class(url)))
      const bad = [
        ["nowhere"],
        ["ftp://127.0.0.1"],
        [`${url}#a`],
        [`${url}#`],
        [url, "a b"],
        [url, ""],
        [url, ["a", "A"]]
      ]
      for (const given of bad) note(thrownBy(() => new Class(...given)))
    },
    trace: ["TypeError", "TypeError", ...Array(7).fill("DOMException SyntaxError")]
  },
  "what send and close throw": {
    run: async ({ watch, note }) => {
      const socket = watch()
      note(thrownBy(() => socket.send("early")))
      await next(socket, "open")
      note(thrownBy(() => socket.send()))
      for (const code of [0, 1001, 1005, 2999, 5000, 66_536, null, "x"]) note(thrownBy(() => socket.close(code)))
      note(thrownBy(() => socket.close(1000, "é".repeat(62))))
      note("state", socket.readyState)
      socket.close("3000", "r".repeat(3))
      note(thrownBy(() => socket.close(1001)))
      note(thrownBy(() => socket.close(4000)))
      await next(socket, "close")
    },
    trace: [
      "DOMException InvalidStateError",
      "open @1",
      "TypeError",
      ...Array(8).fill("DOMException InvalidAccessError"),
      "DOMException SyntaxError",
      "state 1",
      "DOMException InvalidAccessError",
      "nothing",
      "close @3 3000 rrr true"
    ]
  },
  "every kind of data, in order, with Blobs among them": {
    run: async ({ open }) => {
      const { socket, closed } = await open()
      const bytes = Uint8Array.of(1, 2, 3, 4)
      const blobs = [new Blob([Uint8Array.of(5)]), new Blob([]), new File(["A"], "a.txt")]
      const all = [
        "é",
        blobs[0],
        "",
        bytes.buffer,
        blobs[1],
        new DataView(bytes.buffer, 1, 2),
        blobs[2],
        7,
        null,
        "\ud800"
      ]
      for (const data of all) socket.send(data)
      socket.onmessage = ({ data }) => data === "\ufffd" && socket.close(1000)
      await closed
    },
    trace: [
      "open @1",
      ...["é", "bytes 5", "", "bytes 1,2,3,4", "bytes ", "bytes 2,3", "bytes 65", "7", "null", "\ufffd"].map(
        (data) => `message @1 ${data}`
      ),
      "close @3 1000  true"
    ]
  },
  "a message event, with binaryType blob": {
    run: async ({ open, note, url, trace }) => {
      const { socket } = await open()
      socket.binaryType = "blob"
      socket.send(new TextEncoder().encode("bytes"))
      const event = await next(socket, "message")
      trace.length = 0
      note(event.data instanceof Blob, await event.data.text(), event.origin === url, event.target === socket)
      note(event.constructor.name, event.bubbles, event.cancelable, JSON.stringify([event.lastEventId, event.ports]))
    },
    trace: ["true bytes true true", 'MessageEvent false false ["",[]]']
  },
  bufferedAmount: {
    run: async ({ open, note }) => {
      const { socket } = await open()
      socket.send(new Uint8Array(3))
      note(socket.bufferedAmount)
      await next(socket, "message")
      socket.send("éé")
      note(socket.bufferedAmount)
      await next(socket, "message")
      note(socket.bufferedAmount)
      socket.send(new Blob(["12"]))
      note(socket.bufferedAmount)
      await next(socket, "message")
      note(socket.bufferedAmount)
    },
    trace: ["open @1", "3", "message @1 bytes 0,0,0", "4", "message @1 éé", "0", "2", "message @1 bytes 49,50", "0"]
  },
  "on* properties among listeners": {
    run: async ({ Class, url, note }) => {
      const socket = new Class(url)
      socket.addEventListener("open", () => note("first"))
      socket.onopen = () => note("cleared")
      socket.onopen = null
      socket.addEventListener("open", { handleEvent: () => note("second") })
      socket.onopen = function (event) {
        note("property", this === socket, event.type)
      }
      const removed = () => note("removed")
      socket.addEventListener("open", removed)
      socket.removeEventListener("open", removed)
      socket.onclose = "not a function"
      note(typeof socket.onopen, socket.onclose === null)
      await next(socket, "open")
    },
    trace: ["function true", "first", "second", "property true open"]
  },
  "close without a code": {
    run: closingWith(),
    trace: ["open @1", "state 2", "close @3 1005  true", "the server saw 1005 "]
  },
  "close with a code and a reason": {
    run: closingWith(4999, "why"),
    trace: ["open @1", "state 2", "close @3 4999 why true", "the server saw 4999 why"]
  },
  "close with a reason alone": {
    run: closingWith(undefined, "why"),
    trace: ["open @1", "state 2", "close @3 1000 why true", "the server saw 1000 why"]
  },
  "messages that arrive after close are dropped, and so are sends": {
    // Node loses a close frame that arrives while it is inflating.
    server: { perMessageDeflate: false },
    run: async ({ open, note }) => {
      const { socket, peer, closed } = await open()
      peer.on("message", (data) => note("the server got", data))
      socket.send("before")
      socket.close(1000)
      socket.send("after")
      await closed
      note(thrownBy(() => socket.send("closed")))
    },
    trace: ["open @1", "the server got before", "close @3 1000  true", "nothing"]
  },
  "the server closes after its last messages": {
    run: async ({ watch, accepted }) => {
      const closed = next(watch(), "close")
      const [peer] = await accepted
      peer.send("a")
      peer.send("b")
      peer.close(1011, "sorry")
      await closed
    },
    trace: ["open @1", "message @1 a", "message @1 b", "close @3 1011 sorry true"]
  },
  "the server hangs up": {
    run: async ({ open }) => {
      const { peer, closed } = await open()
      peer.terminate()
      await closed
    },
    trace: ["open @1", ...FAILED]
  },
  "the server sends text that is not UTF-8": {
    run: async ({ open, note }) => {
      const { peer, closed } = await open()
      const seen = once(peer, "close")
      peer.send(Buffer.of(0xff), { binary: false })
      await closed
      note("the server saw", (await seen)[0])
    },
    trace: ["open @1", ...FAILED, "the server saw 1007"]
  },
  "close while connecting": {
    run: async ({ watch }) => {
      const socket = watch()
      const closed = next(socket, "close")
      socket.close()
      await closed
    },
    trace: FAILED
  },
  "a subprotocol, and headers in the second argument": {
    server: { handleProtocols: () => "b" },
    run: async ({ open, note }) => {
      const { socket, request } = await open({ protocols: ["a", "b"], headers: { "x-key": "k" } })
      note(socket.protocol, request.headers["sec-websocket-protocol"], request.headers["x-key"], socket.extensions)
    },
    trace: ["open @1", "b a, b k permessage-deflate"]
  },
  "a refused handshake": { server: { verifyClient: () => false }, run: failing(), trace: FAILED },
  "a server that chooses no subprotocol": {
    server: { handleProtocols: () => false },
    run: failing("a"),
    trace: FAILED
  },
  "a server that chooses another subprotocol": {
    server: { handleProtocols: () => "b" },
    run: failing("a"),
    trace: FAILED
  }
}

describe.each([
  ["ours", WebSocket.standard({ compress: true })],
  ["Node's", Effect.succeed(Reference)]
])("%s", (_, makeClass) => {
  for (const [name, script] of Object.entries(SCRIPTS)) {
    it.scopedLive(name, () =>
      Effect.gen(function* () {
        const server = yield* wsServer(script.server)
        const given = stage(yield* makeClass, server)
        yield* Effect.promise(async () => script.run(given))
        expect(given.trace).toEqual(script.trace)
      }).pipe(Effect.provide(NodeGun.layer))
    )
  }
})
