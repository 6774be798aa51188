import { Duplex } from "node:stream"
import type { Socket } from "@effect-gun/core"
import { afterInput, Bytes } from "@effect-gun/core/protocol"

/**
 * A ByteStream as a Node Duplex, which is what `node:tls` can run on. After `onClosed`, whoever reads from the Duplex
 * has one turn of the event loop to take what is left. Destroying the Duplex leaves the stream to its owner.
 */
export const toDuplex = (stream: Socket.ByteStream, onClosed: () => void): Duplex => {
  let drained: (() => void) | undefined
  let attached = false
  let ended = false
  let broken = false

  const sink: Socket.ByteSink = {
    onData: (bytes) => {
      if (!duplex.push(Bytes.copy(bytes)) && !broken) stream.pause()
    },
    onDrain: () => {
      const done = drained
      drained = undefined
      done?.()
    },
    onEnd: () => {
      ended = true
      duplex.push(null)
    },
    // The rest is in memory already, and the close is behind it.
    onBroken: () => {
      broken = true
      stream.resume()
    },
    onClose: (error) => {
      if (!ended && error === undefined) duplex.push(null)
      onClosed()
      // Destroying drops what is unread, here and in the TLS socket above.
      afterInput(() => duplex.destroy(error as Error | undefined))
    }
  }

  const duplex: Duplex = new Duplex({
    read: () => {
      if (attached) return stream.resume()
      attached = true
      stream.attach(sink)
    },
    write: (chunk: Uint8Array, _encoding, done) => {
      if (stream.write(chunk)) done()
      else drained = done
    },
    final: (done) => {
      stream.end()
      done()
    }
  })
  return duplex
}
