/** The `Socket` service of a mock network. */
import { ConnectionError, type Socket } from "@effect-gun/core"
import { labelOf } from "@effect-gun/core/protocol"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { lookUp } from "./lookup.js"
import { type Attempt, MockStream } from "./peer.js"

/** What becomes of an attempt to connect. "stall" never answers; the last four fail with the matching reason. */
export type Outcome = "accept" | "stall" | "refuse" | "dns" | "unreachable" | "certificate"

/** How the mock network treats attempts to connect. */
export interface Options {
  /** Called for each address that is tried. Default: every attempt is accepted. */
  readonly onConnect?: ((attempt: Attempt) => Outcome) | undefined
  /** The ALPN name that the server picks if the client offers it, such as "h2". Default: none, so HTTP/1.1. */
  readonly alpn?: string | ((attempt: Attempt) => string | undefined) | undefined
}

const FAILURES = {
  refuse: ["Refused", "the connection was refused"],
  dns: ["Dns", "the host name did not resolve"],
  unreachable: ["Unreachable", "the address could not be reached"],
  certificate: ["Certificate", "the server's certificate was not accepted"]
} as const

const failWith = (outcome: keyof typeof FAILURES, { address, wanted = address }: Socket.ConnectRequest) => {
  const [reason, what] = FAILURES[outcome]
  return Effect.fail(new ConnectionError({ reason, origin: labelOf(wanted), detail: what, unprocessed: true }))
}

/** How long an address that does not answer holds up the next, as on a real socket (RFC 8305 §5). */
const ATTEMPT_DELAY_MILLIS = 250

type Target = Pick<Attempt, "address" | "remoteAddress">

const targetsOf = (request: Socket.ConnectRequest): Effect.Effect<Array<Target>, ConnectionError> => {
  const { address, wanted = address, tcp } = request
  if ("path" in address) return Effect.succeed([{ address }])
  return Effect.map(lookUp(address.host, tcp, labelOf(address)), (found) => {
    request.onPhase?.("dns")
    const hosts = [...found, ...(request.takeAlternatives?.() ?? [])]
    return hosts.map((host) => ({ address: wanted, remoteAddress: { host, port: address.port } }))
  })
}

export class MockNetwork {
  private readonly seen: Array<Attempt> = []
  private open = 0
  readonly attempts: Effect.Effect<ReadonlyArray<Attempt>> = Effect.sync(() => [...this.seen])
  readonly openSockets: Effect.Effect<number> = Effect.sync(() => this.open)

  constructor(private readonly options: Options) {}

  /** `onAccept` runs in the fiber that connects. */
  service(onAccept: (stream: MockStream, attempt: Attempt) => Effect.Effect<unknown>): Socket.Service {
    const { seen } = this
    return {
      connect: (request) =>
        Effect.flatMap(this.reach(request), (attempt) => {
          request.onPhase?.("tcp")
          if (request.tls !== undefined) request.onPhase?.("tls")
          const accept = Effect.suspend(() => {
            this.open++
            const stream = this.negotiate(new MockStream(() => this.open--, attempt.remoteAddress), attempt)
            return Effect.as(onAccept(stream, attempt), stream)
          })
          return Effect.acquireRelease(accept, (stream) => Effect.sync(() => stream.destroy()))
        }),
      // There is no encryption here, so TLS inside a tunnel only negotiates ALPN.
      startTls: (stream, { alpn }) => Effect.sync(() => this.negotiate(stream, { ...seen[seen.length - 1], alpn })),
      resolveAll: (host, tcp) => lookUp(host, tcp)
    }
  }

  /** Tries the host's addresses in turn, and gives the attempt that was accepted. */
  private reach(request: Socket.ConnectRequest): Effect.Effect<Attempt, ConnectionError> {
    return Effect.gen(Compat.self(this), function* () {
      let outcome: Outcome = "unreachable"
      let stalled = false
      for (const target of yield* targetsOf(request)) {
        if (outcome === "stall") yield* Effect.sleep(ATTEMPT_DELAY_MILLIS)
        const attempt = { number: this.seen.length + 1, ...target, alpn: request.tls?.alpn }
        this.seen.push(attempt)
        outcome = this.options.onConnect?.(attempt) ?? "accept"
        if (outcome === "accept") return attempt
        if (outcome === "dns" || outcome === "certificate") return yield* failWith(outcome, request)
        stalled ||= outcome === "stall"
      }
      return yield* stalled || outcome === "stall" ? Effect.never : failWith(outcome, request)
    })
  }

  private negotiate<Stream extends Socket.ByteStream>(stream: Stream, attempt: Attempt): Stream {
    const { alpn } = this.options
    const chosen = typeof alpn === "function" ? alpn(attempt) : alpn
    return Object.assign(stream, { alpn: attempt.alpn?.find((name) => name === chosen) })
  }
}
