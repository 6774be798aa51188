/** Sockets behind which a test tool, such as nock, stands in for the network. */
import * as net from "node:net"
import type { Socket } from "@effect-gun/core"
import { isNode } from "./runtime.js"
import { DialledStream } from "./socketStream.js"

const ignore = (): void => {}

let judged: unknown
let verdict = false

// Tracers wrap `connect` too, but only a stand-in takes over the socket's reading. The lookup never answers, so nothing
// is dialled.
const takesOver = (): boolean => {
  const socket = new net.Socket().on("error", ignore)
  try {
    return Object.hasOwn(socket.connect({ host: "localhost", port: 0, lookup: ignore }), "_read")
  } catch {
    return false
  } finally {
    socket.destroy()
  }
}

/** If so, a socket has no working handle, and can be used only through its public methods. */
export const socketsAreReplaced = (): boolean => {
  const { connect } = net.Socket.prototype
  if (connect !== judged) verdict = isNode && takesOver()
  judged = connect
  return verdict
}

/**
 * A stand-in takes a client that reads before it writes for one of a protocol in which the server speaks first, and
 * connects it to the real server. So this one starts to read with its first write.
 */
export class ReplacedStream extends DialledStream {
  private reader: ((bytes: Uint8Array) => void) | undefined

  constructor(socket: net.Socket, label: string, address: Socket.Address) {
    super(socket, label, address)
    this.reader = socket.listeners("data").at(-1) as (bytes: Uint8Array) => void
    socket.off("data", this.reader)
  }

  override flush(): void {
    if (this.reader !== undefined) this.duplex.on("data", this.reader)
    this.reader = undefined
    super.flush()
  }
}
