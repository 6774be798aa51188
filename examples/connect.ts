/**
 * gRPC with generated types, through Connect on a pool, which spreads the calls over the server's replicas.
 * generated/ is what protoc-gen-es makes of greeter.proto, with `target=ts`.
 */
import { Code, ConnectError, createClient } from "@connectrpc/connect"
import type { UniversalClientFn } from "@connectrpc/connect/protocol"
import { createTransport } from "@connectrpc/connect/protocol-grpc"
import { Console, Effect, Stream } from "effect"
import { Pool } from "effect-gun"
import { Greeter } from "./generated/greeter_pb.js"

/** Not `pool.fetch`, because gRPC's result is in the trailers. Connect aborts `signal` when a call ends early. */
const httpClientOn =
  (pool: Pool.Pool): UniversalClientFn =>
  async ({ method, url, header, body, signal }) => {
    const fail = (error: unknown): never => {
      throw signal?.aborted ? signal.reason : ConnectError.from(error, Code.Unavailable)
    }
    const response = await Effect.runPromise(pool.request({ method, url, headers: header, body }), { signal }).catch(
      fail
    )
    signal?.addEventListener("abort", () => Effect.runSync(response.cancel))
    const trailer = new Headers()
    async function* read() {
      try {
        yield* Stream.toAsyncIterable(response.stream)
        for (const [name, value] of await Effect.runPromise(response.trailers)) trailer.append(name, value)
      } catch (error) {
        fail(error)
      }
    }
    const received = new Headers(Array.from(response.headers, ([name, value]) => [name, value]))
    return { status: response.status, header: received, body: read(), trailer }
  }

export const greeterAt = (baseUrl: string, endpoints?: ReadonlyArray<string>) =>
  // A stream may be silent for long, and each call has Connect's `timeoutMs`.
  Effect.map(Pool.make({ baseUrl, protocols: ["http2"], timeout: false, balance: { endpoints } }), (pool) => {
    const transport = createTransport({
      baseUrl,
      httpClient: httpClientOn(pool),
      useBinaryFormat: true,
      interceptors: [],
      acceptCompression: [],
      sendCompression: null,
      compressMinBytes: 1024,
      readMaxBytes: 4 * 1024 * 1024,
      writeMaxBytes: 4 * 1024 * 1024,
      defaultTimeoutMs: 30_000
    })
    return createClient(Greeter, transport)
  })

/** Without `endpoints`, the replicas are all the addresses of the name in `baseUrl`. */
export const main = (baseUrl: string, endpoints?: ReadonlyArray<string>) =>
  Effect.gen(function* () {
    const greeter = yield* greeterAt(baseUrl, endpoints)
    const greet = (name: string) =>
      Effect.tryPromise({ try: (signal) => greeter.greet({ name }, { signal }), catch: ConnectError.from })

    const greetings = yield* Effect.forEach(Array(50).fill("Ada"), greet, { concurrency: 10 })
    yield* Console.log(`${greetings[0].text}, from ${new Set(greetings.map(({ replica }) => replica)).size} replicas`)
    const refusal = yield* Effect.flip(greet(""))
    yield* Console.log(Code[refusal.code], refusal.rawMessage)

    async function* people() {
      yield { name: "Alan" }
      yield { name: "Grace" }
    }
    const answers = Stream.fromAsyncIterable(greeter.greetEach(people()), ConnectError.from)
    yield* Stream.runForEach(answers, ({ text }) => Console.log(text))
  }).pipe(Effect.scoped)
