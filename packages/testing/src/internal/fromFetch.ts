/** A handler of web Requests as a route. */
import { Invalid } from "@effect-gun/core/protocol"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Compat from "#effect"
import { holdingTime } from "./explore/holds.js"
import type { Request as MockRequest } from "./request.js"
import type { Response as MockResponse } from "./response.js"
import { CurrentExchange } from "./routes.js"

const toRequest = ({ method, scheme, path, headers, body }: MockRequest, signal: AbortSignal): Request =>
  // A request that was meant for a proxy has a whole URL as its target.
  new Request(path.startsWith("/") ? `${scheme}://${headers.get("host")}${path}` : path, {
    method,
    headers: Array.from(headers, ([name, value]): [string, string] => [name, value]),
    body: body.length === 0 || method === "GET" || method === "HEAD" ? null : body,
    signal
  })

const isResponse = (value: unknown): value is Response =>
  typeof (value as Response | undefined)?.arrayBuffer === "function" && "status" in (value as Response)

/** One call of the handler, and the reading of its body. */
class Call {
  private readonly leaving = new AbortController()
  /** It is kept because a Request that has been collected no longer follows its signal. */
  private readonly request: Request
  private reader: ReadableStreamDefaultReader<Uint8Array> | undefined = undefined
  private isWhole = false

  constructor(request: MockRequest) {
    this.request = toRequest(request, this.leaving.signal)
  }

  /** Gives undefined if the handler gave up because its client had left, which is no failure. */
  async answer(handler: (request: Request) => unknown): Promise<Response | undefined> {
    const { signal } = this.leaving
    try {
      const response = await handler(this.request)
      if (!isResponse(response))
        throw new Invalid(`MockSocket: the handler of fromFetch must give a Response, but gave ${String(response)}`)
      this.reader = response.body?.getReader()
      this.isWhole = this.reader === undefined
      if (signal.aborted) this.leave()
      return response
    } catch (error) {
      if (signal.aborted && (error as Error | undefined)?.name === "AbortError") return undefined
      throw error
    }
  }

  async read(): Promise<[Uint8Array] | undefined> {
    const piece = (await this.reader?.read())?.value
    this.isWhole = piece === undefined
    return piece === undefined ? undefined : [piece]
  }

  /** The client wants no more. */
  leave(): void {
    if (this.isWhole) return
    this.leaving.abort()
    this.reader?.cancel(this.leaving.signal.reason).catch(() => {})
  }
}

/**
 * Makes routes of a function from a web `Request` to a `Response`, such as a Hono app's `fetch` or the web handler of
 * an Effect `HttpApi`. The response's body is sent piece by piece. If the client leaves, the request's `signal` aborts
 * and the body is cancelled. A handler that throws fails the test.
 *
 * ```ts
 * const server = yield* MockSocket.makeServer(MockSocket.fromFetch(app.fetch), { faults })
 * ```
 */
export const fromFetch =
  (handler: (request: Request) => Response | PromiseLike<Response>) =>
  (request: MockRequest): Effect.Effect<MockResponse, unknown> =>
    Effect.gen(function* () {
      const exchange = Option.getOrUndefined(yield* Effect.serviceOption(CurrentExchange))
      const call = new Call(request)
      exchange?.onEnd(() => call.leave())
      const watching = Effect.flatMap(exchange?.abandoned ?? Effect.never, () => {
        call.leave()
        return Effect.never
      })
      const answering = Effect.promise(() => call.answer(handler))
      const response = yield* Effect.raceFirst(holdingTime("handler", answering), watching)
      if (response === undefined) return yield* Effect.interrupt
      const { status, headers } = response
      if (response.body === null) return { status, headers }
      const read = Effect.promise(() => call.read())
      // An event stream may be silent for good, so the clock cannot wait for its next piece.
      const isEvents = /^text\/event-stream\b/i.test(headers.get("content-type") ?? "")
      const pull = isEvents ? read : holdingTime("body", read)
      return { status, headers, stream: Compat.streamFromPull(() => ({ pull })) }
    })
