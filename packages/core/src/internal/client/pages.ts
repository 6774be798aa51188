/** `pool.pages`: one request for each pull, each to where the page before it leads. */

import * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { Response } from "../../Exchange.js"
import { Invalid, invalidRequest, mayHaveRun } from "../base/errors.js"
import { type Pairs, pairsOf } from "../http/headerPairs.js"
import { nextLinkIn } from "../http/links.js"
import { encodeQuery, withQuery } from "../http/params.js"
import { SECRETS, secretsAfter } from "../http/secrets.js"
import { fillPath, pathOf } from "../http/template.js"
import { type Client, type Entrance, type FullOptions, lasting } from "./client.js"
import type { PoolOptions } from "./poolOptions.js"
import { haveOneOrigin, locate } from "./request/request.js"
import { whileArriving } from "./response/arrival.js"
import { reject, statusDetail } from "./response/rejection.js"
import { type HttpResponse, sourceOf } from "./response/response.js"
import { inheritUser, resolveLocation } from "./steps/redirects.js"
import type { Sent } from "./steps/step.js"

type PagesOptions = FullOptions & {
  readonly next?: ((page: Response) => Effect.Effect<unknown, unknown, unknown>) | undefined
}

/** The most of a page that is let in for a reader who may come later. */
const MOST_UNREAD = 16 * 1024 * 1024

const isUnread = (page: HttpResponse): boolean => {
  const { isArriving, body } = sourceOf(page)
  return isArriving && !body.isBuffered && !body.isStreamed
}

const release = (page: HttpResponse | undefined): void => {
  if (page !== undefined && isUnread(page)) sourceOf(page).cancel()
}

/**
 * Frees the connection of a page that the Stream has gone past. A Stream that is buffered, collected or read concurrently
 * goes past a page before its reader begins, so the body is let in if that is quick, and only otherwise cancelled.
 */
const passBy = (page: HttpResponse): Effect.Effect<void> => {
  if (!isUnread(page)) return Effect.void
  const { body, changed } = sourceOf(page)
  body.buffer("trailers")
  const settled = changed.until(() => (isUnread(page) && body.size <= MOST_UNREAD ? undefined : Effect.void))
  return Effect.map(
    whileArriving(settled, () => body.size),
    () => release(page)
  )
}

/** A query alone, such as `?cursor=2`, keeps the listing's other parameters, or a filter would be lost in silence. */
const withKeptParams = (query: string, kept: string): string => {
  const given = new URLSearchParams(query)
  const isKept = (pair: string): boolean => [...new URLSearchParams(pair).keys()].some((name) => !given.has(name))
  return withQuery(query, kept.slice(1).split("&").filter(isKept).join("&"))
}

const refuse = (page: HttpResponse, why: string): Sent<never> =>
  Effect.fail(sourceOf(page).streamError("Redirect", `the link to the next page ${why}`))

const CIRCLE = "leads back to an earlier one"

/** One run of the Stream. */
class Walk {
  page: HttpResponse | undefined = undefined
  private secrets: FullOptions[typeof SECRETS] = undefined
  /** The query with which the listing came to its present origin. An earlier origin's may hold a credential. */
  private kept = { origin: "", search: "" }
  /** The URLs that have answered. A circle that goes through a redirect shows only in its answer. */
  private readonly seen = new Set<string>()
  private leftOrigin = false
  private headers: Pairs | undefined = undefined

  constructor(
    private readonly client: Client,
    private readonly pool: PoolOptions,
    private readonly target: unknown,
    private readonly options: PagesOptions,
    private readonly entrance: Entrance
  ) {}

  pull(): Sent<Array<HttpResponse> | undefined> {
    const { page } = this
    if (page === undefined) return this.begin()
    return Effect.flatMap(this.linkOf(page), (link) =>
      Effect.flatMap(passBy(page), () => (link === undefined ? Effect.succeed(undefined) : this.follow(page, link)))
    )
  }

