/** `request` on a typed socket: one message, written once, and the JSON of its reply. */
import type { StreamError } from "@effect-gun/core"
import type { Loss } from "@effect-gun/core/protocol"
import { Fibers, Signal, Timers } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { IdOf } from "../../options.js"
import type { Carrier } from "../session/binding.js"
import { Calls, type Id, type PendingCall, type ReplyId } from "../session/calls.js"
import { discardingFor, NO_ORIGIN, refuse } from "../session/errors.js"
import type { WebSocketSession } from "../session/session.js"

const IN_USE = "the request's id is that of another which still waits for its reply"
const OWED = "the request's id is that of another whose caller has left, and whose reply may still come: use a new id"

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

/** In JSON-RPC both sides number their requests, each by its own count, so one from the server may have a call's id. */
const isJsonRpcRequest = (json: unknown): boolean => {
  const { jsonrpc, method, result, error } = Object(json)
  return jsonrpc === "2.0" && typeof method === "string" && result === undefined && error === undefined
}

class Call implements PendingCall {
  readonly changed = new Signal()
  result: Effect.Effect<unknown, Loss> | undefined = undefined
  receipt: (() => void) | undefined = undefined
  private session: WebSocketSession | undefined = undefined

  constructor(
    readonly id: Id,
    readonly text: string,
    readonly replyId: ReplyId,
    private readonly makeCalls: (session: WebSocketSession) => Calls
  ) {}

  beforeWrite(session: WebSocketSession): Effect.Effect<never, StreamError | Loss> | undefined {
    session.calls ??= this.makeCalls(session)
    // The socket that `onOpen` is given may have calls of its own.
    if (session.calls.has(this.id)) return refuse(session.origin, IN_USE)
    this.session = session
    if (!session.calls.add(this)) return refuse(session.origin, OWED)
    // Reading ahead may have come upon the socket's end.
    if (session.refusal !== undefined) this.leave()
    return undefined
  }

  onReply(json: unknown): void {
    this.result = Effect.succeed(json)
    this.changed.notify()
  }

  onFailure(error: Loss): void {
    this.session?.onTold()
    this.result = Effect.fail(error)
    this.changed.notify()
  }

  leave(): void {
    this.session?.calls?.abandon(this)
  }
}

export class Requester {
  private readonly ids: Set<Id>
  private readonly replyId: ReplyId = (json) => (isJsonRpcRequest(json) ? undefined : idIn(this.idOf, json, "incoming"))
  private makeCalls: ((session: WebSocketSession) => Calls) | undefined = undefined

  constructor(
    private readonly carrier: Carrier,
    private readonly idOf: IdOf
  ) {
    this.ids = idsInUse.get(carrier) ?? new Set()
    idsInUse.set(carrier, this.ids)
  }

  /** `text` is `json` as it is sent. */
  request(json: unknown, text: string): Effect.Effect<unknown, StreamError | Loss> {
    const { makeCalls, ids } = this
    if (makeCalls === undefined) return Effect.flatMap(this.prepare(), () => this.request(json, text))
    const id = idIn(this.idOf, json, "outgoing")
    if (id === undefined) return refuse(NO_ORIGIN, "idOf gave no string or number for the request")
    const call = new Call(id, text, this.replyId, makeCalls)
    let holdsId = false
    const answered = Effect.suspend(() => {
      if (ids.has(id)) return refuse(NO_ORIGIN, IN_USE)
      ids.add(id)
      holdsId = true
      return Effect.flatMap(this.carrier(text, call), () => call.changed.until(() => call.result))
    })
    return Compat.onEnd(answered, () => {
      call.leave()
      if (holdsId) ids.delete(id)
    })
  }

  /** Takes the Clock and the loggers of the first caller. */
  private prepare(): Effect.Effect<void> {
    return Effect.map(Effect.all([Effect.clockWith(Effect.succeed), Compat.runtime<never>()]), ([clock, runtime]) => {
      const fibers = new Fibers(Compat.detached(runtime))
      this.makeCalls = (session) =>
        new Calls(session, new Timers(clock, fibers), () => {
          fibers.fork(Effect.logWarning(`effect-gun: ${discardingFor(session.origin)}`))
        })
    })
  }
}
