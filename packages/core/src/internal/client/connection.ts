/** Gives a Supervisor its Effects. */

import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { ConnectionError, RequestError } from "../../Errors.js"
import type { WebSocketOptions } from "../../options/ws.js"
import type * as Zlib from "../../Zlib.js"
import { checkOptions, Invalid } from "../base/errors.js"
import * as Read from "../base/options.js"
import type { Signal } from "../base/runtime/signal.js"
import type { Origin } from "../http/origin.js"
import { readTarget } from "../http/origin.js"
import type { Connector, ProtocolName } from "../protocol/contract.js"
import type { Event, Info, RetryInput } from "../transport/connection/events.js"
import { Supervisor } from "../transport/connection/supervisor.js"
import type { ConnectFailure } from "../transport/link/dial.js"
import { closeWithScope, type Env, makeEnv } from "../transport/link/env.js"
import type { Link } from "../transport/link/link.js"
import type { Destination, Router } from "../transport/link/router.js"
import { sharedReaders } from "../transport/link/settings.js"
import { makePlanner } from "../transport/link/transport.js"
import type { Features } from "./client.js"
import { Client } from "./client.js"
import { Lifetime } from "./lifetime/lifetime.js"
import { ping } from "./ping.js"
import { baseSettings, settingReaders } from "./request/settings.js"
import { cookies } from "./steps/cookies.js"
import { entrancesOf, Verbs } from "./verbs.js"

const readOptions = Read.struct({
  ...sharedReaders,
  ...settingReaders("connection"),
  transport: Read.oneOf("tcp", "tls"),
  retry: Read.withDefault<Schedule.Schedule<unknown, RetryInput> | false>(
    Read.matching((value) => value === false || Schedule.isSchedule(value), "a Schedule or false"),
    Compat.whileBoth(Schedule.recurs(5), Schedule.spaced("5 seconds"))
  ),

  ws: Read.unchecked<WebSocketOptions>()
})

/** Throws `Invalid`. */
export const checkConnectionOptions = (options: unknown): void => void readOptions(options, "")

type ConnectionSettings = ReturnType<typeof readOptions>

const awaitLink = (supervisor: Supervisor): Effect.Effect<Link, ConnectFailure> =>
  supervisor.changed.until((): Effect.Effect<Link, ConnectFailure> | undefined => {
    if (supervisor.stopped) return Effect.fail(supervisor.refusal as ConnectFailure)
    return supervisor.current && Effect.succeed(supervisor.current)
  })