  private begin(): Sent<Array<HttpResponse>> {
    const { headers, next, query } = this.options
    try {
      if (next !== undefined && typeof next !== "function") throw new Invalid("the option next must be a function")
      this.headers = headers === undefined ? undefined : pairsOf(headers)
    } catch (error) {
      return Effect.fail(invalidRequest(undefined, error))
    }
    return this.get(
      this.target,
      { ...this.options, headers: this.headers, query: lasting(query) } as FullOptions,
      this.entrance
    )
  }

  private linkOf(page: HttpResponse): Sent<string | undefined> {
    const { next } = this.options
    if (next === undefined) {
      const link = nextLinkIn(page.headers.get("link") ?? "")
      return link === null ? refuse(page, "cannot be read from the link header") : Effect.succeed(link)
    }
    return Effect.flatMap(next(page) as Sent<unknown>, (given) => {
      const link = locate(undefined, given ?? undefined)
      if (link === undefined) return Effect.succeed(undefined)
      if (typeof link !== "string") return refuse(page, "must be a string or a URL")
      // A header holds bytes, but this is text.
      const escaped = link.replace(/[\x80-\xff]/g, encodeURIComponent)
      return Effect.succeed(link[0] === "?" ? withKeptParams(escaped, this.kept.search) : escaped)
    })
  }

  private follow(page: HttpResponse, link: string): Sent<Array<HttpResponse>> {
    const { baseUrl, trustedOrigins } = this.pool
    const to = resolveLocation(link, page.url)
    if (to === undefined) return refuse(page, "is not an HTTP URL")
    to.hash = ""
    if (this.seen.has(to.href)) return refuse(page, CIRCLE)

    const { params } = this.options
    const asked = locate(baseUrl, this.target)
    const stays = haveOneOrigin(to.href, asked)
    this.leftOrigin ||= !haveOneOrigin(page.url, asked) && !trustedOrigins?.has(new URL(page.url).origin)
    const { leftOrigin } = this
    const url = new URL(baseUrl === undefined || leftOrigin ? to : baseUrl.withCredentials(to.href))
    if (stays && !leftOrigin) inheritUser(url, new URL(asked))
    const filled = params && locate(baseUrl, fillPath(locate(undefined, this.target), params))
    const template = filled && stays && to.pathname === pathOf(filled) ? asked : undefined
    const options: FullOptions = {
      ...this.options,
      params: undefined,
      query: undefined,
      headers: this.headers?.filter(([name]) => stays || name !== "host") as FullOptions["headers"],
      redirectedFrom: asked,
      link: { leftOrigin, template },
      [SECRETS]: this.secrets
    }
    // Running the Stream again would give the earlier pages twice.
    return Effect.mapError(this.get(url, options, {}), mayHaveRun)
  }

  private get(target: unknown, options: FullOptions, entrance: Entrance): Sent<Array<HttpResponse>> {
    const sent = this.client.send("GET", target, options, entrance) as Sent
    const asked = (): string => withQuery(locate(this.pool.baseUrl, target), encodeQuery(options.query ?? [], []))
    return Effect.uninterruptibleMask((restore) =>
      Effect.flatMap(restore(sent), (page) => restore(this.accept(page, asked)))
    )
  }

  private accept(page: HttpResponse, asked: () => string): Sent<Array<HttpResponse>> {
    if (this.page === undefined) this.secrets = secretsAfter(sourceOf(page).request)
    this.page = page
    if (!page.ok) return reject(page, statusDetail(page))
    const { href, origin, search } = new URL(page.url)
    // A page's URL also has what middleware added, such as a signature, and that will be added again.
    if (origin !== this.kept.origin)
      this.kept = { origin, search: page.redirected ? search : new URL(asked(), href).search }
    if (this.seen.has(href)) return refuse(page, CIRCLE)
    this.seen.add(href)
    return Effect.succeed([page])
  }
}

export const pagesOf = (
  client: Client,
  pool: PoolOptions,
  target: unknown,
  options: PagesOptions,
  entrance: Entrance
): Stream.Stream<Response, unknown> =>
  Compat.streamFromPull(() => {
    const walk = new Walk(client, pool, target, options, entrance)
    return { pull: Effect.suspend(() => walk.pull()), release: () => release(walk.page) }
  })
