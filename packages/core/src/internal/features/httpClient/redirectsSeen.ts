/**
 * With `maxRedirects: 0`, an app may follow redirects by `HttpClient.followRedirects`. Each hop then comes as a new
 * request, which would get the pool's credentials. It is known by its fiber, and by the location that the fiber was given.
 */

import type { HttpResponse } from "../../client/response/response.js"
import { locationOf, resolveLocation } from "../../client/steps/redirects.js"

export class RedirectsSeen {
  private readonly latest = new WeakMap<object, { readonly from: string; readonly to: string | undefined }>()

  /** `from` is the URL that the app named, before any redirect. */
  note(fiber: object, from: string, response: HttpResponse): HttpResponse {
    const location = locationOf(response)
    if (location !== undefined) this.latest.set(fiber, { from, to: resolveLocation(location, response.url)?.href })
    return response
  }

  /** The URL that the app named, if this request follows a redirect. */
  take(fiber: object, url: URL): string | undefined {
    const seen = this.latest.get(fiber)
    if (seen === undefined) return undefined
    this.latest.delete(fiber)
    return seen.to?.split(/[?#]/, 1)[0] === url.href.split(/[?#]/, 1)[0] ? seen.from : undefined
  }
}
