/** One connection of a server: it tells the version of HTTP by the first bytes, and gives each request its fault. */
import { describe, type Fields } from "@effect-gun/core/protocol"
import { Code } from "@effect-gun/http2/wire"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { Channel } from "./channel.js"
import { breaking, splitting } from "./faultyChannel.js"
import { http1Channel, readHead } from "./http1.js"
import { headOf, http2Channel } from "./http2.js"
import { Http2Server, Setting } from "./http2Server.js"
import { type Attempt, type MockStream, makePeer, type Peer, readToEnd } from "./peer.js"
import type { Fate } from "./plan.js"
import { type Head, isHandshake, type Request, titleOf } from "./request.js"
import { sendResponse } from "./response.js"

/** What a connection needs of its server. */
export interface Host {
  /** The faults that this request is to meet. */
  fateOf(head: Head): Fate | undefined
  /** Records the request, runs its route, and sends the answer. */
  handle(request: Request, channel: Channel): Effect.Effect<void, unknown>
  /** Fails the test. */
  fail(head: Head, failure: unknown): Effect.Effect<void>
  note(line: string): void
  fork(effect: Effect.Effect<void>): void
}

/** What is left of HTTP/2's preface once its start has been read as an HTTP/1.1 head. */
const REST_OF_PREFACE = "SM\r\n\r\n".length

/** The answer when a route has failed. It is not a status that clients retry. */
const NOT_IMPLEMENTED = 501

class Exchanges {
  readonly peer: Peer

  constructor(
    readonly host: Host,
    readonly socket: MockStream,
    attempt: Attempt
  ) {
    this.peer = makePeer(socket, attempt)
  }

  note(head: Head, what: string): void {
    this.host.note(`${titleOf(head)}: ${what}`)
  }

  /** Answers one request. Its handler runs to its end even if the client leaves, as on a real server. */
  run(plain: Channel, head: Head, fate: Fate | undefined): Effect.Effect<void> {
    let begun = false
    const begin = (status: number): Effect.Effect<void> =>
      Effect.sync(() => {
        begun = true
        this.note(head, this.socket.isGone ? "its answer came too late" : `answered ${status}`)
      })
    const channel = this.withFaults(head, fate, {
      ...plain,
      start: (status, fields, whole) => Effect.andThen(begin(status), plain.start(status, fields, whole)),
      upgrade: (fields) => Effect.andThen(begin(head.protocol === "http1" ? 101 : 200), plain.upgrade(fields))
    })
    const answer = Effect.matchEffect(channel.request, {
      onFailure: () => Effect.sync(() => this.note(head, "the client left before its request was whole")),
      onSuccess: (request) => {
        if (fate?.opening?.kind !== "unavailable") return this.host.handle(request, channel)
        this.note(head, "FAULT: answered 503, and did not run its handler")
        return sendResponse(plain, { status: 503 }, request)
      }
    })
    return Compat.catchAllCause(answer, (cause) => {
      if (Compat.isInterruptedOnly(cause)) return Effect.void
      const failure = Cause.squash(cause)
      const giveUp = begun
        ? Effect.sync(() => this.socket.receiveClose(failure))
        : Effect.orDie(
            sendResponse(plain, { status: NOT_IMPLEMENTED, body: head.method === "HEAD" ? "" : describe(failure) })
          )
      return Effect.andThen(this.host.fail(head, failure), giveUp)
    })
  }

  private withFaults(head: Head, fate: Fate | undefined, plain: Channel): Channel {
    let channel = plain
    if (fate?.opening?.kind === "split") {
      this.note(head, "FAULT: split the response")
      channel = splitting(plain, fate.opening)
    }
    if (fate?.breakAt === undefined) return channel
    let struck = false
    return breaking(channel, fate.breakAt, ({ kind, detail }, where) => {
      const [verb, effect] = kind === "drop" ? ["dropped", this.peer.drop] : ["stalled", plain.abandoned]
      if (!struck) this.note(head, `FAULT: ${verb} ${where}${detail === undefined ? "" : `, ${detail}`}`)
      struck = true
      return Effect.andThen(effect, Effect.interrupt)
    })
  }
}

class Http2Connection extends Http2Server {
  constructor(private readonly exchanges: Exchanges) {
    const { socket } = exchanges
    super({ send: (bytes) => socket.sendFromPeer(bytes), end: () => socket.endFromPeer() }, REST_OF_PREFACE)
  }

  serve(): Effect.Effect<unknown> {
    this.settings([Setting.CONNECT_PROTOCOL, 1])
    const forgetAll = Effect.sync(() => {
      for (const id of this.streams.keys()) this.forget(id)
    })
    return Effect.ensuring(readToEnd(this.exchanges.peer, this.receive), forgetAll)
  }

  protected onRequest(id: number, fields: Fields): void {
    const { exchanges } = this
    const head = headOf(fields, exchanges.peer.attempt)
    const fate = exchanges.host.fateOf(head)
    const fault = fate?.opening
    if (fault?.kind === "refuse") {
      exchanges.note(head, "FAULT: refused the stream")
      this.resetNow(id, Code.REFUSED_STREAM)
    } else if (fault?.kind === "goaway" && !fault.takesRequest) {
      exchanges.note(head, "FAULT: sent GOAWAY, and did not take the request")
      this.goAway()
    } else {
      const channel = http2Channel(this.take(id), head, exchanges.peer.attempt)
      if (fault?.kind === "goaway") {
        exchanges.note(head, "FAULT: took the request, and sent GOAWAY")
        this.goAway()
      }
      exchanges.host.fork(exchanges.run(channel, head, fate))
    }
  }
}

export const serveConnection = (host: Host, socket: MockStream, attempt: Attempt): Effect.Effect<void> => {
  const exchanges = new Exchanges(host, socket, attempt)
  const { peer } = exchanges
  const serve = Effect.gen(function* () {
    for (let closes = false; !closes && !socket.isGone; ) {
      const head = yield* readHead(peer)
      if (head.method === "PRI") return yield* new Http2Connection(exchanges).serve()
      const fate = host.fateOf(head)
      closes = fate?.opening?.kind === "goaway" && !isHandshake(head)
      if (closes) exchanges.note(head, "FAULT: took the request, and closed the connection after it")
      yield* exchanges.run(http1Channel(peer, head, closes ? ["connection", "close"] : []), head, fate)
    }
  })
  return Effect.andThen(
    Compat.catchAll(serve, () => Effect.void),
    peer.end
  )
}
