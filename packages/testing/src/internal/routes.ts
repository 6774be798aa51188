/** Finds the handler of a request, and runs it. */

import { withoutQuery } from "@effect-gun/core/mock"
import { isPromise } from "@effect-gun/core/protocol"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { Channel } from "./channel.js"
import { asHandler } from "./explore/holds.js"
import type { Head, Request } from "./request.js"
import { type Response, sendResponse } from "./response.js"

/** The answer to a request: canned, or computed. */
export type Handler = Response | ((request: Request) => Response | Effect.Effect<Response, unknown>)

/**
 * One handler for every request, or handlers by `"METHOD /path"` or `"/path"`. A segment such as `:id` matches any one
 * segment. The most specific route wins, whatever their order.
 */
export type Routes =
  Readonly<Record<string, Handler>> | ((request: Request) => Response | Effect.Effect<Response, unknown>)

const starts = new WeakMap<Routes, () => Routes>()

/** Routes that remember what they have answered. Each server that is given them starts afresh. */
export const withState = (start: () => Routes): Routes => {
  const routes = start()
  starts.set(routes, start)
  return routes
}

export const forOneServer = (routes: Routes): Routes => starts.get(routes)?.() ?? routes

export interface Match {
  /** The route's key. Routes that are one function have none. */
  readonly name?: string
  readonly handler: Handler
  readonly params: Request["params"]
}

export const decode = (segment: string): string => {
  try {
    return decodeURIComponent(segment)
  } catch {
    return segment
  }
}

const isParam = (segment: string): boolean => /^:\w+$/.test(segment)

/** `rank` sorts a literal before a parameter, from the left, and then a route with a method before one without. */
const matchPattern = (key: string, method: string, segments: ReadonlyArray<string>) => {
  const [, wanted, pattern] = /^(?:([^\s/]+) )?(.*)$/s.exec(key) as RegExpExecArray
  const parts = pattern.split("/")
  const fits = (part: string, at: number): boolean =>
    isParam(part) ? segments[at] !== "" : decode(part) === segments[at]
  if ((wanted ?? method) !== method || parts.length !== segments.length || !parts.every(fits)) return undefined
  const params = parts.flatMap((part, at) => (isParam(part) ? [[part.slice(1), segments[at]] as const] : []))
  const rank = [...parts.map(isParam), wanted === undefined].map(Number).join("")
  return { name: key, params: Object.fromEntries(params), rank }
}

/** One spelling for all the ways to encode a key that has a query. */
const spellingOf = (key: string): string => {
  const bare = withoutQuery(key)
  return JSON.stringify([bare.split("/").map(decode), [...new URLSearchParams(key.slice(bare.length))]])
}

/** The key that spells out this target, and its query if it has one. */
const keyFor = (routes: Readonly<Record<string, Handler>>, target: string): string | undefined => {
  if (routes[target] !== undefined) return target
  if (!target.includes("?")) return undefined
  const wanted = spellingOf(target)
  return Object.keys(routes).find((key) => key.includes("?") && routes[key] !== undefined && spellingOf(key) === wanted)
}

export const findRoute = (routes: Routes, { method, path }: Head): Match | undefined => {
  if (typeof routes === "function") return { handler: routes, params: {} }
  const bare = withoutQuery(path)
  const exact = [`${method} ${path}`, path, `${method} ${bare}`, bare]
    .map((target) => keyFor(routes, target))
    .find((key) => key !== undefined)
  if (exact !== undefined && !exact.includes("/:")) return { name: exact, handler: routes[exact], params: {} }
  const segments = bare.split("/").map(decode)
  const [best = exact === undefined ? undefined : { name: exact, params: {} }] = Object.keys(routes)
    .flatMap((key) => (routes[key] === undefined ? [] : (matchPattern(key, method, segments) ?? [])))
    .sort((one, other) => one.rank.localeCompare(other.rank))
  return best && { name: best.name, handler: routes[best.name], params: best.params }
}

/** What a handler's Effect can learn of the exchange that it answers. */
export interface Exchange {
  /** Waits until the client no longer wants the response. */
  readonly abandoned: Effect.Effect<void>
  /** `release` is called once the exchange is over, whether or not the response was sent. */
  onEnd(release: () => void): void
}

export const CurrentExchange = Compat.key<Exchange>("effect-gun/testing/Exchange")

/** Runs a handler, and sends its response. */
export const runRoute = (handler: Handler, request: Request, channel: Channel): Effect.Effect<void, unknown> =>
  Effect.suspend(() => {
    const answer = typeof handler === "function" ? handler(request) : handler
    if (isPromise(answer)) throw new Error("MockSocket: a route cannot be async: give an Effect instead")
    if (!Effect.isEffect(answer)) return sendResponse(channel, answer as Response, request)
    const releases: Array<() => void> = []
    const exchange: Exchange = { abandoned: channel.abandoned, onEnd: (release) => void releases.push(release) }
    const handled = Effect.provideService(answer as Effect.Effect<Response, unknown>, CurrentExchange, exchange)
    const sent = Effect.flatMap(asHandler(handled), (response) => sendResponse(channel, response, request))
    return Compat.onEnd(sent, () => {
      for (const release of releases) release()
    })
  })
