/** The two ends of an in-memory socket. */
import type { Socket } from "@effect-gun/core"
import { Signal } from "@effect-gun/core/mock"
import { BaseStream, Bytes, soon } from "@effect-gun/core/protocol"
import * as Effect from "effect/Effect"
import { cut } from "./pieces.js"

/** The script met something other than what it expected. */
export class ScriptError extends Error {
  readonly _tag = "ScriptError"
}

/** One attempt by the client to connect. */
export interface Attempt {
  /** 1 for the first attempt that the Layer sees. */
  readonly number: number
  /** Where the client wants to connect. */
  readonly address: Socket.Address
  /** The IP address and port that it dials: one of those that `tcp.lookup` gave for a name. A Unix socket has none. */
  readonly remoteAddress?: Socket.ByteStream["remoteAddress"]
  /** The ALPN names on offer, or undefined without TLS. */
  readonly alpn: ReadonlyArray<string> | undefined
}

/** The server's end of one mock connection. Text is UTF-8. A peer that does not read stalls the client's writes. */
export interface Peer {
  /** The attempt that opened this connection. */
  readonly attempt: Attempt
  /** Reads exactly these bytes, and fails as soon as others come. */
  expect(data: string | Uint8Array): Effect.Effect<void, ScriptError>
  /** Reads this many bytes. */
  read(size: number): Effect.Effect<Uint8Array, ScriptError>
  /** Reads up to and including a delimiter, as text with one code unit for each byte. */
  readUntil(delimiter: string): Effect.Effect<string, ScriptError>
  /** Reads all that the client has written, waiting for at least one byte. */
  readonly readSome: Effect.Effect<Uint8Array, ScriptError>
  /** The number of bytes that the client has written and the script has not read. */
  readonly unread: Effect.Effect<number>
  /** Sends bytes, `split` at a time or cut at a list of offsets, and waits while the client is not reading. */
  send(data: string | Uint8Array, options?: { readonly split?: number | ReadonlyArray<number> }): Effect.Effect<void>
  /** Closes cleanly, as a TCP FIN does. */
  readonly end: Effect.Effect<void>
  /** Drops the connection, as a TCP reset does. */
  readonly drop: Effect.Effect<void>
  /** Does nothing more, for ever. */
  readonly stall: Effect.Effect<never>
  /** Waits until the client has closed the connection, or has finished sending. */
  readonly closed: Effect.Effect<void>
}

const HIGH_WATER = 64 * 1024

const toBytes = (data: string | Uint8Array): Uint8Array => (typeof data === "string" ? Bytes.encodeUtf8(data) : data)

const show = (bytes: Uint8Array): string => JSON.stringify(Bytes.decodeLatin1(bytes.subarray(0, 400)))

/** The client's end. */
export class MockStream extends BaseStream {
  /** The client will write no more. */
  finished = false
  clientReading = true
  private inbox: Array<Uint8Array> = []
  inboxSize = 0
  private wantsDrain = false
  private peerEnded = false
  readonly changed = new Signal()

  constructor(
    private readonly onRelease: () => void,
    readonly remoteAddress?: Attempt["remoteAddress"]
  ) {
    super()
  }

  get isGone(): boolean {
    return this.gone
  }

  write(bytes: Uint8Array): boolean {
    if (this.finished) return false
    this.inbox.push(Bytes.copy(bytes))
    this.inboxSize += bytes.length
    this.wantsDrain ||= this.inboxSize >= HIGH_WATER
    this.changed.notify()
    return !this.wantsDrain
  }

  end(): void {
    this.finished = true
    this.changed.notify()
    if (this.peerEnded) soon(() => this.receiveClose(undefined))
  }

  holdProcess(): void {}

  endFromPeer(): void {
    if (this.peerEnded) return
    this.peerEnded = true
    this.receiveEnd()
    if (this.finished) this.receiveClose(undefined)
  }

  sendFromPeer(piece: Uint8Array): void {
    if (this.peerEnded) return
    // The bytes are only lent. Wiping them afterwards shows up any reader that keeps them.
    const lent = Bytes.copy(piece)
    this.receive(lent)
    lent.fill(0xaa)
  }

