// effect-gun's HTTP, through its public API and with default options.
import { Effect, Stream } from "effect"
import * as content from "../content.js"
import { inFibers } from "./fibers.js"
import { acquire, keepReading } from "./gunRuntime.js"
import { importGun } from "./version.js"

const { Connection, HttpCache, Pool, Sse } = await importGun()

const open = ({ url, ca, protocol, proxy, timeout }) =>
  Connection.open(url, { tls: ca && { ca }, protocols: [protocol], proxy, timeout })

const makePool = ({ ca, protocol, lanes, decompress }) =>
  acquire(Pool.make({ tls: ca && { ca }, protocols: [protocol], maxConnections: lanes, decompress }))

const readPieces = ({ reader }, response, f) =>
  reader === "forEach" ? response.forEach(f) : Stream.runForEach(response.stream, f)

const getSmall = (get) =>
  function* (lane) {
    const response = yield* get(lane)
    content.checkSmall(response.status, yield* response.text)
  }

/** One connection for each lane. */
export const connections = async (job) =>
  inFibers(
    await acquire(Effect.replicateEffect(open(job), job.lanes)),
    getSmall((connection) => connection.get("/small"))
  )

/** All lanes on one connection. */
export const shared = async (job) => {
  const connection = await acquire(open(job))
  return inFibers(
    content.times(job.lanes),
    getSmall(() => connection.get(job.path ?? "/small"))
  )
}

export const pool = async ({ url, lanes }) => {
  const made = await acquire(Pool.make({ maxConnections: lanes }))
  const target = `${url}/small`
  return inFibers(
    content.times(lanes),
    getSmall(() => made.get(target))
  )
}

/** GETs that a cache may store: of one URL if `hits`, and else of a new one each time. */
export const cached = async ({ url, lanes, hits, uncached }) => {
  const cache = uncached ? undefined : await acquire(HttpCache.make())
  const made = await acquire(Pool.make({ maxConnections: lanes, cache }))
  const nextPath = content.keptPaths(hits)
  return inFibers(content.times(lanes), function* () {
    const response = yield* made.get(url + nextPath())
    content.checkKept(hits, response.cached === "hit")
    content.checkSmall(response.status, yield* response.text)
  })
}

/** Each operation is a GET through a pool, and `read` is a generator that reads and checks the response. */
const throughPool = async (job, path, options, read) => {
  const made = await makePool(job)
  const target = job.url + path
  return inFibers(content.times(job.lanes), function* () {
    yield* read(yield* made.get(target, options))
  })
}

export const json = (job) =>
  throughPool(job, job.path, { headers: { authorization: content.AUTHORIZATION } }, function* (response) {
    content.checkJson(response.status, yield* response.json)
  })

export const handshakes = (job) =>
  throughPool(job, "/once", undefined, function* (response) {
    content.checkFresh(response.status, yield* response.text)
  })

export const streamed = (job) =>
  throughPool(job, job.path, undefined, function* (response) {
    const body = content.download(job)
    yield* readPieces(job, response, (piece) => Effect.sync(() => body.take(piece)))
    body.end()
  })

export const events = async (job) => {
  const made = await makePool(job)
  const { follow, run } = content.feeds(content.EVENT_DATA_SIZE)
  const requests = content.times(job.lanes, () => made.get(`${job.url}/events`))
  for (const response of await acquire(Effect.all(requests, { concurrency: "unbounded" }))) {
    const take = follow()
    const onEvent = (event) => Effect.sync(() => take(event.data))
    keepReading(
      job.reader === "forEach" ? Sse.forEach(response, onEvent) : Stream.runForEach(Sse.events(response), onEvent)
    )
  }
  return run
}

export const bulk = async (job) => {
  const connection = await acquire(open(job))
  const checkBulk = content.bulkCheck()
  await acquire(Effect.flatMap(connection.get("/small"), (response) => response.text))
  return inFibers([connection], function* () {
    const response = yield* connection.get(job.path, { decompress: true })
    checkBulk(yield* response.bytes)
  })
}

export const download = async (job) => {
  const connection = await acquire(open(job))
  return inFibers([connection], function* () {
    const response = yield* connection.get(job.path)
    const body = content.download(job)
    const rest = job.slow ? Effect.sleep(content.REST_MILLIS) : Effect.void
    if (job.buffered) body.take(yield* response.bytes)
    else yield* readPieces(job, response, (piece) => (body.take(piece) ? rest : Effect.void))
    body.end()
  })
}

export const downloadByForEach = (job) => download({ ...job, reader: "forEach" })

export const upload = async (job) => {
  const connection = await acquire(open(job))
  const bytes = content.pattern(job.size)
  const body = job.piece ? Stream.rechunk(Stream.fromIterable(content.piecesOf(bytes, job.piece)), 1) : bytes
  return inFibers([connection], function* () {
    const response = yield* connection.put(job.path, { body, headers: { "content-length": job.size } })
    yield* response.bytes
    content.checkStored(response.status)
  })
}

/** Each operation opens a connection, uses it once, and keeps it. */
export const idle = (job) => {
  const kept = []
  const get = getSmall((connection) => connection.get("/small"))
  return (count, lap) =>
    acquire(
      Effect.gen(function* () {
        for (let at = 0; at < count; at++) {
          kept.push(yield* open(job))
          yield* get(kept.at(-1))
          lap()
        }
      })
    )
}
