/** Gives a Supervisor its Effects. */
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import type { Connection, Info, Options, RetryInput, Target } from "../Connection.js"
import { type ConnectionError, type RequestError, StreamError, TimeoutError } from "../Errors.js"
import type { WebSocketOptions } from "../options/ws.js"
import type { Connector } from "./contract.js"
import type { ConnectFailure } from "./dial.js"
import { checkOptions, makeEnv } from "./env.js"
import { Invalid } from "./invalid.js"
import type { Link } from "./link.js"
import * as Read from "./optionReaders.js"
import { readTarget } from "./origin.js"
import { makeRequester, type Router } from "./requester.js"
import { sharedReaders } from "./settings.js"
import { Supervisor } from "./supervisor.js"
import { makePlanner } from "./transport.js"

/** Provided by `WebSocket.layer`, so that `open` can refuse bad `ws` options. The check throws `Invalid`. */
export class WebSocketOptionsCheck extends Context.Tag("effect-gun/WebSocketOptionsCheck")<
  WebSocketOptionsCheck,
  (options: unknown) => void
>() {}

const readOptions = Read.struct({
  ...sharedReaders,
  transport: Read.oneOf("tcp", "tls"),
  retry: Read.withDefault<Schedule.Schedule<unknown, RetryInput> | false>(
    Read.matching((value) => value === false || Schedule.isSchedule(value), "a Schedule or false"),
    Schedule.intersect(Schedule.recurs(5), Schedule.spaced("5 seconds"))
  ),
  shutdownTimeout: Read.millis(15_000),
  ws: Read.unchecked<WebSocketOptions>()
})

type ConnectionSettings = ReturnType<typeof readOptions>

const insides = new WeakMap<Connection, { readonly router: Router<string>; readonly settings: ConnectionSettings }>()

const insideOf = (
  connection: Connection
): { readonly router: Router<string>; readonly settings: ConnectionSettings } => {
  const inside = insides.get(connection)
  if (inside === undefined) throw new Invalid("the connection was not made by Connection.open")
  return inside
}

export const routerOf = (connection: Connection): Router<string> => insideOf(connection).router

export const settingsOf = (connection: Connection): ConnectionSettings => insideOf(connection).settings

const awaitLink = (supervisor: Supervisor): Effect.Effect<Link, ConnectFailure> =>
  supervisor.changed.until((): Effect.Effect<Link, ConnectFailure> | undefined => {
    if (supervisor.stopped) return Effect.fail(supervisor.refusal as ConnectFailure)
    return supervisor.current && Effect.succeed(supervisor.current)
  })

const ping = (supervisor: Supervisor): Effect.Effect<Duration.Duration, RequestError> =>
  Effect.async((resume) => {
    const { env, origin } = supervisor
    let sent = false
    const finish = (result: Effect.Effect<Duration.Duration, RequestError>): void => {
      cleanUp()
      resume(result)
    }
    const deadline = env.timers.deadline(() => {
      const what = sent ? "no answer to a ping" : "no connection"
      const message = `${origin.label}: ${what} within timeout (${env.settings.timeout} ms)`
      const cause = supervisor.lastFailure
      finish(Effect.fail(new TimeoutError({ reason: sent ? "Ping" : "Connect", message, unprocessed: !sent, cause })))
    })
    const send = (): void => {
      if (sent) return
      const session = supervisor.current?.session
      if (supervisor.stopped) finish(Effect.fail(supervisor.refusal as ConnectFailure))
      else if (session?.ping !== undefined) {
        sent = true
        const since = env.timers.now()
        session.ping((loss) =>
          finish(loss ? Effect.fail(loss) : Effect.succeed(Duration.millis(env.timers.now() - since)))
        )
      } else if (session !== undefined) {
        const message = `${origin.label}: HTTP/1.1 has no ping`
        finish(Effect.fail(new StreamError({ reason: "Unsupported", message, unprocessed: true })))
      }
    }
    const stop = supervisor.changed.watch(send)
    const cleanUp = (): void => {
      stop()
      deadline.clear()
    }
    deadline.set(env.settings.timeout)
    send()
    return Effect.sync(cleanUp)
  })

const infoOf = ({ closed, refusal, current, origin, queue, links }: Supervisor): Info => ({
  state: closed ? "closed" : refusal ? "closing" : current ? "up" : "connecting",
  address: origin.address,
  transport: origin.scheme === "https" ? "tls" : "tcp",
  protocol: current?.upgradedTo ?? current?.protocol,
  queued: queue.size,
  active: links.reduce((sum, link) => sum + link.active, 0)
})

const pathOf = (where: { readonly path: string }): string => where.path

const makeConnection = (supervisor: Supervisor, settings: ConnectionSettings, authorization?: string): Connection => {
  const { env } = supervisor
  const router: Router<string> = { env, resolve: (path) => ({ route: supervisor, path, authorization }) }
  const connection: Connection = {
    ...makeRequester(router, pathOf),
    events: supervisor.events.stream(),
    awaitUp: Effect.map(awaitLink(supervisor), (link) => link.protocol),
    info: Effect.sync(() => infoOf(supervisor)),
    ping: ping(supervisor),
    flush: Effect.sync(() => {
      env.flushes++
      supervisor.events.flush()
    }),
    shutdown: Effect.suspend(() => {
      supervisor.shutdown(settings.shutdownTimeout)
      return supervisor.changed.until(() => (supervisor.closed ? Effect.void : undefined))
    }),
    close: Effect.sync(() => supervisor.close())
  }
  insides.set(connection, { router, settings })
  return connection
}

export const openConnection = (
  target: Target,
  options?: Options
): Effect.Effect<Connection, ConnectionError, Connector | Scope.Scope> =>
  Effect.gen(function* () {
    const settings = yield* checkOptions(() => readOptions(options, ""))
    const { origin, authorization } = yield* checkOptions(() => readTarget(target, settings.transport))
    const env = yield* makeEnv(settings)
    const planFor = yield* makePlanner(env)
    const plan = yield* checkOptions(() => {
      Option.getOrUndefined(Context.getOption(env.runtime.context, WebSocketOptionsCheck))?.(settings.ws)
      return planFor(origin)
    })
    const supervisor = new Supervisor(env, plan, settings.retry)
    yield* Effect.acquireRelease(
      Effect.sync(() => supervisor.connect()),
      () =>
        Effect.suspend(() => {
          supervisor.close()
          return env.fibers.close()
        })
    )
    return makeConnection(supervisor, settings, authorization)
  })
