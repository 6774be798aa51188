/** `pool.fetch` and the HttpClient Layer in the shape of a pool's own `request`, so that one check serves all three. */
import { HttpClient, HttpClientRequest } from "@effect/platform"
import { Effect, Exit, Scope, Stream } from "effect"
import { GunHttpClient } from "effect-gun"

/** Both wrap our error in one of their own. Any other failure stays as it is, for the user to object to. */
const unwrapFetch = (error) => (error instanceof TypeError ? (error.cause ?? error) : error)
export const unwrapLayer = (error) =>
  /^(Request|Response|HttpClient)Error$/.test(error._tag) ? (error.reason.cause ?? error.cause) : error

/** Like an SDK, it aborts the request when its caller leaves. */
const promised = (controller: AbortController, start) =>
  Effect.onInterrupt(Effect.tryPromise({ try: start, catch: unwrapFetch }), () => Effect.sync(() => controller.abort()))

const fromFetch = (controller: AbortController, response: Response) => {
  const read = (method: string) => promised(controller, () => response[method]())
  const cancel = Effect.sync(() => controller.abort())
  const pieces = () => {
    const reader = response.body?.getReader()
    const results = Stream.repeatEffect(promised(controller, async () => reader?.read() ?? { done: true }))
    const values = Stream.map(
      Stream.takeWhile(results, ({ done }) => !done),
      ({ value }) => value
    )
    return Stream.ensuring(values, cancel)
  }
  return {
    status: response.status,
    headers: response.headers,
    bytes: Effect.map(read("arrayBuffer"), Buffer.from),
    text: read("text"),
    stream: Stream.suspend(pieces),
    cancel
  }
}

const throughFetch = (pool) => ({
  request: ({ url, method, headers, body }) =>
    Effect.suspend(() => {
      const controller = new AbortController()
      const sent = promised(controller, () => pool.fetch(url, { method, headers, body, signal: controller.signal }))
      return Effect.map(sent, (response) => fromFetch(controller, response))
    })
})

const fromLayer = (response, cancel) => ({
  status: response.status,
  headers: new Map(Object.entries(response.headers)),
  bytes: Effect.mapError(Effect.map(response.arrayBuffer, Buffer.from), unwrapLayer),
  text: Effect.mapError(response.text, unwrapLayer),
  stream: Stream.mapError(response.stream, unwrapLayer),
  cancel
})

const toLayer = ({ url, method, headers, body }) => {
  const request = HttpClientRequest.make(method)(url, { headers })
  if (body === undefined) return request
  if (typeof body === "string") return HttpClientRequest.bodyText(request, body)
  return HttpClientRequest[body instanceof Uint8Array ? "bodyUint8Array" : "bodyStream"](request, body)
}

/** The platform's way to cancel a response is to close the Scope that it was asked for in. */
const throughLayer = (client) => ({
  request: (options) =>
    Effect.flatMap(Scope.make(), (scope) => {
      const cancel = Scope.close(scope, Exit.void)
      const sent = Scope.extend(HttpClient.withScope(client).execute(toLayer(options)), scope)
      const answered = Effect.map(Effect.mapError(sent, unwrapLayer), (response) => fromLayer(response, cancel))
      return Effect.onError(answered, () => cancel)
    })
})

/** It makes no spans, since their ids do not follow from the seed. */
export const httpClientOn = (pool) =>
  Effect.map(Effect.provide(HttpClient.HttpClient, GunHttpClient.layerFromPool(pool)), (client) =>
    HttpClient.transformResponse(client, Effect.withTracerEnabled(false))
  )

/** Each gives a client that takes `url`, `method`, `headers` and `body`. */
export const ENTRANCES = {
  verbs: (pool) => Effect.succeed(pool),
  fetch: (pool) => Effect.succeed(throughFetch(pool)),
  Layer: (pool) => Effect.map(httpClientOn(pool), throughLayer)
}
