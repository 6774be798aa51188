/** The `Socket` service of a mock network. */
import { ConnectionError, type Socket } from "@effect-gun/core"
import { labelOf } from "@effect-gun/core/protocol"
import * as Effect from "effect/Effect"
import { type Attempt, MockStream } from "./peer.js"

/** What becomes of an attempt to connect. "stall" never answers; the last four fail with the matching reason. */
export type Outcome = "accept" | "stall" | "refuse" | "dns" | "unreachable" | "certificate"

/** How the mock network treats attempts to connect. */
export interface Options {
  /** Default: every attempt is accepted. */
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

/** What every name resolves to: an address that is reserved for documentation (RFC 5737). */
const RESOLVED = "192.0.2.1"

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
      connect: ({ address, tls, onPhase }) =>
        Effect.suspend(() => {
          const attempt = { number: seen.length + 1, address, alpn: tls?.alpn }
          seen.push(attempt)
          const outcome = this.options.onConnect?.(attempt) ?? "accept"
          if (outcome === "stall") return Effect.never
          if (outcome !== "accept") {
            const [reason, what] = FAILURES[outcome]
            const message = `${labelOf(address)}: ${what}`
            return Effect.fail(new ConnectionError({ reason, message, unprocessed: true }))
          }
          for (const phase of tls ? (["dns", "tcp", "tls"] as const) : (["dns", "tcp"] as const)) onPhase?.(phase)
          const accept = Effect.suspend(() => {
            this.open++
            const stream = this.negotiate(new MockStream(() => this.open--), attempt)
            return Effect.as(onAccept(stream, attempt), stream)
          })
          return Effect.acquireRelease(accept, (stream) => Effect.sync(() => stream.destroy()))
        }),
      // There is no encryption here, so TLS inside a tunnel only negotiates ALPN.
      startTls: (stream, { alpn }) => Effect.sync(() => this.negotiate(stream, { ...seen[seen.length - 1], alpn })),
      resolve: (host) => Effect.succeed(/^[\d.]+$|:/.test(host) ? host : RESOLVED)
    }
  }

  private negotiate<Stream extends Socket.ByteStream>(stream: Stream, attempt: Attempt): Stream {
    const { alpn } = this.options
    const chosen = typeof alpn === "function" ? alpn(attempt) : alpn
    return Object.assign(stream, { alpn: attempt.alpn?.find((name) => name === chosen) })
  }
}
