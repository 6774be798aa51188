/** A standard `fetch` on a pool. Nothing here touches Request or Response until it is called, since Node loads them late. */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Compat from "#effect"
import { DownError } from "../../../Errors.js"
import { mayHaveRun } from "../../base/errors.js"
import type { FullOptions } from "../../client/client.js"
import type { Lifetime } from "../../client/lifetime/lifetime.js"
import type { OpenPool } from "../../client/pool.js"
import { explain } from "../../client/request/request.js"
import type { RequestSettings } from "../../client/request/settings.js"
import type { HttpResponse } from "../../client/response/response.js"
import { sourceOf } from "../../client/response/response.js"
import { isRedirect } from "../../client/steps/redirects.js"
import { carriedServices } from "../../client/tokens/behalf.js"
import type { Router } from "../../transport/link/router.js"

import { onAbort, reasonOf, throwIfAborted } from "./abort.js"

import { failed } from "./failures.js"
import { type FetchBody, type FetchInput, type FetchRequest, readRequest } from "./request.js"
import { hasIntegrity, toResponse } from "./response.js"

/** Taken now, since an app may put ours in its place. */
const runtimeFetch = globalThis.fetch

/** Runs `send` until it ends, the signal aborts it, or the pool closes. */
const awaitHead = (
  lifetime: Lifetime,
  runtime: Compat.Runtime<never>,
  { request: { method }, signal, target }: FetchRequest,
  send: Effect.Effect<HttpResponse, unknown>
): Promise<HttpResponse> =>
  new Promise((resolve, reject) => {
    const carried = carriedServices()
    const traced = Compat.underPresentSpan(send)
    const fiber = Compat.runFork(runtime, carried === undefined ? traced : Effect.provide(traced, carried))
    const stop = (reason: unknown): void => {
      reject(reason)
      Compat.interrupt(fiber)
    }
    // A request on the wire fails by itself, and says more. This is for one that is in a middleware's hands.
    let closing: ReturnType<typeof setTimeout> | undefined
    const unwatch = lifetime.when("closed", () => {
      closing = setTimeout(() => stop(failed(closedUnder(lifetime.router, method, target))))
    })
    // The caller's own code has run by now, as in a default header's Effect.
    if (signal?.aborted) stop(reasonOf(signal))
    const unfollow = onAbort(signal, stop)
    fiber.addObserver((exit) => {
      unfollow()
      unwatch()
      clearTimeout(closing)
      if (!Exit.isSuccess(exit)) reject(failed(Cause.squash(exit.cause)))
      else if (signal?.aborted) sourceOf(exit.value).cancel()
      else resolve(exit.value)
    })
  })

const closedUnder = (router: Router<string>, method: string, target: string): unknown => {
  const error = new DownError({ reason: "Closed", detail: "the pool was closed", unprocessed: false })
  return mayHaveRun(explain(router, method, target, error))
}

const finish = async (ours: HttpResponse, asked: FetchRequest): Promise<Response> => {
  const { redirect, integrity } = asked.request
  const source = sourceOf(ours)
  try {
    throwIfAborted(asked.signal)
    if (redirect === "error" && isRedirect(ours.status)) {
      throw failed(source.streamError("Redirect", `the server answered with a ${ours.status}, and redirect is "error"`))
    }
    const response = toResponse(ours, asked)
    if (!integrity || (await hasIntegrity(response, integrity))) return response
    throw failed(source.streamError("Decode", "the response body does not match integrity"))
  } catch (error) {
    source.cancel()
    throw error
  }
}

export const makeFetch = (pool: OpenPool): typeof fetch => {
  const { client, options } = pool
  // Every body of `fetch` is a stream, so the limit on silence is the same for its head and for its body.
  const streamTimeout = options.hasStreamTimeout ? options.streamTimeout : options.timeout
  const runtime = Compat.detached(client.lifetime.env.runtime)

  const sendOf = ({ request, target, headers, spelling, body }: FetchRequest): Effect.Effect<HttpResponse, unknown> => {
    const settings: RequestSettings = {
      ...client.settings,
      failOnStatus: false,
      streamTimeout,
      maxRedirects: request.redirect === "follow" ? options.maxRedirects : 0,
      spelling: { headerCase: spelling, keepsPercent: true },
      omitsCookies: request.credentials === "omit",
      cacheMode: request.cache
    }
    const send = (ready: FetchBody | undefined): Effect.Effect<HttpResponse, unknown> =>
      client.send(request.method, target, { headers, body: ready } as FullOptions<unknown, never>, { settings })
    if (!(body instanceof Promise)) return send(body)
    return Effect.flatMap(Effect.tryPromise({ try: () => body, catch: (cause) => cause }), send)
  }

  return async (input: FetchInput, init?: RequestInit): Promise<Response> => {
    // These need no connection.
    if (/^\s*(data|blob):/i.test((input as Request)?.url ?? String(input))) return runtimeFetch(input, init)
    const asked = readRequest(input, init, options.baseUrl)
    const { signal, body } = asked
    try {
      throwIfAborted(signal)
      return await finish(await awaitHead(client.lifetime, runtime, asked, sendOf(asked)), asked)
    } catch (error) {
      // A body that was never begun is let go of here.
      if (body instanceof Promise) body.catch(() => {})
      else if (body instanceof ReadableStream && !body.locked) body.cancel(error).catch(() => {})
      throw error
    }
  }
}
