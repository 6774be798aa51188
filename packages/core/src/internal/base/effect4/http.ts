/**
 * The modules of effect/http. effect3/http.ts has the same exports, and says what they are for.
 *
 * They are unstable, and an export that goes missing must break only the adapter that calls it. So they are imported as
 * namespaces, and nothing in them is used while this file loads.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Fiber } from "effect/Fiber"
import * as Headers from "effect/http/Headers"
import * as HttpClient from "effect/http/HttpClient"
import * as Errors from "effect/http/HttpClientError"
import type { HttpClientRequest } from "effect/http/HttpClientRequest"
import * as Requests from "effect/http/HttpClientRequest"
import * as HttpClientResponse from "effect/http/HttpClientResponse"
import * as IncomingMessage from "effect/http/HttpIncomingMessage"
import * as UrlParams from "effect/http/UrlParams"
import * as Inspectable from "effect/Inspectable"
import { pipeArguments } from "effect/Pipeable"
import * as Predicate from "effect/Predicate"
import type { Scope } from "effect/Scope"
import { ParentSpan } from "effect/Tracer"
import type { Duplex, HttpFailure, Tracing, UrlSecrets } from "../portable.js"
import { type Socket, toSocket } from "./socket.js"

export * as Cookies from "effect/http/Cookies"
export type { HttpBody } from "effect/http/HttpBody"
export type { HttpClientError as RequestError, HttpClientError as ResponseError } from "effect/http/HttpClientError"
export type { HttpClientRequest } from "effect/http/HttpClientRequest"
export type { HttpClientResponse } from "effect/http/HttpClientResponse"
export { redact } from "effect/Redactable"
export type { Json } from "effect/Schema"
export { Headers, HttpClient, UrlParams }

export const RESPONSE_ID: string = "effect/http/HttpClientResponse"

export const WRONG_LENGTH: string = "the body does not match its content-length"

export abstract class ResponseBase extends Inspectable.Class {
  readonly [IncomingMessage.TypeId]: typeof IncomingMessage.TypeId = IncomingMessage.TypeId
  readonly [HttpClientResponse.TypeId]: typeof HttpClientResponse.TypeId = HttpClientResponse.TypeId

  /** Opens the connection, if the server has switched protocols on it. */
  protected abstract readonly takeOver: Effect.Effect<Duplex, unknown, Scope> | undefined

  get upgrade(): Effect.Effect<Socket, Errors.HttpClientError> {
    if (this.takeOver !== undefined) return toSocket(this.takeOver)
    const response = this as unknown as HttpClientResponse.HttpClientResponse
    const { request, status } = response
    const reason =
      status === 101
        ? new Errors.TransportError({
            request,
            description: "this 101 was made by a middleware, and has no connection"
          })
        : new Errors.StatusCodeError({ request, response, description: "the server did not switch protocols" })
    return Effect.fail(new Errors.HttpClientError({ reason }))
  }

  pipe() {
    // biome-ignore lint/complexity/noArguments: this is what Effect's helper takes
    return pipeArguments(this, arguments)
  }
}

export const upgradeOf = ({ headers }: HttpClientRequest): string | undefined => headers.upgrade

export const withUrl = (request: HttpClientRequest, url: string): HttpClientRequest => Requests.setUrl(request, url)

export const transportError = (
  request: HttpClientRequest,
  cause: unknown,
  description?: string
): Errors.HttpClientError =>
  new Errors.HttpClientError({
    reason: new Errors.TransportError({ request, cause, ...(description && { description }) })
  })

export const decodeError = (response: HttpClientResponse.HttpClientResponse, cause: unknown): Errors.HttpClientError =>
  new Errors.HttpClientError({ reason: new Errors.DecodeError({ request: response.request, response, cause }) })

// Event streams ask this of our own errors too, so it goes by the tag.
export const httpFailureOf = (error: unknown): HttpFailure | undefined => {
  if (!Predicate.isTagged(error, "HttpClientError")) return undefined
  const { reason } = error as Partial<Errors.HttpClientError>
  if (!Predicate.isObject(reason)) return undefined
  return reason._tag === "StatusCodeError"
    ? { response: reason.response }
    : { cause: reason.cause, invalidUrl: reason._tag === "InvalidUrlError" }
}

export const redactedNamesOf = (fiber: Fiber<unknown, unknown>): ReadonlyArray<string | RegExp> =>
  fiber.getRef(Headers.CurrentRedactedNames)

export const tracingOf = (request: HttpClientRequest, fiber: Fiber<unknown, unknown>): Tracing => {
  if (fiber.getRef(HttpClient.TracerDisabledWhen)(request)) return "off"
  return fiber.getRef(HttpClient.TracerPropagationEnabled) ? "on" : "local"
}

const pathIn = (url: string): string => url.replace(/^[a-z][a-z\d+.-]*:\/\/[^/?#]*|[?#].*/gis, "")

// HttpApiClient hides Redacted path parameters, and only an error tells which they are.
export const redactedPathOf = (
  request: HttpClientRequest,
  response?: HttpClientResponse.HttpClientResponse
): string | undefined => {
  const reason = response ? new Errors.DecodeError({ request, response }) : new Errors.TransportError({ request })
  const shown = pathIn(reason.methodAndUrl.slice(request.method.length + 1))
  return shown === pathIn(request.url) ? undefined : shown
}

const findSecrets = (request: HttpClientRequest, url: URL, context: Context.Context<never>): UrlSecrets => {
  const shown = Effect.runSyncWith(context)(Effect.sync(() => redactedPathOf(request)))
  const names = Context.get(context, UrlParams.CurrentRedactedNames)
  const marked = request.urlParams.params.filter(([, value]) => typeof value !== "string").map(([name]) => name)
  return {
    values: [...url.searchParams].filter(([name]) => marked.includes(name) || UrlParams.isRedactedName(name, names)),
    path: shown === undefined ? undefined : { sent: url.pathname, shown }
  }
}

export const secretsOf = (
  request: HttpClientRequest,
  url: URL,
  fiber: Fiber<unknown, unknown>
): (() => UrlSecrets) | undefined => {
  // The request's span ends with the response in it, which must stay free to be collected.
  const context = Context.omit(ParentSpan)(fiber.context)
  let found: UrlSecrets | undefined
  return () => (found ??= findSecrets(request, url, context))
}

const settingKeys = (): ReadonlyArray<string> =>
  [
    HttpClient.SpanNameGenerator,
    HttpClient.TracerDisabledWhen,
    HttpClient.TracerHeaderFilter,
    HttpClient.TracerPropagationEnabled,
    Headers.CurrentRedactedNames,
    UrlParams.CurrentRedactedNames
  ].map(({ key }) => key)

export const withLayerSettings = (
  client: HttpClient.HttpClient,
  context: Context.Context<never>
): HttpClient.HttpClient => {
  const keys = settingKeys()
  const given = new Map([...context.mapUnsafe].filter(([key]) => keys.includes(key)))
  if (given.size === 0) return client
  const settings = Context.makeUnsafe<never>(given)
  return HttpClient.transformResponse(
    client,
    Effect.updateContext((own: Context.Context<never>) => Context.merge(settings, own))
  )
}
