/** What a route answers with, and how it is sent. */
import type { HeadersInput } from "@effect-gun/core"
import { toBytes } from "@effect-gun/core/mock"
import { Bytes, fieldValue, Invalid, toFields, Zlib } from "@effect-gun/core/protocol"
import * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { breathe, pacing } from "./breathe.js"
import type { Channel } from "./channel.js"
import { isChunked } from "./http1.js"
import { ScriptError } from "./peer.js"
import { isHandshake, type Request } from "./request.js"
import { compressionFor } from "./webSocketDeflate.js"
import { handshakeFields, makeWebSocketPeer, type WebSocketPeer } from "./webSocketPeer.js"

/** A server-sent event. A string is its data. */
type ServerEvent =
  | string
  | {
      readonly data: string
      readonly event?: string | undefined
      readonly id?: string | number | undefined
      /** How many milliseconds the client should wait before it connects again. */
      readonly retry?: number | undefined
    }

/** Marks the replay of an exchange that failed or was cut short. */
export const BREAKS = Symbol("breaks")

/** A canned response. A string is the body of a 200. */
export type Response =
  | string
  | {
      /** Default: 200. */
      readonly status?: number
      /** The response headers. */
      readonly headers?: HeadersInput
      /** The whole body. Default: none. */
      readonly body?: string | Uint8Array
      /** A value to send as JSON, in place of `body`. */
      readonly json?: unknown
      /** Pieces to send as they come, in place of `body`. The Stream is interrupted if the client leaves. */
      readonly stream?: Stream.Stream<string | Uint8Array, unknown>
      /** Server-sent events, in place of `body`. */
      readonly events?: ReadonlyArray<ServerEvent> | Stream.Stream<ServerEvent, unknown>
      /** Header fields to send after the body. Over HTTP/1.1 the body is then chunked. */
      readonly trailers?: HeadersInput
      /** How long to wait before answering, on Effect's `Clock`. */
      readonly delay?: Compat.DurationInput
      /** Accepts a WebSocket, and plays its server. The socket stays open when this ends. */
      readonly webSocket?: (client: WebSocketPeer) => Effect.Effect<unknown, unknown>
      /** The subprotocol that `webSocket` chooses. Default: none. */
      readonly protocol?: string
      /** Whether `webSocket` accepts an offer of compression. Default: true. */
      readonly compress?: boolean
      /** @internal */
      readonly [BREAKS]?: "at once" | "midway"
    }

type Described = Exclude<Response, string>

const RESPONSE_KEYS = "status headers body json stream events trailers delay webSocket protocol compress".split(" ")
const EVENT_KEYS = ["data", "event", "id", "retry"]

/** A misspelt key would otherwise give an empty 200. Inherited keys count, so a `Response` of fetch is refused too. */
const checkKeys = (what: string, given: object, known: ReadonlyArray<string>): void => {
  for (const key in given) {
    if (!known.includes(key))
      throw new Invalid(`MockSocket: ${what} has no key "${key}". Its keys are: ${known.join(", ")}`)
  }
}

const lineOf = (name: string, value: string | number | undefined): string => {
  if (/[\r\n]/.test(String(value))) throw new Invalid(`MockSocket: an event's ${name} cannot hold a line break`)
  return value === undefined ? "" : `${name}: ${value}\n`
}

const encodeEvent = (given: ServerEvent): string => {
  const { data, event, id, retry }: Exclude<ServerEvent, string> = typeof given === "string" ? { data: given } : given
  if (typeof data !== "string") throw new Invalid("MockSocket: an event's data must be a string")
  if (typeof given !== "string") checkKeys("an event", given, EVENT_KEYS)
  const lines = data.split(/\r\n|\r|\n/).map((line) => lineOf("data", line))
  return `${lineOf("event", event)}${lineOf("id", id)}${lineOf("retry", retry)}${lines.join("")}\n`
}

const streamOf = ({ stream, events }: Described): Described["stream"] => {
  if (stream !== undefined && !Compat.isStream(stream))
    throw new Invalid("MockSocket: a response's stream must be a Stream")
  if (events === undefined) return stream
  const source = Array.isArray(events) ? Stream.fromIterable<ServerEvent>(events) : events
  return Stream.map(source as Stream.Stream<ServerEvent, unknown>, encodeEvent)
}

const wholeOf = ({ body = "", json }: Described): Uint8Array => {
  if (Compat.isStream(body)) throw new Invalid("MockSocket: a response takes a Stream as stream, and not as body")
  return toBytes(json === undefined ? body : JSON.stringify(json))
}

