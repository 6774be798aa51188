// Pools with the options that the docs tell users to set.
import { Effect, Schedule } from "effect"
import * as content from "../content.js"
import { inFibers } from "./fibers.js"
import { acquire } from "./gunRuntime.js"
import { importGun } from "./version.js"

const { Middleware, Pool } = await importGun()

const changing = (name) => (request, next) =>
  Effect.tap(next(request.with({ headers: { [name]: "1" } })), (response) => Effect.succeed(response.ok))

const OPTIONS = {
  readme: (url) => ({
    baseUrl: url,
    headers: { authorization: content.AUTHORIZATION },
    failOnStatus: true,
    maxRedirects: 5,
    retryRequests: Schedule.recurs(3)
  }),
  middleware: () => ({ middleware: content.times(3, () => (request, next) => next(request)) }),
  changing: () => ({ middleware: ["x-a", "x-b", "x-c"].map(changing) }),
  bearer: () => ({ middleware: [Middleware.bearer(Effect.succeed("token"))] }),
  baseUrl: (url) => ({ baseUrl: url }),
  balance: (url, endpoints) => ({ baseUrl: url, balance: { endpoints } }),
  timings: () => ({ telemetry: { timings: true } }),
  metrics: () => ({ telemetry: { requestMetrics: true } })
}

export const small = async ({ url, lanes, options, endpoints }) => {
  const given = OPTIONS[options]?.(url, endpoints)
  const pool = await acquire(Pool.make({ maxConnections: lanes, ...given }))
  const target = given?.baseUrl ? "/small" : `${url}/small`
  return inFibers(content.times(lanes), function* () {
    const response = yield* pool.get(target)
    content.checkSmall(response.status, yield* response.text)
  })
}

export const recommended = async ({ url, lanes, ca, path }) => {
  const headers = { authorization: content.AUTHORIZATION }
  const own = { baseUrl: url, headers, tls: { ca }, protocols: ["http1"], maxConnections: lanes }
  const pool = await acquire(Pool.make({ ...Pool.recommended, ...own }))
  return inFibers(content.times(lanes), function* () {
    const response = yield* pool.get(path)
    content.checkJson(response.status, yield* response.json)
  })
}
