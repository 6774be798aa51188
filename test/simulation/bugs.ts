/** Deliberate bugs, to show that the simulator can fail. */
import { Duration, Effect, Scope } from "effect"
import { Fibers } from "../../packages/core/src/internal/base/runtime/fibers.js"
import { Timers } from "../../packages/core/src/internal/base/runtime/timers.js"
import { Client } from "../../packages/core/src/internal/client/client.js"
import { MadeSource } from "../../packages/core/src/internal/client/response/made.js"
import { Invocation } from "../../packages/core/src/internal/client/steps/middleware.js"
import { ClientResponse } from "../../packages/core/src/internal/features/httpClient/response.js"
import { ContentDecoder } from "../../packages/core/src/internal/http/codings/decoder.js"
import { Call } from "../../packages/core/src/internal/transport/call/call.js"
import { ResponseBody } from "../../packages/core/src/internal/transport/call/responseBody.js"
import { Supervisor } from "../../packages/core/src/internal/transport/connection/supervisor.js"
import { Capacity } from "../../packages/core/src/internal/transport/pool/capacity.js"
import { OriginPool } from "../../packages/core/src/internal/transport/pool/originPool.js"
import { Ejector } from "../../packages/core/src/internal/transport/replicas/ejector.js"
import { Replica } from "../../packages/core/src/internal/transport/replicas/replica.js"
import { ReplicaSet } from "../../packages/core/src/internal/transport/replicas/replicaSet.js"
import { Http1Session } from "../../packages/http1/src/internal/session.js"
import { Http2Session } from "../../packages/http2/src/internal/session.js"
import { SocketSession } from "../../packages/http2/src/internal/socketSession.js"
import { Watchdog } from "../../packages/http2/src/internal/watchdog.js"
import { Inflater } from "../../packages/ws/src/internal/frames/inflate.js"
import { EventLog } from "../../packages/ws/src/internal/reconnect/eventLog.js"
import { Reconnector } from "../../packages/ws/src/internal/reconnect/reconnector.js"
import { StateHistory } from "../../packages/ws/src/internal/reconnect/stateHistory.js"
import { Subscriptions } from "../../packages/ws/src/internal/reconnect/subscriptions.js"
import { Calls } from "../../packages/ws/src/internal/session/calls.js"
import { Outbox } from "../../packages/ws/src/internal/session/outbox.js"
import { WebSocketSession } from "../../packages/ws/src/internal/session/session.js"
import { bug } from "./bug.js"
import { SERVICE_BUGS } from "./service/bugs.js"

const NEVER_SENT = ["Refused", "Dns", "Unreachable", "Proxy", "Connect", "Queue"]

const withField = (request, name: string) => ({ ...request, fields: [...request.fields, name, "secret"] })

