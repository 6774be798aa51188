/** The HTTP modules of @effect/platform. effect4/http.ts has the same exports. */
import * as Headers from "@effect/platform/Headers"
import * as HttpClient from "@effect/platform/HttpClient"
import { isHttpClientError, RequestError, ResponseError } from "@effect/platform/HttpClientError"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as IncomingMessage from "@effect/platform/HttpIncomingMessage"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { RuntimeFiber } from "effect/Fiber"
import * as Inspectable from "effect/Inspectable"
import type { HttpFailure, Tracing, UrlSecrets } from "../portable.js"

export * as Cookies from "@effect/platform/Cookies"
export type { HttpBody } from "@effect/platform/HttpBody"
export type { RequestError, ResponseError } from "@effect/platform/HttpClientError"
export type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
export { setUrl as withUrl } from "@effect/platform/HttpClientRequest"
export type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
export * as UrlParams from "@effect/platform/UrlParams"
export { redact } from "effect/Inspectable"
export { Headers, HttpClient }

export type Json = unknown

export const RESPONSE_ID: string = "@effect/platform/HttpClientResponse"

export const WRONG_LENGTH: string =
  "the body does not match its content-length. bodyFile declares the size of the whole file: for a range, set that header after it"

/** The members of a response that only this version has. */
export abstract class ResponseBase extends Inspectable.Class {
  readonly [IncomingMessage.TypeId]: IncomingMessage.TypeId = IncomingMessage.TypeId
  readonly [HttpClientResponse.TypeId]: HttpClientResponse.TypeId = HttpClientResponse.TypeId
}

/** The protocols that a request asks to switch to. This version's responses cannot hand a connection over. */
export const upgradeOf = (_request: HttpClientRequest): string | undefined => undefined

export const transportError = (request: HttpClientRequest, cause: unknown, description?: string): RequestError =>
  new RequestError({ request, reason: "Transport", cause, ...(description && { description }) })

export const decodeError = (response: HttpClientResponse.HttpClientResponse, cause: unknown): ResponseError =>
  new ResponseError({ request: response.request, response, reason: "Decode", cause })

/** Undefined unless it is an `HttpClientError`. */
export const httpFailureOf = (error: unknown): HttpFailure | undefined => {
  if (!isHttpClientError(error)) return undefined
  return error.reason === "StatusCode"
    ? { response: error.response }
    : { cause: error.cause, invalidUrl: error.reason === "InvalidUrl" }
}

/** The names of the headers that the platform hides, for the fiber that sends a request. */
export const redactedNamesOf = (fiber: RuntimeFiber<unknown, unknown>): ReadonlyArray<string | RegExp> =>
  fiber.getFiberRef(Headers.currentRedactedNames)

/** Whether the platform's settings let a request have spans, and trace headers. */
export const tracingOf = (request: HttpClientRequest, fiber: RuntimeFiber<unknown, unknown>): Tracing => {
  if (fiber.getFiberRef(HttpClient.currentTracerDisabledWhen)(request)) return "off"
  return fiber.getFiberRef(HttpClient.currentTracerPropagation) ? "on" : "local"
}

/** The path as the platform's errors show it, if they hide any of it. Without a response, call it on the request's fiber. */
export const redactedPathOf = (
  _request: HttpClientRequest,
  _response?: HttpClientResponse.HttpClientResponse
): string | undefined => undefined

/** Gives the function that finds them, at any later time. This version hides nothing of a URL. */
export const secretsOf = (
  _request: HttpClientRequest,
  _url: URL,
  _fiber: RuntimeFiber<unknown, unknown>
): (() => UrlSecrets) | undefined => undefined

/** The platform's settings may be provided to the Layer. Its own Layers merge whole contexts for that, on every request. */
export const withLayerSettings = (
  client: HttpClient.HttpClient,
  context: Context.Context<never>
): HttpClient.HttpClient => {
  const { SpanNameGenerator } = HttpClient
  if (!context.unsafeMap.has(SpanNameGenerator.key)) return client
  const settings = Context.make(SpanNameGenerator, Context.get(context, SpanNameGenerator))
  return HttpClient.transformResponse(
    client,
    Effect.mapInputContext((own: Context.Context<never>) => Context.merge(settings, own))
  )
}
