/** A local server that answers one request with a script, as fast as the client takes it. */
import { createHash } from "node:crypto"
import { createServer } from "node:net"
import { join } from "node:path"
import { Readable } from "node:stream"
import { Effect } from "effect"
import * as H2 from "../../packages/http2/test/wire.js"
import { tempFolder } from "../support/process.js"
import { listen, tcpServer } from "../support/servers.js"

/** `piece`, `count` times, in writes of about 64 KiB. By default it stops at 1 GiB, far past every limit. */
export function* repeat(piece, count = Math.ceil(2 ** 30 / piece.length)) {
  const each = Math.ceil(65_536 / piece.length)
  const batch = Buffer.alloc(each * piece.length, piece)
  for (let left = count; left > 0; left -= each) yield batch.subarray(0, Math.min(left, each) * piece.length)
}

function* flatten(parts) {
  for (const part of parts) {
    if (typeof part === "string" || part instanceof Uint8Array) yield part
    else yield* part
  }
}

const switching = (request) => {
  const [, key] = /sec-websocket-key: (.*)\r/i.exec(request)
  const accept = createHash("sha1").update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`).digest("base64")
  const extensions = request.includes("permessage-deflate") ? "sec-websocket-extensions: permessage-deflate\r\n" : ""
  return `HTTP/1.1 101 OK\r\nconnection: upgrade\r\nupgrade: websocket\r\nsec-websocket-accept: ${accept}\r\n${extensions}\r\n`
}

const hasHeadersFrame = (request) => {
  const bytes = Buffer.from(request, "latin1")
  for (let at = H2.PREFACE.length; at + 9 <= bytes.length; at += 9 + bytes.readUIntBE(at, 3)) {
    if (bytes[at + 3] === 1) return true
  }
  return false
}

/** What must come before the script, once the whole request has arrived. */
const openingFor = (request) => {
  if (request.startsWith("PRI")) return hasHeadersFrame(request) ? [H2.settings()] : undefined
  if (!request.endsWith("\r\n\r\n")) return undefined
  return /upgrade: websocket/i.test(request) ? [switching(request)] : []
}

const play = (script, deaf) => (socket) => {
  let request = ""
  socket.on("data", function read(bytes) {
    request += bytes.toString("latin1")
    const opening = openingFor(request)
    if (opening === undefined) return
    socket.off("data", read)
    if (deaf) socket.pause().once("finish", () => socket.resume())
    Readable.from(flatten([...opening, ...script])).pipe(socket)
  })
}

/**
 * Gives the target to connect to. `script` holds text, bytes and `repeat`s. A `deaf` peer reads nothing more until it
 * has sent them all, and is on a Unix socket, where the kernel takes far less of what the client writes.
 */
export const floodingPeer = (script, deaf) =>
  Effect.gen(function* () {
    if (!deaf) return (yield* tcpServer(play(script, deaf))).url
    const folder = yield* Effect.acquireRelease(Effect.sync(tempFolder), ({ remove }) => Effect.sync(remove))
    const path = join(folder.path, "peer")
    yield* listen(createServer(play(script, deaf)), { path })
    return path
  })
