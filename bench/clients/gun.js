// effect-gun's HTTP, through its public API and with `Pool.recommended`.
import { Effect, Stream } from "effect"
import * as content from "../content.js"
import { inFibers } from "./fibers.js"
import { acquire, keepReading } from "./gunRuntime.js"
import { feeds } from "./messages.js"
import { Chunk } from "./schemas.js"
import { importGun, onEffect4 } from "./version.js"

const { Connection, CookieJar, HttpCache, Middleware, Pool, Sse } = await importGun()

const makePool = ({ url, ca, protocol, options }, more) =>
  acquire(
    Pool.make({
      ...Pool.recommended,
      baseUrl: url,
      ...(ca && { tls: { ca } }),
      ...(protocol && { protocols: [protocol] }),
      ...options,
      ...more
    })
  )

/** Makes a client from a generator that performs and checks one operation on a pool. */
const onPool = (operation) => async (job, options) => {
  const pool = await makePool(job, options)
  return inFibers(job, () => operation(pool, job))
}

const count = (stream, next) => Stream.runFold(stream, onEffect4 ? () => 0 : 0, next)

function* getSmall(client, { path = content.SMALL_PATH, request }) {
  const response = yield* client.get(path, request)
  content.checkSmall(response.status, yield* response.text)
  return response
}

export const get = onPool(getSmall)

export const everything = (job) =>
  get(job, {
    middleware: [
      Middleware.bearer(Effect.succeed(content.AUTHORIZATION.slice("Bearer ".length))),
      (request, next) => next(request.with({ headers: { "x-client": "bench" } }))
    ],
    balance: { endpoints: job.endpoints },
    hedge: true,
    telemetry: { timings: true, requestMetrics: true }
  })

export const missing = onPool(function* (pool) {
  const error = yield* Effect.flip(pool.get("/missing"))
  content.checkMissing(error.status, error.body)
})

export const post = onPool(function* (pool) {
  const response = yield* pool.post("/orders", { json: content.ORDER })
  content.checkOrder(response.status, yield* response.json)
})

export const json = onPool(function* (pool, { path }) {
  const response = yield* pool.get(path, { headers: { authorization: content.AUTHORIZATION } })
  content.checkJson(response.status, yield* response.json)
})

export const multipart = onPool(function* (pool) {
  const response = yield* pool.post("/form", { body: content.formOf(FormData) })
  content.checkForm(response.status, yield* response.text)
})

export const handshake = onPool(function* (pool) {
  const response = yield* pool.get("/once")
  content.checkFresh(response.status, yield* response.text)
})

export const download = onPool(function* (pool, job) {
  const body = content.download(job)
  const rest = job.slow ? Effect.sleep(content.REST_MILLIS) : Effect.void
  yield* Stream.runForEach((yield* pool.get(job.path, job.request)).stream, (piece) =>
    body.take(piece) ? rest : Effect.void
  )
  body.end()
})

export const downloadByForEach = onPool(function* (pool, job) {
  const body = content.download(job)
  yield* (yield* pool.get(job.path)).forEach((piece) => Effect.sync(() => body.take(piece)))
  body.end()
})

export const events = onPool(function* (pool, { path, items }) {
  const stream = Sse.events(yield* pool.get(path))
  content.checkCount(yield* count(stream, (at, { data }) => content.nextText(at, data)), items)
})

export const typedEvents = onPool(function* (pool, { path, items }) {
  const stream = Sse.events(yield* pool.get(path), { schema: Chunk })
  content.checkCount(yield* count(stream, (at, { data }) => content.nextValue(at, data)), items)
})

export const ndjson = onPool(function* (pool, { path, items }) {
  content.checkCount(yield* count((yield* pool.get(path)).ndjson, content.nextValue), items)
})

const readPage = (page) => Effect.map(page.json, (body) => content.checkJson(page.status, body))

export const pages = onPool(function* (pool, { items }) {
  content.checkCount(yield* Stream.runCount(Stream.mapEffect(pool.pages(`/pages?left=${items}`), readPage)), items)
})

/** An operation is `items` requests that are all made at once. */
export const batch = onPool(function* (pool, { items }) {
  const one = () => Effect.gen(() => getSmall(pool, {}))
  yield* Effect.forEach(content.times(items), one, { concurrency: "unbounded", discard: true })
})

/** A pool that has got one response, for a jar or a cache to keep. */
const primed = async (job, options) => {
  const pool = await makePool(job, await acquire(Effect.all(options)))
  await acquire(Effect.flatMap(pool.get(job.path), (response) => response.text))
  return pool
}

export const cookies = async (job) => {
  const pool = await primed(job, { cookies: CookieJar.make })
  return inFibers(job, function* () {
    const response = yield* pool.get(job.path)
    content.checkCookie(response.status, yield* response.text)
  })
}

export const cached = async (job) => {
  const pool = await primed(job, { cache: HttpCache.make() })
  return inFibers(job, function* () {
    content.check((yield* getSmall(pool, job)).cached === "hit", "a cache hit")
  })
}

export const fetch = async (job) => {
  const pool = await makePool(job)
  return content.inLanes(job, async () => {
    const response = await pool.fetch(job.url + job.path, job.signals && { signal: new AbortController().signal })
    content.checkJson(response.status, await response.json())
  })
}

export const upload = async (job) => {
  const pool = await makePool(job)
  const body = Stream.rechunk(Stream.fromIterable(content.uploadPieces()), 1)
  return inFibers(job, function* () {
    const response = yield* pool.put(job.upload, { body, headers: { "content-length": content.LARGE } })
    yield* response.text
    content.checkStored(response.status)
  })
}

export const feed = async (job) => {
  const pool = await makePool(job, { maxConnections: content.FEEDS })
  const { path, follow, run } = feeds(job)
  const requests = content.times(content.FEEDS, () => pool.get(path))
  for (const response of await acquire(Effect.all(requests, { concurrency: "unbounded" }))) {
    const take = follow()
    keepReading(Stream.runForEach(Sse.events(response), ({ data }) => Effect.sync(() => take(data))))
  }
  return run
}

/** An operation opens a connection, uses it once, and leaves it open. */
export const idle = (job) =>
  content.inLanes(job, () =>
    acquire(Effect.flatMap(Connection.open(job.url), (connection) => Effect.gen(() => getSmall(connection, job))))
  )
