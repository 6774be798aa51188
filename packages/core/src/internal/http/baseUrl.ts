import { Invalid } from "../base/errors.js"
import * as Read from "../base/options.js"
import { parseUrl } from "./origin.js"
import { withQuery } from "./params.js"

const ABSOLUTE = /^[a-z][a-z0-9+.-]*:\/\//i
const CLIMBS = /^([^?#]*[/\\])?(\.|%2e){2}([/\\?#]|$)/i

const normalised = (pair: string): string => new URLSearchParams(pair).toString()

/** The start of a pool's relative targets. They are appended as text, so none can name another origin. */
export class BaseUrl {
  readonly #origin: string
  readonly #whole: string
  readonly #query: string
  /** `#whole` without its user and password. */
  readonly #bare: string

  constructor(url: URL) {
    this.#origin = url.origin
    this.#query = url.search.slice(1)
    url.search = url.hash = ""
    this.#whole = url.href
    this.#bare = url.origin + url.pathname
  }

  static isRelative(target: unknown): target is string {
    return typeof target === "string" && (target[0] === "/" || !ABSOLUTE.test(target))
  }

  /** Throws `Invalid`. No escape makes text of a `..` segment, which a server would resolve to outside the base path. */
  static check(target: unknown): void {
    if (BaseUrl.isRelative(target) && CLIMBS.test(target))
      throw new Invalid('a path under baseUrl cannot hold a ".." segment')
  }

  join(path: string): string {
    const whole = this.#whole
    if (path === "" || path[0] === "?" || path[0] === "#") return this.#withQuery(whole + path)
    const stem = whole.endsWith("/") ? whole : `${whole}/`
    return this.#withQuery(stem + (path[0] === "/" ? path.slice(1) : path))
  }

  /** Without the user, the password and the query. */
  withoutCredentials(): BaseUrl {
    return new BaseUrl(new URL(this.#bare))
  }

  /** Gives them back to a URL that is under the base. */
  withCredentials(url: string): string {
    const bare = this.#bare
    if ((this.#query === "" && this.#whole === bare) || !url.startsWith(bare)) return url
    const rest = url.slice(bare.length)
    return bare.endsWith("/") || /^([/?#]|$)/.test(rest) ? this.#withQuery(this.#whole + rest) : url
  }

  /** A next-page link is made from the last request, so it has our parameters already, perhaps escaped in another way. */
  #withQuery(url: string): string {
    const own = this.#query === "" ? undefined : /^[^?#]*\?([^#]+)/.exec(url)?.[1]
    if (own === undefined) return withQuery(url, this.#query)
    const present = new Set(own.split("&").map(normalised))
    const missing = this.#query.split("&").filter((pair) => !present.has(normalised(pair)))
    return withQuery(url, missing.join("&"))
  }

  /** Whether a target leads to its origin. */
  holds(target: unknown): boolean {
    if (BaseUrl.isRelative(target)) return true
    // URL drops tabs and line breaks that the pool does not, so a target with any is not vouched for.
    const text = String(target)
    return !/[\t\r\n]/.test(text) && URL.canParse(text) && new URL(text).origin === this.#origin
  }
}

export const readBaseUrl: Read.Reader<BaseUrl | undefined> = (value, name) => {
  if (value === undefined) return undefined
  const url = parseUrl(value as string | URL, `the option ${name}`)
  return /^https?:$/.test(url.protocol) ? new BaseUrl(url) : Read.invalid(name, "an http:// or https:// URL")
}
