import { Effect, pipe, Schema, type Stream } from "effect"
import { type Connection, type Pool, Progress, type RequestError, type Response } from "effect-gun"
import { exactly } from "./exactly.js"

type Disk = { readonly service: "disk" }
type Unreadable = { readonly _tag: "Unreadable" }
type Sends<A, E = never, R = never> = Effect.Effect<A, RequestError | E, R>
type Two = [Response, Response]

declare const pool: Pool.Pool
declare const api: Connection.Connection
declare const url: string
declare const urls: Array<string>
declare const body: Stream.Stream<Uint8Array, Unreadable, Disk>
declare const trailers: Effect.Effect<Record<string, string>, Unreadable, Disk>
declare const response: Response

const verbs = Effect.all([pool.get(url), api.post("/", { body: "text" })], { concurrency: 2 })
exactly<Sends<Two>>()(verbs)

const rest = Effect.all([pool.head(url), pool.options(url), pool.delete(url), pool.put(url), api.patch("/")])
exactly<Sends<[...Two, ...Two, Response]>>()(rest)

const streamed = Effect.all([pool.post(url, { body }), api.put("/", { body: "text", trailers })])
exactly<Sends<Two, Unreadable, Disk>>()(streamed)

const named = Effect.all({ a: pool.request({ method: "GET", url }), b: api.request({ method: "GET", path: "/" }) })
exactly<Sends<{ a: Response; b: Response }>>()(named)

const each = Effect.forEach(urls, (one) => pool.get(one))
exactly<Sends<Array<Response>>>()(each)

const eachStreamed = Effect.forEach(urls, (one) => pool.request({ method: "PUT", url: one, body }))
exactly<Sends<Array<Response>, Unreadable, Disk>>()(eachStreamed)

const piped = pipe(url, pool.get)
exactly<Sends<Response>>()(piped)

const chained = pipe(
  Effect.succeed(url),
  Effect.flatMap((one) => pool.get(one)),
  Effect.flatMap((first) => first.text)
)
exactly<Sends<string>>()(chained)

const reported = Effect.all([
  pool.post(url, { body: Progress.upload("text", () => Effect.void) }),
  pool.post(url, { body: Progress.upload(new Uint8Array(), () => Effect.void) })
])
exactly<Sends<Two>>()(reported)

const reportedStream = Effect.all([pool.post(url, { body: Progress.upload(body, () => Effect.void) })])
exactly<Sends<[Response], Unreadable, Disk>>()(reportedStream)

const decoded = response.schemaJson(Schema.NumberFromString)
type Invalid = typeof decoded extends Effect.Effect<number, infer E> ? E : never
exactly<boolean>()(null as unknown as unknown extends Invalid ? "any" : boolean)

const allDecoded = Effect.all([response.schemaJson(Schema.NumberFromString), response.schemaJson(Schema.String)])
exactly<Effect.Effect<[number, string], Invalid>>()(allDecoded)

export const wrapper = <E, R>(given: Stream.Stream<string, E, R>): Sends<Response, E, R> =>
  pool.post(url, { body: given })

export const get = pool.get
export const decode = response.schemaJson
