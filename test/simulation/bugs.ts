/** Deliberate bugs, to show that the simulator can fail. Each replaces one method in memory, given the original. */
import { Duration, Effect, Scope } from "effect"
import { Call } from "../../packages/core/src/internal/call/call.js"
import { ResponseBody } from "../../packages/core/src/internal/call/responseBody.js"
import { Supervisor } from "../../packages/core/src/internal/connection/supervisor.js"
import { OriginPool } from "../../packages/core/src/internal/pool/originPool.js"
import { Fibers } from "../../packages/core/src/internal/runtime/fibers.js"
import { Timers } from "../../packages/core/src/internal/runtime/timers.js"
import { Http1Session } from "../../packages/http1/src/internal/session.js"
import { Driver } from "../../packages/http2/src/internal/driver.js"
import { Http2Session } from "../../packages/http2/src/internal/session.js"
import { Watchdog } from "../../packages/http2/src/internal/watchdog.js"
import { EventLog } from "../../packages/ws/src/internal/eventLog.js"
import { Outbox } from "../../packages/ws/src/internal/outbox.js"
import { Session } from "../../packages/ws/src/internal/session.js"

const bug = (name: string, invariant: string, symptom: RegExp, { prototype }, method: string, faulty) => ({
  name,
  invariant,
  symptom,
  /** Runs `use` with the bug in place. */
  during: (use) => {
    const original = prototype[method]
    prototype[method] = function (...args) {
      return faulty(this, original.bind(this), ...args)
    }
    try {
      return use()
    } finally {
      prototype[method] = original
    }
  }
})

export const BUGS = [
  bug("a body that is cut short passes for whole", "ending", /not its body/, Call, "onError", (call, real, error) =>
    call.status === 0 ? real(error) : call.onEnd(undefined)
  ),
  bug("a free socket does not wake the queue", "ending", /never ended/, Supervisor, "onAvailable", () => {}),
  bug("a large read throws", "ending", /exception|died/, ResponseBody, "takePieces", (inbox, real) =>
    inbox.size > 65_536 ? inbox.missing() : real()
  ),
  bug(
    "GOAWAY disowns its last stream",
    "unprocessed",
    /called unprocessed/,
    Http2Session,
    "onGoAway",
    (_, real, id, ...rest) => real(id - 2, ...rest)
  ),
  bug("the pool replays a POST", "unprocessed", /2 times on P/, OriginPool, "replays", (_, real, call, error) =>
    real(Object.create(call, { request: { value: { method: "GET" } } }), error)
  ),
  bug("HTTP/2 leaves its socket open", "leak", /sockets/, Driver, "close", (driver) => {
    // The Scope of the attempt would close it too.
    driver.host.scope = Effect.runSync(Scope.make())
    driver.keepalive.clear()
  }),
  bug("the timer outlives its connection", "leak", /timers/, Timers, "arm", (timers, real, at) => {
    timers.alarm = undefined
    timers.fibers = new Fibers(timers.fibers.runtime)
    real(at)
    timers.alarm = undefined
  }),
  bug("an attempt to connect outlives its Scope", "leak", /fibers/, Fibers, "fork", (fibers, real, effect, runtime) => {
    const fiber = real(effect, runtime)
    if (fibers.running?.delete(fiber) && fibers.running.size === 0) fibers.running = undefined
    fibers.interrupt = () => {}
    return fiber
  }),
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
  ),
  bug("a closing WebSocket drops messages", "messages", /silently/, Session, "onMessage", (session, real, message) =>
    session.closedFirst ? undefined : real(message)
  ),
  bug("a blocked WebSocket drops a frame", "messages", /never arrived/, Outbox, "write", (outbox, real, frame) =>
    outbox.blocked && frame.length > 8 ? undefined : real(frame)
  ),
  bug("a reconnection hides its gap", "messages", /no Down/, EventLog, "down", () => {}),
  bug("a silent connection stays in use", "recovery", /in a row/, Watchdog, "suspect", () => {}),
  bug("a deadline fires before input is read", "deadline", /had arrived/, Timers, "arm", (timers, _real, at) => {
    timers.alarm?.cancel()
    timers.alarmAt = at
    const sleep = timers.clock.sleep(Duration.millis(Math.max(0, at - timers.now())))
    const fiber = timers.fibers.fork(Effect.map(sleep, () => timers.alarmAt === at && timers.ring(timers.now())))
    timers.alarm = { cancel: () => timers.fibers.interrupt(fiber), hold: () => {} }
  })
]
