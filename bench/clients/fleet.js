// The clients of the fleet table. Each gives a function that sends one request, and resolves to its status and text.
import { Effect, Schedule } from "effect"
import { importGun, onEffect4 } from "./version.js"

const TIMEOUT = 1000
const RETRIES = 2

/** With `balance` and `hedge`, and the recommended retries cut to two. */
export const gun = async ({ endpoints }) => {
  const { acquire } = await import("./gunRuntime.js")
  const { Pool } = await importGun()
  const both = onEffect4 ? (...schedules) => Schedule.max(schedules) : Schedule.intersect
  const api = await acquire(
    Pool.make({
      ...Pool.recommended,
      retryRequests: both(Pool.recommended.retryRequests, Schedule.recurs(RETRIES)),
      baseUrl: "http://orders.test",
      timeout: TIMEOUT,
      balance: { endpoints },
      hedge: true
    })
  )
  const read = (response) => Effect.map(response.text, (text) => ({ status: response.status, text }))
  return ({ method, path, body }) => Effect.runPromise(Effect.flatMap(api.request({ method, url: path, body }), read))
}

const sendOnce = async (dispatcher, request) => {
  const { statusCode, body } = await dispatcher.request(request)
  return { status: statusCode, text: await body.text() }
}

/** It retries at once: a GET after any failure, and a POST after a refused connection, as our pool would. */
export const undici = async ({ endpoints }) => {
  const { BalancedPool } = await import("undici")
  const limits = { headersTimeout: TIMEOUT, bodyTimeout: TIMEOUT, connect: { timeout: TIMEOUT } }
  const pool = new BalancedPool(
    endpoints.map((endpoint) => `http://${endpoint}`),
    limits
  )
  return async (request) => {
    for (let left = RETRIES; left > 0; left--) {
      try {
        const answer = await sendOnce(pool, request)
        if (answer.status !== 503 || request.method !== "GET") return answer
      } catch (error) {
        if (request.method !== "GET" && error.code !== "ECONNREFUSED") throw error
      }
    }
    return sendOnce(pool, request)
  }
}

/** The proxy has the timeout and the retries, so its client has none. */
export const proxied = async ({ proxy }) => {
  const { Pool } = await import("undici")
  const pool = new Pool(`http://${proxy}`)
  return (request) => sendOnce(pool, request)
}
