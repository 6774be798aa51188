/** A standard `fetch` on a pool. Nothing here touches Request or Response until it is called, since Node loads them late. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Compat from "#effect"
import { isRedirect } from "../../chain/redirects.js"
import type { Client } from "../../client/client.js"
import type { FullOptions } from "../../request/policy.js"
import { sourceOf } from "../../response/made.js"
import type { HttpResponse } from "../../response/response.js"
import { USUAL_HEADERS } from "../usualHeaders.js"
import { type FetchBody, type FetchRequest, type Input, readRequest } from "./request.js"
import { hasIntegrity, toResponse } from "./response.js"

/** What Node's `fetch` waits for a head, and for each piece of a body. */
const DEFAULT_TIMEOUT = 300_000
const MAX_REDIRECTS = 20

/** Taken now, since an app may put ours in its place. */
const runtimeFetch = globalThis.fetch

/** The pool's options as they were given, where the default of `fetch` is not the pool's. */
export type Given = Pick<FullOptions<never, never>, "timeout" | "streamTimeout" | "decompress" | "maxRedirects">

const failed = (cause: unknown): TypeError => new TypeError("fetch failed", { cause })

/** Runs `send` until it ends or the signal aborts it. */
const awaitHead = (
  client: Client,
  signal: AbortSignal,
  send: Effect.Effect<HttpResponse, unknown>
): Promise<HttpResponse> =>
  new Promise((resolve, reject) => {
    const fiber = Compat.runFork(client.router.env.runtime, send)
    const abort = (): void => {
      reject(signal.reason)
      Compat.interrupt(fiber)
    }
    // The caller's own code has run by now, as in a default header's Effect.
    if (signal.aborted) abort()
    signal.addEventListener("abort", abort)
    fiber.addObserver((exit) => {
      signal.removeEventListener("abort", abort)
      if (!Exit.isSuccess(exit)) reject(failed(Cause.squash(exit.cause)))
      else if (signal.aborted) sourceOf(exit.value).cancel()
      else resolve(exit.value)
    })
  })

const finish = async (ours: HttpResponse, asked: FetchRequest): Promise<Response> => {
  const { signal, redirect, integrity } = asked.request
  const source = sourceOf(ours)
  try {
    signal.throwIfAborted()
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

export const makeFetch = (client: Client, given: Given): typeof fetch => {
  const options = {
    failOnStatus: false,
    usualHeaders: USUAL_HEADERS,
    timeout: given.timeout ?? DEFAULT_TIMEOUT,
    streamTimeout: given.streamTimeout ?? given.timeout ?? DEFAULT_TIMEOUT,
    decompress: given.decompress ?? client.router.env.zlib !== undefined
  }

  const sendOf = ({ request, target, headers, body }: FetchRequest): Effect.Effect<HttpResponse, unknown> => {
    const maxRedirects = request.redirect === "follow" ? (given.maxRedirects ?? MAX_REDIRECTS) : 0
    const send = (ready: FetchBody | undefined): Effect.Effect<HttpResponse, unknown> =>
      client.send(request.method, target, { ...options, maxRedirects, headers, body: ready } as FullOptions<
        unknown,
        never
      >)
    if (!(body instanceof Promise)) return send(body)
    return Effect.flatMap(Effect.tryPromise({ try: () => body, catch: (cause) => cause }), send)
  }

  return async (input: Input, init?: RequestInit): Promise<Response> => {
    // These need no connection.
    if (/^\s*(data|blob):/i.test((input as Request)?.url ?? String(input))) return runtimeFetch(input, init)
    const asked = readRequest(input, init, client.settings.baseUrl !== undefined)
    const { request, body } = asked
    try {
      request.signal.throwIfAborted()
      return await finish(await awaitHead(client, request.signal, sendOf(asked)), asked)
    } catch (error) {
      // A body that was never begun is let go of here.
      if (body instanceof Promise) body.catch(() => {})
      else if (body instanceof ReadableStream && !body.locked) body.cancel(error).catch(() => {})
      throw error
    }
  }
}
