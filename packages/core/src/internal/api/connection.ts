/** Gives a Supervisor its Effects. */
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import * as Compat from "#effect"
import type { Connection, Info, Options, RetryInput, Target } from "../../Connection.js"
import { type ConnectionError, type RequestError, StreamError, TimeoutError } from "../../Errors.js"
import type { WebSocketOptions } from "../../options/ws.js"
import { Supervisor } from "../connection/supervisor.js"
import { warnOfUnusedTls } from "../connection/unusedTls.js"
import type { ConnectFailure } from "../link/dial.js"
import { checkOptions, closeWithScope, type Env, makeEnv } from "../link/env.js"
import type { Link } from "../link/link.js"
import { sharedReaders } from "../link/settings.js"
import { makePlanner } from "../link/transport.js"
import { Invalid } from "../message/invalid.js"
import * as Read from "../message/optionReaders.js"
import { readTarget } from "../message/origin.js"
import type { Connector, Session } from "../protocol/contract.js"
import { BaseRequester, type Destination, type Router } from "./verbs.js"

/** Provided by `WebSocket.layer`, so that `open` can refuse bad `ws` options. The check throws `Invalid`. */
export class WebSocketOptionsCheck extends Compat.Service("effect-gun/WebSocketOptionsCheck")<
  WebSocketOptionsCheck,
  (options: unknown) => void
>() {}

const readOptions = Read.struct({
  ...sharedReaders,
  transport: Read.oneOf("tcp", "tls"),
  retry: Read.withDefault<Schedule.Schedule<unknown, RetryInput> | false>(
    Read.matching((value) => value === false || Schedule.isSchedule(value), "a Schedule or false"),
    Compat.whileBoth(Schedule.recurs(5), Schedule.spaced("5 seconds"))
  ),
  shutdownTimeout: Read.millis(15_000),
  ws: Read.unchecked<WebSocketOptions>()
})

type ConnectionSettings = ReturnType<typeof readOptions>

const awaitLink = (supervisor: Supervisor): Effect.Effect<Link, ConnectFailure> =>
  supervisor.changed.until((): Effect.Effect<Link, ConnectFailure> | undefined => {
    if (supervisor.stopped) return Effect.fail(supervisor.refusal as ConnectFailure)
    return supervisor.current && Effect.succeed(supervisor.current)
  })

const ping = (supervisor: Supervisor): Effect.Effect<Duration.Duration, RequestError> =>
  Compat.callback((resume) => {
    const { env, origin } = supervisor
    let pinged: Session | undefined
    const finish = (result: Effect.Effect<Duration.Duration, RequestError>): void => {
      cleanUp()
      resume(result)
    }
    const deadline = env.timers.deadline(() => {
      const sent = pinged !== undefined
      pinged?.suspect?.(env.settings.timeout)
      const what = sent ? "no answer to a ping" : "no connection"
      const message = `${origin.label}: ${what} within timeout (${env.settings.timeout} ms)`
      const cause = supervisor.lastFailure
      finish(Effect.fail(new TimeoutError({ reason: sent ? "Ping" : "Connect", message, unprocessed: !sent, cause })))
    })
    const send = (): void => {
      if (pinged !== undefined) return
      const session = supervisor.current?.session
      if (supervisor.stopped) finish(Effect.fail(supervisor.refusal as ConnectFailure))
      else if (session?.ping !== undefined) {
        pinged = session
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
    return Effect.sync(() => {
      cleanUp()
      pinged?.suspect?.()
    })
  })

const infoOf = ({ closed, refusal, current, origin, queue, links }: Supervisor): Info => ({
  state: closed ? "closed" : refusal ? "closing" : current ? "up" : "connecting",
  address: origin.address,
  transport: origin.scheme === "https" ? "tls" : "tcp",
  protocol: current?.upgradedTo ?? current?.protocol,
  queued: queue.size,
  active: links.reduce((sum, link) => sum + link.active, 0)
})

class PathRouter implements Router<string> {
  readonly env: Env

  constructor(
    readonly supervisor: Supervisor,
    readonly settings: ConnectionSettings,
    private readonly authorization: string | undefined
  ) {
    this.env = supervisor.env
  }

  resolve(path: string): Destination {
    return { route: this.supervisor, path, authorization: this.authorization }
  }
}

class OpenConnection extends BaseRequester<string, { readonly path: string }> implements Connection {
  // Private to the language, so that logging a connection does not print its credentials.
  readonly #router: PathRouter

  constructor(router: PathRouter) {
    super(router)
    this.#router = router
  }

  static routerOf(connection: Connection): PathRouter {
    if (#router in connection) return connection.#router
    throw new Invalid("the connection was not made by Connection.open")
  }

  get events(): Connection["events"] {
    return this.#router.supervisor.events.stream()
  }

  get awaitUp(): Connection["awaitUp"] {
    return Effect.map(awaitLink(this.#router.supervisor), (link) => link.protocol)
  }

  get info(): Connection["info"] {
    return Effect.sync(() => infoOf(this.#router.supervisor))
  }

  get ping(): Connection["ping"] {
    return ping(this.#router.supervisor)
  }

  get flush(): Connection["flush"] {
    const { env, supervisor } = this.#router
    return Effect.sync(() => {
      env.flushes++
      supervisor.events.flush()
    })
  }

  get shutdown(): Connection["shutdown"] {
    const { settings, supervisor } = this.#router
    return Effect.suspend(() => {
      const { links } = supervisor
      supervisor.shutdown(settings.shutdownTimeout)
      return supervisor.changed.until(() =>
        supervisor.closed ? Effect.forEach(links, (link) => link.flushed, { discard: true }) : undefined
      )
    })
  }

  get close(): Connection["close"] {
    return Effect.sync(() => this.#router.supervisor.close())
  }

  protected targetOf(where: { readonly path: string }): string {
    return where.path
  }
}

export const routerOf = (connection: Connection): Router<string> => OpenConnection.routerOf(connection)

export const settingsOf = (connection: Connection): ConnectionSettings => OpenConnection.routerOf(connection).settings

/** Calls `listener` once, when the connection begins to shut down. The result stops the watch. */
export const onShutdown = (connection: Connection, listener: () => void): (() => void) => {
  const { supervisor } = OpenConnection.routerOf(connection)
  const check = (): void => {
    if (!supervisor.shuttingDown) return
    stop()
    listener()
  }
  const stop = supervisor.changed.watch(check)
  check()
  return stop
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
      Option.getOrUndefined(Context.getOption(Compat.contextOf(env.runtime), WebSocketOptionsCheck))?.(settings.ws)
      return planFor(origin)
    })
    yield* warnOfUnusedTls(origin, options?.tls)
    const supervisor = new Supervisor(env, plan, settings.retry)
    yield* closeWithScope(supervisor)
    if (!supervisor.stopped) supervisor.connect()
    return new OpenConnection(new PathRouter(supervisor, settings, authorization))
  })
