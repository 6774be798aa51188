/** Notices a test tool, such as nock, that stands in for the network behind every socket. */
import * as net from "node:net"
import { isNode } from "./runtime.js"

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