const sendBody = (
  channel: Channel,
  response: Described,
  request: Request | undefined
): Effect.Effect<void, unknown> => {
  const { status = 200, headers, json, events, [BREAKS]: breaks } = response
  if (breaks === "at once") return channel.abort
  const fields = toFields(headers)
  const trailers = toFields(response.trailers)
  const has = (name: string): boolean => fieldValue(fields, name) !== undefined
  const offer = (name: string, value: string): void => {
    if (!has(name)) fields.push(name, value)
  }
  if (events !== undefined) offer("content-type", "text/event-stream")
  else if (json !== undefined) offer("content-type", "application/json")
  const bodiless = status === 204 || status === 304
  if (trailers.length > 0 && (bodiless || (has("content-length") && request?.protocol !== "http2")))
    throw new Invalid("MockSocket: trailers cannot follow a 204, a 304, or a content-length over HTTP/1.1")
  if (bodiless) return channel.start(status, fields, Bytes.EMPTY)

  const stream = streamOf(response)
  const isHead = request?.method === "HEAD"
  if (stream === undefined && trailers.length === 0 && !breaks && !isChunked(fields)) {
    const bytes = wholeOf(response)
    offer("content-length", String(bytes.length))
    return channel.start(status, fields, isHead ? Bytes.EMPTY : bytes)
  }
  if (isHead) return channel.start(status, fields, Bytes.EMPTY)
  const pace = pacing()
  const pieces =
    stream === undefined
      ? Effect.suspend(() => channel.send(wholeOf(response)))
      : Stream.runForEach(stream, (piece) => Effect.andThen(channel.send(toBytes(piece)), pace))
  const end = breaks ? Effect.andThen(breathe, channel.abort) : channel.end(trailers)
  return Effect.andThen(channel.start(status, fields), Effect.raceFirst(Effect.andThen(pieces, end), channel.abandoned))
}

/** The WebSocket whose route a fiber is running. */
const Playing = Compat.key<WebSocketPeer>("effect-gun/testing/Playing")

/** A write to a client that has gone ends that client's route. Any other writer, such as a broadcast, goes on. */
const sparingOthers = (peer: WebSocketPeer, write: Effect.Effect<void>): Effect.Effect<void> =>
  Compat.catchAllCause(write, (cause) =>
    Effect.flatMap(Effect.serviceOption(Playing), (playing) =>
      Compat.isInterruptedOnly(cause) && Option.getOrUndefined(playing) !== peer ? Effect.void : Effect.failCause(cause)
    )
  )

/** A client may leave at any time, and that is no failure of the route. What its finalizers then throw is one. */
const unlessClientLeft = (cause: Cause.Cause<unknown>): Effect.Effect<void, unknown> => {
  if (Compat.isInterruptedOnly(cause)) return Effect.void
  if (!(Cause.squash(cause) instanceof ScriptError)) return Effect.failCause(cause)
  const defects = Compat.defectsOf(cause).filter((defect) => !(defect instanceof ScriptError))
  return defects.length === 0 ? Effect.void : Effect.die(defects[0])
}

const playWebSocket = (
  channel: Channel,
  response: Described,
  play: NonNullable<Described["webSocket"]>,
  request: Request | undefined
): Effect.Effect<void, unknown> =>
  Effect.gen(function* () {
    if (request === undefined || !isHandshake(request))
      throw new Invalid("MockSocket: a WebSocket route got a plain request")
    const zlib = response.compress === false ? undefined : Option.getOrUndefined(yield* Effect.serviceOption(Zlib.Zlib))
    const compression = compressionFor(request.headers.get("sec-websocket-extensions"), zlib)
    const duplex = yield* channel.upgrade(handshakeFields(response, compression))
    const peer = yield* makeWebSocketPeer(duplex, request, { compression, sendAfterClose: Effect.interrupt })
    const pace = pacing()
    const client: WebSocketPeer = {
      ...peer,
      send: (message) => Effect.andThen(sparingOthers(peer, peer.send(message)), pace),
      close: (code, reason) => sparingOthers(peer, peer.close(code, reason))
    }
    yield* Compat.catchAllCause(Effect.provideService(play(client), Playing, peer), unlessClientLeft)
    yield* channel.abandoned
  })

const delayOf = (delay: unknown): Duration.Duration => {
  const length = Option.getOrUndefined(Compat.decodeDuration(delay))
  if (length === undefined) throw new Invalid('MockSocket: a response\'s delay must be a duration, such as "5 seconds"')
  return length
}

/** Sends a response. For a WebSocket, it ends when the socket does. */
export const sendResponse = (channel: Channel, given: Response, request?: Request): Effect.Effect<void, unknown> =>
  Effect.suspend(() => {
    const response: Described = typeof given === "string" ? { body: given } : given
    if (typeof response !== "object" || response === null)
      throw new Invalid(`MockSocket: a route must give a string or a response, but gave ${String(response)}`)
    checkKeys("a response", response, RESPONSE_KEYS)
    const { delay, webSocket } = response
    const send = Effect.suspend(() =>
      webSocket ? playWebSocket(channel, response, webSocket, request) : sendBody(channel, response, request)
    )
    const wait = delay === undefined ? Duration.zero : delayOf(delay)
    if (Duration.isZero(wait)) return send
    const wanted = Effect.raceFirst(Effect.as(Effect.sleep(wait), true), Effect.as(channel.abandoned, false))
    return Effect.flatMap(wanted, (still) => (still ? send : Effect.void))
  })
