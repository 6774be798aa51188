/** A socket whose messages are JSON, read and written through Schemas. */
import type { StreamError } from "@effect-gun/core"
import { ThrottledLog } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { Message } from "../../Frame.js"
import type { SchemaOptions } from "../../options.js"
import type { Event, Reconnecting, Typed, TypedReconnecting, WebSocket } from "../../sockets.js"
import { CARRIER, type Carrying } from "../session/binding.js"
import { NO_ORIGIN, refuse } from "../session/errors.js"
import { NOT_JSON, parse } from "../session/json.js"
import { mapSingly } from "./mapSingly.js"
import { Requester } from "./request.js"

const stringify = (value: unknown): string | undefined => {
  try {
    return JSON.stringify(value)
  } catch {
    return undefined
  }
}

class JsonCodec<In, Out, R> {
  private readonly warnings = new ThrottledLog()

  constructor(private readonly options: SchemaOptions<In, Out, R, R>) {}

  /** The value of a message, or none if it is skipped. */
  decode(message: Message): Effect.Effect<ReadonlyArray<In>, Compat.ParseError, R> {
    const { incoming, skipInvalid } = this.options
    const json = parse(message)
    const decoded =
      json === NOT_JSON
        ? Effect.fail(Compat.parseError(incoming, "the WebSocket message is not JSON"))
        : Effect.map(Compat.decode(incoming, json), (value) => [value])
    if (skipInvalid !== true) return decoded
    // A Schema's errors quote the message too.
    const why = json === NOT_JSON ? "is not JSON" : "does not match the incoming Schema"
    return Compat.catchAll(decoded, () => Effect.as(this.warnings.warn(`skipped a WebSocket message that ${why}`), []))
  }

  encode(value: Out): Effect.Effect<string, StreamError | Compat.ParseError, R> {
    return this.encodeFor(value, Effect.succeed)
  }

  /** `use` is given the text, and the JSON that it was made from. */
  encodeFor<A, E>(
    value: Out,
    use: (text: string, json: unknown) => Effect.Effect<A, E>
  ): Effect.Effect<A, E | StreamError | Compat.ParseError, R> {
    const { outgoing } = this.options
    if (outgoing === undefined) return refuse(NO_ORIGIN, "withSchema was given no outgoing Schema")
    return Effect.flatMap(Compat.encode(outgoing, value), (json): Effect.Effect<A, E | StreamError> => {
      const text = stringify(json)
      return text === undefined
        ? refuse(NO_ORIGIN, "the outgoing Schema gave a value that JSON cannot hold")
        : use(text, json)
    })
  }
}

type Failure = Compat.ParseError

const typeCommon = <In, Out, R, E, SendError>(
  socket: Pick<Reconnecting<E>, "messages" | "receive" | "forEach"> & {
    send(message: Message): Effect.Effect<void, SendError>
  },
  codec: JsonCodec<In, Out, R>
): object => {
  const decode = (message: Message): Effect.Effect<ReadonlyArray<In>, Failure, R> => codec.decode(message)
  const receive: Effect.Effect<In, unknown, R> = Effect.flatMap(Effect.flatMap(socket.receive, decode), (values) =>
    values.length === 0 ? receive : Effect.succeed(values[0])
  )
  return {
    ...socket,
    receive,
    messages: mapSingly(socket.messages, decode),
    forEach: <E2, R2>(f: (value: In) => Effect.Effect<unknown, E2, R2>) =>
      socket.forEach((message) =>
        Effect.flatMap(decode(message), (values) => (values.length === 0 ? Effect.void : f(values[0])))
      ),
    send: (value: Out) => Effect.flatMap(codec.encode(value), (text) => socket.send(text))
  }
}

const requestOn = <In, Out, R>(
  socket: object,
  codec: JsonCodec<In, Out, R>,
  { incoming, idOf }: SchemaOptions<In, Out, R, R>
): object => {
  if (idOf === undefined) return {}
  if (typeof idOf !== "function") throw new TypeError("the option idOf must be a function")
  const requester = new Requester((socket as Carrying)[CARRIER], idOf)
  return {
    request: (value: Out) =>
      Effect.flatMap(
        codec.encodeFor(value, (text, json) => requester.request(json, text)),
        (reply) => Compat.decode(incoming, reply)
      )
  }
}

export const typed = <In, Out, R, E>(
  socket: WebSocket | Reconnecting<E>,
  options: SchemaOptions<In, Out, R, R>
): Typed<In, Out, Failure, R> | TypedReconnecting<In, Out, E, Failure, R> => {
  const codec = new JsonCodec(options)
  const common = { ...typeCommon<In, Out, R, E, unknown>(socket, codec), ...requestOn(socket, codec, options) }
  if (!("events" in socket)) return common as Typed<In, Out, Failure, R>
  const decodeEvent = (event: Event<E>): Effect.Effect<ReadonlyArray<Event<E, In>>, Failure, R> =>
    event._tag === "Message"
      ? Effect.map(codec.decode(event.message), (values) => values.map((message) => ({ ...event, message })))
      : Effect.succeed([event])
  // The same Effect must reach the socket as the same Effect, so that subscribing with it again does nothing.
  const encoders = new WeakMap<object, Effect.Effect<string, unknown, unknown>>()
  const encoded = <R2>(source: Effect.Effect<Out, unknown, R2>): Effect.Effect<string, unknown, R | R2> => {
    if (!encoders.has(source))
      encoders.set(
        source,
        Effect.flatMap(source, (value) => codec.encode(value))
      )
    return encoders.get(source) as Effect.Effect<string, unknown, R | R2>
  }
  const subscribe = (key: string, value: Out | Effect.Effect<Out, unknown, unknown>) =>
    Effect.isEffect(value)
      ? socket.subscribe(key, encoded(value))
      : Effect.flatMap(codec.encode(value), (text) => socket.subscribe(key, text))
  return {
    ...(common as TypedReconnecting<In, Out, E, Failure, R>),
    events: mapSingly(socket.events, decodeEvent),
    subscribe: subscribe as TypedReconnecting<In, Out, E, Failure, R>["subscribe"],
    unsubscribe: (key, value) =>
      value === undefined
        ? socket.unsubscribe(key)
        : Effect.flatMap(codec.encode(value), (text) => socket.unsubscribe(key, text))
  }
}