/** Each is listed under a scenario in which it shows, and only that scenario's seeds are searched for it. */
export const BUGS = {
  "HTTP/1.1 connection": [
    bug("a free socket does not wake the queue", "ending", /never ended/, Supervisor, "onAvailable", () => {})
  ],
  "pipelined connection": [
    bug(
      "a cancel forgets its pipelined response",
      "ending",
      /got the head of/,
      Http1Session,
      "cancel",
      (session, real, it) => {
        if (session.pending.size < 2 || session.pending.peek() !== it) return real(it)
        session.pending.shift().release()
      }
    )
  ],
  "HTTP/2 connection": [
    bug(
      "GOAWAY disowns its last stream",
      "unprocessed",
      /called unprocessed/,
      Http2Session,
      "onGoAway",
      (_, real, id, ...rest) => real(id - 2, ...rest)
    ),
    bug("a silent connection stays in use", "recovery", /in a row/, Watchdog, "suspect", () => {})
  ],
  "HTTP/1.1 pool": [
    bug("a body that is cut short passes for whole", "ending", /not its body/, Call, "onError", (call, real, error) =>
      call.status === 0 ? real(error) : call.onEnd(undefined)
    ),
    bug("the pool replays a POST", "unprocessed", /2 times on P/, OriginPool, "replays", (_, real, call, error) =>
      real(Object.create(call, { request: { value: { method: "GET", idempotent: true } } }), error)
    ),
    bug("the timer outlives its connection", "leak", /timers/, Timers, "arm", (timers, real, at) => {
      timers.alarm = undefined
      timers.fibers = new Fibers(timers.fibers.runtime)
      real(at)
      timers.alarm = undefined
    }),
    bug(
      "an attempt to connect outlives its Scope",
      "leak",
      /fibers/,
      Fibers,
      "fork",
      (fibers, real, effect, runtime) => {
        const fiber = real(effect, runtime)
        if (fibers.running?.delete(fiber) && fibers.running.size === 0) fibers.running = undefined
        fibers.interrupt = () => {}
        return fiber
      }
    ),
    bug(
      "a later attempt speaks for the earlier",
      "unprocessed",
      /called unprocessed/,
      Client,
      "send",
      (_, real, ...request) =>
        Effect.mapError(real(...request), (error) =>
          NEVER_SENT.includes(error.reason) ? Object.assign(error, { unprocessed: true }) : error
        )
    ),
    bug("a redirect keeps its credentials", "route", /another origin/, Http1Session, "send", (_, real, request, sink) =>
      real(/^\/\d-\d$/.test(request.path) ? withField(request, "authorization") : request, sink)
    ),
    bug(
      "a proxy's password goes down its tunnel",
      "route",
      /for a proxy/,
      Http1Session,
      "send",
      (_, real, request, sink) =>
        real(request.method === "GET" ? withField(request, "proxy-authorization") : request, sink)
    )
  ],
  "HTTP/2 pool": [
    bug("a large read throws", "ending", /exception|died/, ResponseBody, "takePieces", (inbox, real) =>
      inbox.size > 65_536 ? inbox.missing() : real()
    ),
    bug("HTTP/2 leaves its socket open", "leak", /sockets/, SocketSession, "close", (driver) => {
      // The Scope of the attempt would close it too.
      driver.host.scope = Effect.runSync(Scope.make())
      driver.keepalive.clear()
    }),
    bug(
      "a body outlives its deadline",
      "deadline",
      /outlived/,
      Call,
      "onDeadline",
      (call, real, limit) => call.hasHead || real(limit)
    ),
    bug("a timeout fires before input is read", "timeout", /had arrived/, Timers, "arm", (timers, _real, at) => {
      timers.alarm?.cancel()
      timers.alarmAt = at
      const sleep = timers.clock.sleep(Duration.millis(Math.max(0, at - timers.now())))
      const fiber = timers.fibers.fork(Effect.map(sleep, () => timers.alarmAt === at && timers.ring(timers.now())))
      timers.alarm = { cancel: () => timers.fibers.interrupt(fiber), hold: () => {} }
    }),
    bug(
      "retries take a POST for keyed",
      "unprocessed",
      /times on P[OA]/,
      Client,
      "send",
      (_, real, method, to, options, entrance) =>
        real(method, to, { ...options, headers: { "idempotency-key": "1", ...options.headers } }, entrance)
    ),
    bug("a cut compressed body passes for whole", "ending", /not its body/, ContentDecoder, "end", (decoder) =>
      decoder.cut()
    ),
    bug("a push is refused in silence", "ending", /the pushes/, Call, "onPush", () => undefined),
    bug("each retry has replays of its own", "limit", /past its retries/, Call, "onSent", (call, real, ...sent) => {
      if (!call.wasSent) call.attempt.replays = 0
      call.wasSent = true
      real(...sent)
    })
  ],
  "pool with middleware": [
    bug("a dropped response is kept", "leak", /never released/, Invocation, "track", (_, __, response) => response),
    bug("a made Stream keeps its source", "leak", /never released/, MadeSource, "answering", (_, real, asker, more) =>
      real(asker, { ...more, release: undefined })
    ),
    bug(
      "a later next speaks for the earlier",
      "unprocessed",
      /called unprocessed/,
      Invocation,
      "fail",
      ({ request }, _, cause) => {
        // The request's life would put it right on the way out.
        Object.defineProperty(request.context.life, "mayHaveRun", { value: false })
        return Effect.failCause(cause)
      }
    )
  ],
  "pool over many origins": [
    bug(
      "an origin's sockets are not counted",
      "limit",
      /maxTotalConnections/,
      Capacity,
      "count",
      (all, real, holder) => {
        real(holder)
        all.total = holder.sockets
      }
    ),
    bug("a replay takes the next dead socket", "recovery", /another dead socket/, OriginPool, "closeIdle", () => {})
  ],
  "pool.fetch": [
    bug(
      "fetch forgets its pool's deadline",
      "deadline",
      /outlived/,
      Client,
      "send",
      (_, real, method, to, options, { settings }) =>
        real(method, to, options, { settings: settings && { ...settings, deadline: Infinity } })
    )
  ],
  "HttpClient Layer": [
    bug("the Layer hides why a body failed", "ending", /none of the four/, ClientResponse, "failure", (_, real) =>
      real(new Error("the body failed"))
    )
  ],
  "HTTP/1.1 fleet": [
    bug("a dead replica keeps its requests", "ending", /without faults/, ReplicaSet, "evacuate", () => {}),
    bug("an ejection is for good", "recovery", /stays ejected/, Ejector, "readmit", () => {}),
    bug(
      "a replica counts a request for ever",
      "leak",
      /replicas count/,
      Replica,
      "onReleased",
      (it, real, link, call) => {
        real(link, call)
        if (call.error?.reason === "Cancelled") it.onLinks++
      }
    )
  ],
  "HTTP/2 fleet": [
    bug(
      "a POST is hedged",
      "unprocessed",
      /2 times on P[OA]/,
      Client,
      "requestOf",
      (_, real, method, to, options, entrance) =>
        real(method, to, options.retryRequests ? options : { ...options, idempotent: true }, entrance)
    )
  ],
  "uploads on a slow HTTP/2 connection": [
    bug("an upload's progress goes unseen", "timeout", /was moving/, Call, "onProgress", () => {})
  ],
  ...SERVICE_BUGS,
  "WebSocket.connect": [
    bug(
      "a closing WebSocket drops messages",
      "messages",
      /silently/,
      WebSocketSession,
      "onMessage",
      (session, real, message) => (session.closedWith ? undefined : real(message))
    ),
    bug("a blocked WebSocket drops a frame", "messages", /never arrived/, Outbox, "write", (outbox, real, frame) =>
      outbox.blocked && frame.length > 8 ? undefined : real(frame)
    ),
    bug("a reply goes to the oldest call", "calls", /not its own/, Calls, "add", (calls, real, call, env) => {
      const [oldest] = calls.waiting.values()
      if (oldest !== undefined) [oldest.id, call.id] = [call.id, oldest.id]
      if (oldest !== undefined) calls.waiting.set(oldest.id, oldest)
      return real(call, env)
    }),
    bug(
      "a call fails as soon as its socket starts to close",
      "calls",
      /though its reply arrived/,
      WebSocketSession,
      "refuse",
      (session, real, why) => {
        session.calls?.failAll(why)
        real(why)
      }
    ),
    bug("a written call is called unprocessed", "calls", /called unprocessed/, Calls, "failAll", (calls, real) =>
      real(calls.host.refusal)
    ),
    bug("a WebSocket keeps its zlib context", "leak", /zlib/, Inflater, "release", (inflater) => {
      inflater.decompressor = undefined
    }),
    bug("an inflater forgets its window", "ending", /does not inflate/, Inflater, "readMarker", (inflater, real) => {
      real()
      inflater.release()
    })
  ],
  "WebSocket.reconnecting": [bug("a reconnection hides its gap", "messages", /no Down/, EventLog, "down", () => {})],
  "WebSocket.reconnecting as a feed": [
    bug(
      "a reader that stops takes a message with it",
      "messages",
      /not the one|silently/,
      EventLog,
      "takeMessages",
      (_, real, most) => real(most + 1).slice(0, most)
    ),
    bug("a subscription is sent again", "subscriptions", /twice/, Subscriptions, "has", () => false),
    bug(
      "a new socket gets no subscriptions",
      "subscriptions",
      /had only/,
      Reconnector,
      "use",
      (reconnector, real, opened) => {
        reconnector.subscriptions.entries.clear()
        return real(opened)
      }
    ),
    // The first call makes the public `awaitUp`. The later ones are for sends, which would spin.
    bug("awaitUp does not wait for onOpen", "state", /onOpen/, Reconnector, "awaitUp", (feed, real) => {
      if (feed.isBound) return real()
      feed.isBound = true
      return Effect.suspend(() => (feed.current === undefined ? real() : Effect.succeed(feed.current.up)))
    }),
    bug("the states skip a Down", "state", /the states/, StateHistory, "set", (_, real, state) =>
      state._tag === "Down" ? undefined : real(state)
    )
  ]
}
