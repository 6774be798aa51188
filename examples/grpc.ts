/** A unary gRPC call: a POST over HTTP/2, whose result is in the trailers. */
import { loadSync, type MethodDefinition, type ServiceDefinition } from "@grpc/proto-loader"
import { Console, Data, Effect } from "effect"
import { Pool } from "effect-gun"

class GrpcError extends Data.TaggedError("GrpcError")<{ code: number; message: string }> {}

const UNKNOWN = 2

/** Each message follows a byte that says "not compressed" and four that give its length. */
const frame = (message: Uint8Array): Uint8Array => {
  const prefix = Buffer.alloc(5)
  prefix.writeUInt32BE(message.length, 1)
  return Buffer.concat([prefix, message])
}

const call = (server: Pool.Pool, method: MethodDefinition<object, object>, input: object) =>
  Effect.gen(function* () {
    const response = yield* server.post(method.path, { body: frame(method.requestSerialize(input)) })
    const body = yield* response.bytes
    // A call that fails at once has its result in the headers.
    const result = response.headers.get("grpc-status") === undefined ? yield* response.trailers : response.headers
    const code = Number(result.get("grpc-status") ?? UNKNOWN)
    if (code !== 0) return yield* new GrpcError({ code, message: decodeURIComponent(result.get("grpc-message") ?? "") })
    return yield* Effect.try(() => method.responseDeserialize(Buffer.from(body.subarray(5))))
  })

export const main = (baseUrl: string, protoFile: string) =>
  Effect.gen(function* () {
    const { Greet } = loadSync(protoFile).Greeter as ServiceDefinition
    const headers = { "content-type": "application/grpc", te: "trailers" }
    const server = yield* Pool.make({ baseUrl, headers, protocols: ["http2"], failOnStatus: true })

    yield* Console.log(yield* call(server, Greet, { name: "Ada" }))
    yield* Effect.catchTag(call(server, Greet, {}), "GrpcError", ({ code, message }) => Console.log(code, message))
  }).pipe(Effect.scoped)
