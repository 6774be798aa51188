import type * as Headers from "@effect/platform/Headers"
import * as HttpClient from "@effect/platform/HttpClient"
import { RequestError } from "@effect/platform/HttpClientError"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import type { ConnectionError } from "../../Errors.js"
import type * as Pool from "../../Pool.js"
import { Zlib } from "../../Zlib.js"
import type { Call } from "../call.js"
import type { Connector } from "../contract.js"
import { openPool } from "../pool/pool.js"
import { isStream } from "../requester.js"
import { CallResponse } from "../response.js"
import { type Content, contentOf } from "./httpBody.js"
import { ClientResponse } from "./httpResponse.js"

const PATIENCE = 300_000

// `fetch` sends both of these, and some servers refuse a request without them.
const DEFAULT_HEADERS = { accept: "*/*", "user-agent": "effect-gun" }

const headersFor = (given: Headers.Headers, { body, type }: Content): Record<string, string | undefined> => {
  const headers: Record<string, string | undefined> = { ...DEFAULT_HEADERS, ...given }
  if (type !== undefined) headers["content-type"] ??= type
  // A whole body's length is counted afresh, as the header can outlive the body that it was set for.
  if (!isStream(body)) headers["content-length"] = undefined
  return headers
}

/** The platform aborts the signal when a response is collected unread, so the listener must not hold the response. */
const cancelOnAbort = (signal: AbortSignal, call: Call): void => {
  if (signal.aborted) call.cancel()
  else signal.addEventListener("abort", () => call.cancel(), { once: true })
}

export const makeHttpClient = (
  options: Pool.Options | undefined
): Effect.Effect<HttpClient.HttpClient, ConnectionError, Connector | Scope.Scope> =>
  Effect.gen(function* () {
    const { send } = yield* openPool({
      ...options,
      timeout: options?.timeout ?? PATIENCE,
      streamTimeout: options?.streamTimeout ?? PATIENCE,
      decompress: options?.decompress ?? Option.isSome(yield* Effect.serviceOption(Zlib))
    })
    return HttpClient.make((request, url, signal) => {
      const content = contentOf(request.body)
      const sendContent = (ready: Content): ReturnType<typeof send<unknown, never>> =>
        send(request.method, url.href, { headers: headersFor(request.headers, ready), body: ready.body })
      return Effect.matchEffect(
        Effect.isEffect(content) ? Effect.flatMap(content, sendContent) : sendContent(content),
        {
          onFailure: (cause) => Effect.fail(new RequestError({ request, reason: "Transport", cause })),
          onSuccess: (response) => {
            const call = CallResponse.callOf(response)
            if (!call.inbox.complete) cancelOnAbort(signal, call)
            return Effect.succeed(new ClientResponse(request, response))
          }
        }
      )
    })
  })
