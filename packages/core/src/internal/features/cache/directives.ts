/** Reads Cache-Control (RFC 9111 §5.2). Times are in milliseconds. */
import { listOf } from "../../http/fields.js"

// Some servers put a semicolon or only a space between directives. A quoted argument may hold anything.
const DIRECTIVE = /([^\s,;="]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,;]*)))?/g

/** A larger number of seconds means this many (RFC 9111 §1.2.2). */
const MOST_SECONDS = 2 ** 31

export const parseSeconds = (text: string | undefined): number | undefined =>
  text !== undefined && /^\d+$/.test(text) ? Math.min(Number(text), MOST_SECONDS) * 1000 : undefined

/** An argument that is not a number allows no time, and of two arguments the stricter holds (RFC 9111 §4.2.1). */
const least = (before: number | undefined, argument: string | undefined): number =>
  Math.min(before ?? Number.POSITIVE_INFINITY, parseSeconds(argument) ?? 0)

export class Directives {
  readonly maxAge: number | undefined = undefined
  readonly sharedMaxAge: number | undefined = undefined
  readonly maxStale: number | undefined = undefined
  readonly minFresh: number = 0
  readonly staleWhileRevalidate: number | undefined = undefined
  readonly staleIfError: number | undefined = undefined
  readonly noCache: boolean = false
  readonly private: boolean = false
  /** The fields that `no-cache="..."` and `private="..."` name. These forms say nothing of the rest of a response. */
  readonly noCacheFields: ReadonlyArray<string> = []
  readonly privateFields: ReadonlyArray<string> = []
  readonly noStore: boolean
  readonly public: boolean
  readonly immutable: boolean
  readonly mustRevalidate: boolean
  readonly proxyRevalidate: boolean
  readonly mustUnderstand: boolean
  readonly onlyIfCached: boolean

  constructor(text: string) {
    const names = new Set<string>()
    for (const [, given, quoted, bare] of text.matchAll(DIRECTIVE)) {
      const name = given.toLowerCase()
      const argument = quoted ?? bare
      names.add(name)
      if (name === "max-age") this.maxAge = least(this.maxAge, argument)
      else if (name === "s-maxage") this.sharedMaxAge = least(this.sharedMaxAge, argument)
      else if (name === "stale-while-revalidate") this.staleWhileRevalidate = least(this.staleWhileRevalidate, argument)
      else if (name === "stale-if-error") this.staleIfError = least(this.staleIfError, argument)
      else if (name === "min-fresh") this.minFresh = Math.max(this.minFresh, parseSeconds(argument) ?? 0)
      else if (name === "max-stale")
        this.maxStale = argument ? least(this.maxStale, argument) : Number.POSITIVE_INFINITY
      else if (name === "no-cache" && quoted) this.noCacheFields = [...this.noCacheFields, ...listOf(quoted)]
      else if (name === "private" && quoted) this.privateFields = [...this.privateFields, ...listOf(quoted)]
      else if (name === "no-cache") this.noCache = true
      else if (name === "private") this.private = true
    }
    this.noStore = names.has("no-store")
    this.public = names.has("public")
    this.immutable = names.has("immutable")
    this.mustRevalidate = names.has("must-revalidate")
    this.proxyRevalidate = names.has("proxy-revalidate")
    this.mustUnderstand = names.has("must-understand")
    this.onlyIfCached = names.has("only-if-cached")
  }
}

const MOST_REMEMBERED = 64

/** A server has few ways to spell a field such as this, so each is read once, and entries share the result. */
export const remembering = <A>(parse: (text: string) => A): ((text: string) => A) => {
  let known: Map<string, A> | undefined
  return (text) => {
    let value = known?.get(text)
    if (value !== undefined) return value
    if (known === undefined || known.size === MOST_REMEMBERED) known = new Map()
    value = parse(text)
    known.set(text, value)
    return value
  }
}

export const parseDirectives = /* @__PURE__ */ remembering((text) => new Directives(text))