const infoOf = ({ closed, refusal, current, origin, queue, active }: Supervisor, isShuttingDown: boolean): Info => ({
  state: closed ? "closed" : refusal || isShuttingDown ? "closing" : current ? "up" : "connecting",
  address: origin.address,
  transport: origin.scheme === "https" ? "tls" : "tcp",
  protocol: current?.upgradedTo ?? current?.protocol,
  localAddress: current?.localAddress,
  peerCertificate: current?.peerCertificate,
  queued: queue.size,
  active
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

  get closed(): boolean {
    return this.supervisor.stopped
  }

  get changed(): Signal {
    return this.supervisor.changed
  }

  resolve(path: string): Destination {
    return { route: this.supervisor, path, authorization: this.authorization }
  }

  drain(): void {
    this.supervisor.drain()
  }

  close(why?: string): void {
    this.supervisor.close(why)
  }

  ended(): Effect.Effect<void> {
    const { supervisor } = this
    const { links } = supervisor
    return supervisor.changed.until(() =>
      supervisor.closed ? Effect.forEach(links, (link) => link.flushed, { discard: true }) : undefined
    )
  }
}

const ENTRANCES = entrancesOf("path", "connection")

export class PathVerbs extends Verbs<string, { readonly path: string }> {
  // Private to the language, so that logging a connection does not print its credentials.
  readonly #router: PathRouter
  readonly #decodesFiles: boolean

  constructor(router: PathRouter, features: Features, decodesFiles: boolean) {
    const { settings } = router
    super(
      new Client(new Lifetime(router, false), baseSettings("connection", settings), features, {
        inner: [settings.cookies && cookies]
      }),
      ENTRANCES
    )
    this.#router = router
    this.#decodesFiles = decodesFiles
  }

  static decodesFiles(client: object): boolean {
    return #router in client && client.#decodesFiles
  }

  static routerOf(connection: object): PathRouter {
    if (#router in connection) return connection.#router
    throw new Invalid("the connection was not made by Connection.open")
  }

  get events(): Stream.Stream<Event> {
    return this.#router.supervisor.events.stream()
  }

  get awaitUp(): Effect.Effect<ProtocolName, ConnectFailure> {
    return Effect.map(awaitLink(this.#router.supervisor), (link) => link.protocol)
  }

  get info(): Effect.Effect<Info> {
    return Effect.sync(() => infoOf(this.#router.supervisor, clientOf(this).lifetime.isShuttingDown))
  }

  get ping(): Effect.Effect<Duration.Duration, RequestError> {
    return ping(this.#router.supervisor)
  }

  get flush(): Effect.Effect<void> {
    const { env, supervisor } = this.#router
    return Effect.sync(() => {
      env.flush()
      supervisor.events.flush()
    })
  }

  get shutdown(): Effect.Effect<void> {
    return clientOf(this).lifetime.shutdown()
  }

  get close(): Effect.Effect<void> {
    return Effect.sync(() => this.#router.supervisor.close())
  }
}

export const clientOf = (connection: object): Client => {
  PathVerbs.routerOf(connection)
  return Verbs.clientOf(connection as never)
}

/** Whether this is a connection that can decode, and was given no `decompress`. A download then does as on a pool. */
export const decodesFiles = (client: object): boolean => PathVerbs.decodesFiles(client)

/** What a WebSocket takes from the connection that it runs on. */
export const inheritedFrom = (
  connection: object
): { readonly ws: unknown; readonly zlib: Zlib.Service | undefined } => {
  const { settings, env } = PathVerbs.routerOf(connection)
  return { ws: settings.ws, zlib: env.zlib }
}

/** Calls `listener` once, when the connection begins to shut down. The result stops the watch. */
export const onShutdown = (connection: object, listener: () => void): (() => void) =>
  clientOf(connection).lifetime.when("shutdown", listener)

/** Whoever gives `tls` options expects encryption. Throws `Invalid`. */
const checkTlsIsUsed = (origin: Origin, tls: object | undefined): void => {
  if (origin.scheme === "https" || !tls) return
  if (!Effect.isEffect(tls) && Object.values(tls).every((value) => value === undefined)) return
  throw new Invalid(
    `${origin.label}: the option tls cannot be used, because the target means plain TCP. For TLS, use ` +
      `${origin.webSocket ? "a wss://" : "an https://"} URL, or set transport: "tls" on a target that is not a URL`
  )
}

export const openConnection = (
  target: unknown,
  options: { readonly tls?: object | undefined; readonly decompress?: unknown } | undefined,
  features: Features
): Effect.Effect<PathVerbs, ConnectionError, Connector | Scope.Scope> =>
  Effect.gen(function* () {
    const settings = yield* checkOptions(() => readOptions(options, ""))
    const { origin, authorization } = yield* checkOptions(() => readTarget(target, settings.transport))
    const env = yield* makeEnv(settings, features.watchDial)
    const planFor = yield* makePlanner(env)
    const plan = yield* checkOptions(() => {
      checkTlsIsUsed(origin, options?.tls)
      return planFor(origin)
    })

    const supervisor = new Supervisor(env, plan, settings.retry)
    yield* closeWithScope(supervisor)
    if (!supervisor.stopped) supervisor.connect()
    const decodes = options?.decompress === undefined && env.zlib !== undefined
    return new PathVerbs(new PathRouter(supervisor, settings, authorization), features, decodes)
  })