  /** All the unread bytes, as one piece. */
  peek(): Uint8Array {
    if (this.inbox.length > 1) this.inbox = [Bytes.concat(this.inbox)]
    return this.inbox[0] ?? Bytes.EMPTY
  }

  take(size: number): Uint8Array {
    const all = this.peek()
    this.inbox = size < all.length ? [all.subarray(size)] : []
    this.inboxSize -= size
    if (this.inboxSize < HIGH_WATER) this.drain()
    return all.subarray(0, size)
  }

  /** Whether the client was waiting for it. */
  drain(): boolean {
    if (!this.wantsDrain) return false
    this.wantsDrain = false
    this.receiveDrain()
    return true
  }

  protected setReading(reading: boolean): void {
    this.clientReading = reading
    this.changed.notify()
  }

  protected release(): void {
    this.finished = true
    this.onRelease()
    this.changed.notify()
  }
}

export const makePeer = (stream: MockStream, attempt: Attempt): Peer => {
  /** Takes as many bytes as `measure` says, once it says so. */
  const readWhen = (
    what: string,
    measure: () => number | ScriptError | undefined
  ): Effect.Effect<Uint8Array, ScriptError> =>
    stream.changed.until((): Effect.Effect<Uint8Array, ScriptError> | undefined => {
      // A script that waits for more is reading, so the client must be able to write more.
      let size = measure()
      while (size === undefined && stream.drain()) size = measure()
      if (size instanceof ScriptError) return Effect.fail(size)
      if (size !== undefined) return Effect.succeed(stream.take(size))
      if (stream.finished)
        return Effect.fail(new ScriptError(`expected ${what}, but the client closed after ${show(stream.peek())}`))
      return undefined
    })

  const writable = stream.changed.until(() => (stream.clientReading || stream.isGone ? Effect.void : undefined))

  return {
    attempt,
    expect: (data) => {
      const wanted = toBytes(data)
      return Effect.asVoid(
        readWhen(show(wanted), () => {
          const got = stream.peek()
          const differs = got.subarray(0, wanted.length).some((byte, at) => byte !== wanted[at])
          if (differs) return new ScriptError(`expected ${show(wanted)}, but got ${show(got)}`)
          return got.length >= wanted.length ? wanted.length : undefined
        })
      )
    },
    read: (size) => readWhen(`${size} bytes`, () => (stream.inboxSize >= size ? size : undefined)),
    readUntil: (delimiter) =>
      Effect.map(
        readWhen(JSON.stringify(delimiter), () => {
          const all = stream.peek()
          for (let window = 1024; ; window *= 8) {
            const at = Bytes.decodeLatin1(all, 0, Math.min(window, all.length)).indexOf(delimiter)
            if (at >= 0) return at + delimiter.length
            if (window >= all.length) return undefined
          }
        }),
        (bytes) => Bytes.decodeLatin1(bytes)
      ),
    readSome: readWhen("some bytes", () => stream.inboxSize || undefined),
    unread: Effect.sync(() => stream.inboxSize),
    send: (data, options) =>
      Effect.forEach(
        cut(toBytes(data), options?.split),
        (piece) => Effect.map(writable, () => stream.sendFromPeer(piece)),
        {
          discard: true
        }
      ),
    end: Effect.sync(() => stream.endFromPeer()),
    drop: Effect.sync(() => stream.receiveClose(new Error("the mock peer dropped the connection"))),
    stall: Effect.never,
    closed: stream.changed.until(() => (stream.finished ? Effect.void : undefined))
  }
}

/** Hands over all that the client writes, and gives the error that says it has finished. */
export const readToEnd = (peer: Peer, use: (bytes: Uint8Array) => void): Effect.Effect<ScriptError> => {
  // `Effect.forever` would give a turn to Effect 4's event loop after each read, and TestClock could run ahead.
  const loop: Effect.Effect<never, ScriptError> = Effect.flatMap(Effect.map(peer.readSome, use), () => loop)
  return Effect.flip(loop)
}
