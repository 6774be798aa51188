/** `request` on a typed socket: one message, written once, and the JSON of its reply. */
import type { StreamError } from "@effect-gun/core"
import type { Loss } from "@effect-gun/core/protocol"
import { Fibers, Signal, Timers } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { IdOf } from "../../options.js"
import type { Carrier } from "../session/binding.js"
import type { CallerEnv } from "../session/blockedReplies.js"
import type { Calls, Id, Ids, PendingCall } from "../session/calls.js"
import { discardingFor, NO_ORIGIN, refuse } from "../session/errors.js"
import type { WebSocketSession } from "../session/session.js"

const IN_USE = "the request's id is that of another which still waits for its reply"
const OWED = "the request's id is that of another message, whose reply may still come: use a new id"

/** The ids of each socket's calls, written or not. Every `withSchema` of that socket shares them. */
const idsInUse = new WeakMap<Carrier, Set<Id>>()

/** `idOf` is given whatever JSON the server sends, so one that throws has only found no id. */
const idIn = (idOf: IdOf, json: unknown, direction: "incoming" | "outgoing"): Id | undefined => {
  try {
    const id = idOf(json, direction)
    return typeof id === "string" || Number.isFinite(id) ? (id as Id) : undefined
  } catch {
    return undefined
  }
}

/** In JSON-RPC both sides number their requests, each by its own count, so an id says nothing without this. */
const jsonRpcKind = (json: unknown): "request" | "response" | undefined => {
  const { jsonrpc, method, result, error } = Object(json)
  if (jsonrpc !== "2.0") return undefined
  return typeof method === "string" && result === undefined && error === undefined ? "request" : "response"
}

const idsBy = (idOf: IdOf): Ids => ({
  ofRequest: (json) => (jsonRpcKind(json) === "response" ? undefined : idIn(idOf, json, "outgoing")),
  ofReply: (json) => (jsonRpcKind(json) === "request" ? undefined : idIn(idOf, json, "incoming"))
})

class Call implements PendingCall {
  readonly changed = new Signal()
  result: Effect.Effect<unknown, Loss | StreamError> | undefined = undefined
  receipt: (() => void) | undefined = undefined
  private session: WebSocketSession | undefined = undefined

  constructor(
    readonly id: Id,
    readonly text: string,
    readonly ids: Ids,
    private readonly env: CallerEnv
  ) {}

  beforeWrite(session: WebSocketSession): Effect.Effect<never, StreamError | Loss> | undefined {
    const calls = session.calls as Calls
    // The socket that `onOpen` is given may have calls of its own.
    if (calls.has(this.id)) return refuse(session.origin, IN_USE)
    this.session = session
    if (!calls.add(this, this.env)) return refuse(session.origin, OWED)
    // Reading ahead may have come upon the socket's end.
    if (session.refusal !== undefined) this.leave()
    return undefined
  }

  onReply(json: unknown): void {
    this.result = Effect.succeed(json)
    this.changed.notify()
  }

  onFailure(error: Loss | StreamError): void {
    this.session?.onTold()
    this.result = Effect.fail(error)
    this.changed.notify()
  }

  leave(): void {
    this.session?.calls?.abandon(this)
  }
}

export class Requester {
  private readonly inUse: Set<Id>
  private readonly ids: Ids
  private env: CallerEnv | undefined = undefined

  constructor(
    private readonly carrier: Carrier,
    private readonly idOf: IdOf
  ) {
    this.inUse = idsInUse.get(carrier) ?? new Set()
    idsInUse.set(carrier, this.inUse)
    this.ids = idsBy(idOf)
    carrier.watchIds(this.ids)
  }

  /** `text` is `json` as it is sent. */
  request(json: unknown, text: string): Effect.Effect<unknown, StreamError | Loss> {
    const { env, inUse } = this
    if (env === undefined) return Effect.flatMap(this.prepare(), () => this.request(json, text))
    const id = idIn(this.idOf, json, "outgoing")
    if (id === undefined) return refuse(NO_ORIGIN, "idOf gave no string or number for the request")
    const call = new Call(id, text, this.ids, env)
    let holdsId = false
    const answered = Effect.suspend(() => {
      if (inUse.has(id)) return refuse(NO_ORIGIN, IN_USE)
      inUse.add(id)
      holdsId = true
      return Effect.flatMap(this.carrier.send(text, call), () => call.changed.until(() => call.result))
    })
    return Compat.onEnd(answered, () => {
      call.leave()
      if (holdsId) inUse.delete(id)
    })
  }

  /** Takes the Clock and the loggers of the first caller. */
  private prepare(): Effect.Effect<void> {
    return Effect.map(Effect.all([Effect.clockWith(Effect.succeed), Compat.runtime<never>()]), ([clock, runtime]) => {
      const fibers = new Fibers(Compat.detached(runtime))
      this.env = {
        timers: new Timers(clock, fibers),
        onDiscard: (origin) => void fibers.fork(Effect.logWarning(`effect-gun: ${discardingFor(origin)}`))
      }
    })
  }
}
