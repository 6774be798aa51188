import { Duplex } from "node:stream"
import type { Socket } from "@effect-gun/core"
import { Bytes } from "@effect-gun/core/protocol"

/** A ByteStream as a Node Duplex, which is what `node:tls` can run on. */
export const toDuplex = (stream: Socket.ByteStream): Duplex => {
  let drained: (() => void) | undefined
  let attached = false
  let ended = false

  const sink: Socket.ByteSink = {
    onData: (bytes) => {
      if (!duplex.push(Bytes.copy(bytes))) stream.pause()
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
    onClose: (error) => {
      const destroy = (): void => void duplex.destroy(error === undefined ? undefined : (error as Error))
      // Destroying drops what has been pushed and not yet read, so it waits for the reader.
      if (duplex.readableLength === 0) return destroy()
      duplex.on("data", () => duplex.readableLength === 0 && setImmediate(destroy))
      if (!ended && error === undefined) duplex.push(null)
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
    },
    destroy: (error, done) => {
      stream.destroy()
      done(error)
    }
  })
  return duplex
}
