/** The deliberate bugs of the policies, under the scenarios in which they show. */
import { Effect } from "effect"
import { Client } from "../../../packages/core/src/internal/client/client.js"
import { Life } from "../../../packages/core/src/internal/client/lifetime/life.js"
import { Gate } from "../../../packages/core/src/internal/client/rateLimit/gate.js"
import { Keeper } from "../../../packages/core/src/internal/client/tokens/keeper.js"
import { Cache } from "../../../packages/core/src/internal/features/cache/cache.js"
import { Entry } from "../../../packages/core/src/internal/features/cache/entry.js"
import { Fill } from "../../../packages/core/src/internal/features/cache/fill.js"
import { Owners } from "../../../packages/core/src/internal/features/cache/keys.js"
import { Feed } from "../../../packages/core/src/internal/features/sse/feed.js"
import { SseReader } from "../../../packages/core/src/internal/features/sse/reader.js"
import { Call } from "../../../packages/core/src/internal/transport/call/call.js"
import { Overload } from "../../../packages/core/src/internal/transport/policy/overload.js"
import { Replica } from "../../../packages/core/src/internal/transport/replicas/replica.js"
import { bug } from "../bug.js"

/** The first Keeper that each pool has used. */
const firstKeepers = new WeakMap()

/** The fill never doubts its request, nor hears that it was dropped. */
const trustingForEver = (fill, real, member) => {
  fill.onMemberEnded = (...news) => news.includes("dropped") || Fill.prototype.onMemberEnded.apply(fill, news)
  real(Object.defineProperty(member, "isSuspect", { get: () => false, set: () => {} }))
}

export const SERVICE_BUGS = {
  "service with a cache": [
    bug("an entry belongs to nobody", "cache", /that was for/, Owners, "keyOf", (_, real, url) => real(url, [])),
    bug("a change leaves its entries", "cache", /after the PUT/, Cache, "invalidate", () => {}),
    bug("an entry never ages", "cache", /past its lifetime/, Entry, "age", () => -1000),
    bug("an entry outlives the news of a change", "cache", /after the (GET|HEAD)/, Cache, "outdate", () => {}),
    bug("callers wait for a fill that hangs", "recovery", /after the last fault/, Fill, "add", trustingForEver)
  ],
  "service with tokens": [
    bug("all tenants share a token", "token", /the token of (ann|bob)/, Keeper, "get", (keeper, real, request) => {
      const first = firstKeepers.get(keeper.timers) ?? keeper
      firstKeepers.set(keeper.timers, first)
      return first === keeper ? real(request) : first.get(request)
    }),
    bug("expiresIn is ignored", "token", /had expired/, Keeper, "keep", (_, real, grant) =>
      real({ ...grant, life: Infinity })
    ),
    bug("a refresh ends with its caller", "token", /interrupted/, Keeper, "get", (keeper, real, request) =>
      Effect.onInterrupt(real(request), () => Effect.sync(() => keeper.refresh?.job.interrupt()))
    ),
    bug("each request has its own refresh", "token", /beside another/, Keeper, "join", (keeper, real, request) => {
      keeper.refresh = undefined
      return real(request)
    }),
    bug("a refused token is kept", "recovery", /failed: 401/, Keeper, "onRefused", () => {})
  ],
  "service with a rate limit": [
    bug("a spent permit is free at once", "rate", /attempts left/, Gate, "spend", (gate) => gate.giveBack()),
    bug("Retry-After pauses nobody", "rate", /in the pause/, Gate, "pause", () => {}),
    bug("a pause has no end", "recovery", /after the last fault/, Gate, "pause", (_, real) => real(60_000)),
    bug("the wait for a permit outlives its deadline", "deadline", /outlived/, Life, "join", (_, real, part) =>
      real(part instanceof Call ? part : Object.assign(part, { onDeadline: () => {} }))
    ),
    bug("a deadline comes early", "deadline", /before its deadline/, Life, "join", (life, real, part) => {
      real(part)
      life.timer?.set(life.timeLeft / 2)
    })
  ],
  "service with server-sent events": [
    bug("a feed starts again from its first event", "events", /in place of/, Feed, "headers", (_, real) => ({
      ...real(),
      "last-event-id": undefined
    })),
    bug("the id of half an event counts", "events", /in place of/, SseReader, "take", (reader, real, piece) => {
      if (/^id: \d+\n/.test(piece)) reader.state.lastEventId = piece.slice(4, -1)
      real(piece)
    }),
    bug("a feed ends with its first response", "events", /ended after/, Feed, "mayRepeat", () => false),
    bug(
      "held headers outwait streamTimeout",
      "recovery",
      /catch up/,
      Call,
      "timeLeft",
      (call, _, option) => call.limits[option]
    )
  ],
  "service with several policies": [
    bug(
      "a POST is sent again after a 503",
      "unprocessed",
      /times on POST/,
      Client,
      "requestOf",
      (_, real, method, to, options, entrance) => real(method, to, { ...options, idempotent: true }, entrance)
    )
  ],
  "service with a policy on and off": [
    bug("a replica that fails attracts requests", "policy", /with balance/, Replica, "blame", (replica) => {
      replica.cost = () => 0
    }),
    bug("a fill that hangs costs more than no cache", "policy", /with cache/, Fill, "add", trustingForEver),
    bug(
      "a rate limit has room for one",
      "policy",
      /with rateLimit/,
      Gate,
      "hasRoom",
      (gate, real, now) => real(now) && gate.out + gate.spent.size === 0
    )
  ],
  "service under overload": [
    bug("the oldest request is always served", "policy", /overloaded/, Overload, "prefersNewest", () => false)
  ]
}
