/** A server of routes on a mock network: what it records, and the Layer that runs it. */
import { type ConnectionError, Socket } from "@effect-gun/core"
import { checkOptions, Fibers } from "@effect-gun/core/mock"
import { describe, Invalid, Read } from "@effect-gun/core/protocol"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import * as Compat from "#effect"
import { breathe } from "./breathe.js"
import { ChosenFaults, type Faults } from "./explore/points.js"
import { readSeeded, type SeededFaults } from "./faults.js"
import { MockNetwork, type Options, type Outcome } from "./network.js"
import type { Attempt } from "./peer.js"
import type { Plan } from "./plan.js"
import { type Request, titleOf } from "./request.js"
import { findRoute, forOneServer, type Routes, runRoute } from "./routes.js"
import { type Host, serveConnection } from "./serverConnection.js"
import { Verdict } from "./verdict.js"

/** Options of `makeServer`. */
export interface ServerOptions extends Options {
  /** Makes the network misbehave, as `explore` or a seed decides. Default: it does not. */
  readonly faults?: Faults | SeededFaults | undefined
}

/** A mock server, and what it has seen. */
export interface Server {
  /** Provide it to `NodeGun.layerWithoutSocket`, or to a protocol's Layer. */
  readonly layer: Layer.Layer<Socket.Socket>
  /** The requests that the server has read whole so far, in order. One that a fault stopped before that is not here. */
  readonly requests: Effect.Effect<ReadonlyArray<Request>>
  /** What has happened so far, a line for each connection, answer, fault and failure. */
  readonly story: Effect.Effect<ReadonlyArray<string>>
  /** Every attempt to connect so far. */
  readonly attempts: Effect.Effect<ReadonlyArray<Attempt>>
  /** The number of connections that neither side has closed. */
  readonly openSockets: Effect.Effect<number>
}

const isAlpn = (value: unknown): boolean => value === "h2" || value === "http/1.1" || typeof value === "function"

const readFaults: Read.Reader<Plan | undefined> = (value, name) => {
  if (value === undefined) return undefined
  return value instanceof ChosenFaults ? value.forServer() : readSeeded(value, name)
}

const readOptions = Read.struct({
  onConnect: Read.callback<NonNullable<Options["onConnect"]>>(),
  alpn: Read.matching<Options["alpn"]>(isAlpn, '"h2", "http/1.1" or a function'),
  faults: readFaults
})

/** HTTP/1.1, unless the client does not offer it. */
const defaultAlpn = ({ alpn }: Attempt): string => (alpn?.includes("http/1.1") ? "http/1.1" : "h2")

const checkRoutes = (routes: Routes): void => {
  if (typeof routes === "function" || (typeof routes === "object" && routes !== null)) return
  throw new Invalid("the routes must be a record of handlers, or one function")
}

const unmatched = (routes: Routes, request: Request): Error => {
  const known = Object.keys(routes).join(", ") || "none"
  return new Error(`MockSocket: no route matches ${titleOf(request)}. The routes are: ${known}`)
}

class RouteServer {
  readonly network: MockNetwork
  readonly requests: Array<Request> = []
  readonly story: Array<string> = []
  /** One for each time that the Layer has been built. */
  readonly verdicts: Array<Verdict> = []

  constructor(
    private readonly routes: Routes,
    private readonly settings: ReturnType<typeof readOptions>
  ) {
    checkRoutes(routes)
    this.network = new MockNetwork({ alpn: settings.alpn ?? defaultAlpn, onConnect: (it) => this.onConnect(it) })
    if (settings.faults?.title !== undefined) this.story.push(settings.faults.title)
  }

  /** `maker` is the fiber that made the server. */
  start(maker: Compat.Fiber<unknown, unknown>): Effect.Effect<Socket.Service, never, Scope.Scope> {
    return Effect.gen(Compat.self(this), function* () {
      const fibers = new Fibers(yield* Compat.runtime<never>())
      const verdict = new Verdict(fibers, [yield* Compat.currentFiber, maker])
      this.verdicts.push(verdict)
      // A route may yet have something to say of the client's last words.
      const stop = Effect.andThen(breathe, fibers.close())
      yield* Effect.addFinalizer((exit) => Effect.andThen(stop, verdict.release(exit)))
      // Routes run with the services of the client, so its Clock times their delays, and its zlib compresses.
      const service = this.network.service((socket, attempt) =>
        Effect.map(Compat.runtime<never>(), (runtime) => {
          const host = this.hostOf(attempt, verdict, (effect) => void fibers.fork(effect, runtime))
          host.fork(serveConnection(host, socket, attempt))
        })
      )
      return { ...service, guardRequest: verdict.guard }
    })
  }

  private note({ number }: Attempt, what: string): void {
    const line = `connection ${number}: ${what}`
    this.story.push(line)
    this.settings.faults?.note?.(line)
  }

  private onConnect(attempt: Attempt): Outcome {
    const { onConnect, faults } = this.settings
    const outcome = onConnect?.(attempt) ?? "accept"
    const fault = outcome === "accept" ? faults?.atConnect() : undefined
    if (fault !== undefined) this.note(attempt, fault === "refuse" ? "FAULT: refused" : "FAULT: stalled while opening")
    else this.note(attempt, outcome === "accept" ? "opened" : `onConnect said "${outcome}"`)
    return fault ?? outcome
  }

  private hostOf(attempt: Attempt, verdict: Verdict, fork: Host["fork"]): Host {
    const { routes, settings } = this
    return {
      fork,
      note: (line) => this.note(attempt, line),
      // A request with no route meets no fault, which could hide it.
      fateOf: (head) => {
        const match = settings.faults && findRoute(routes, head)
        return match && settings.faults?.atRequest(head, match.name)
      },
      handle: (bare, channel) =>
        Effect.suspend(() => {
          const match = findRoute(routes, bare)
          const request = { ...bare, params: match?.params ?? {} }
          this.requests.push(request)
          if (match === undefined) return Effect.die(unmatched(routes, request))
          return runRoute(match.handler, request, channel)
        }),
      fail: (head, failure) =>
        Effect.suspend(() => {
          this.note(attempt, `${titleOf(head)}: FAILED: ${describe(failure)}`)
          verdict.fail(failure)
          const seed = settings.faults?.title === undefined ? "" : ` (${settings.faults.title})`
          return Effect.logError(`MockSocket: ${titleOf(head)} fails the test${seed}`, Cause.die(failure))
        })
    }
  }
}

export const openServer = (routes: Routes, options?: ServerOptions): Effect.Effect<Server, ConnectionError> =>
  Effect.gen(function* () {
    const server = yield* checkOptions(() => new RouteServer(forOneServer(routes), readOptions(options, "")))
    const maker = yield* Compat.currentFiber
    const { attempts, openSockets } = server.network
    const checkAll = Effect.suspend(() => Effect.forEach(server.verdicts, ({ check }) => check))
    return {
      layer: Compat.scopedLayer(Socket.Socket, Compat.despiteFakeTimers(server.start(maker))),
      requests: Effect.map(checkAll, () => [...server.requests]),
      story: Effect.sync(() => [...server.story]),
      attempts,
      openSockets
    }
  })
