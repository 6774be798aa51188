/**
 * Replaces credentials in one exchange. Text is changed in place and never parsed and written again, so all else in it
 * stays as it was, and a body that was cut short is dealt with like any other.
 */
import { type Secrets, SHORTEST_REDACTED, secretSegments } from "@effect-gun/core/mock"
import { type Fields, isCredential, REDACTED } from "@effect-gun/core/protocol"
import * as Redacted from "effect/Redacted"
import { decode } from "../routes.js"
import type { Pair } from "./har.js"
import type { Settings } from "./options.js"

const IN_URL = encodeURIComponent(REDACTED)

/** These say something about a credential, as `token_type` does, and a client may need them to go on. */
const DESCRIBES =
  /(^|[-_])(type|at|in|ur[il]|endpoint|methods?|supported|scopes?|status|expires|expiry|expiration)$|^(www|proxy)-authenticate$|^access-control-/i

/** Under such a name, a number is a secret too. Under others it is a count, as in `prompt_tokens`. */
const NUMERIC = /pass|pwd|otp|secret/i
/** Under such a name, all of an object is secret. A `session` has much else in it. */
const WHOLLY = /pass|secret|credential|token|cookie/i

/** An OAuth `code` is known from a country's by the parameters beside it. */
const OAUTH = /(^|[?&#])(state|grant_type)=/
const OAUTH_JSON = /"grant_type"\s*:/

const JWT = /\beyJ[\w-]{8,}\.[\w-]+\.[\w-]*/g
const SCHEME = /^(bearer|basic) +(?=\S+$)/i
const USER_INFO = /(\/\\?\/)[^/?#\s]*@/g
/** In JSON and HTML, "&" and "/" may be escaped. */
const PARAMETER = /(^|[?#]|&(?:amp;)?|\\u0026)([\w.%[\]-]+)=(.*?)(?=[&#\s"<>]|\\(?!\/)|$)/g
/** A URL of any scheme, from its "//", or the query of a relative one. */
const LINK = /(?:(?<=\w:)\\?\/\\?\/|\?)[^\s"'<>]+/g
/** For text whose escapes have been masked. A repeated group would overflow the stack on a long string. */
const JSON_TOKEN = /"([^"\n]*)(?:"(\s*:)?)?|[[\]{}]|-?\d[\d.eE+-]*/g

/** A credential is also looked for in the rest of its exchange, unless it is so short that it could be any word. */
const SHORTEST_SECRET = 8
const SHORTEST_PARAMETER = 16

const decodeParameter = (text: string): string => decode(text.replaceAll("+", " "))

const isAmong = (patterns: Settings["keep"], name: string): boolean =>
  patterns.some((it) => (typeof it === "string" ? it.toLowerCase() === name.toLowerCase() : name.search(it) !== -1))

export class Redactor {
  private readonly values: Array<string | RegExp> = []

  private segments: ReadonlyArray<string> = []

  constructor(private settings: Settings) {
    for (const value of settings.redactValues) {
      if (value instanceof RegExp) this.values.push(new RegExp(value, `${value.flags.replace(/[gy]/g, "")}g`))
      else this.learn(typeof value === "string" ? value : Redacted.value(value), 1)
    }
  }

  /** Notes the credentials of a request, which a server may send back under any name. */
  learnFrom(url: URL, fields: Fields): void {
    this.learn(decode(url.password), SHORTEST_SECRET)
    for (const [name, value] of url.searchParams) if (this.hides(name)) this.learn(value, SHORTEST_PARAMETER)
    this.learnFromFields(fields)
  }

  /** Notes what a request was given as Redacted. A value that is too short to look for is hidden by its name. */
  learnFromRedacted(secrets: Secrets): void {
    this.segments = secretSegments(secrets)
    for (const text of [...secrets.values.map((value) => value[1]), ...this.segments])
      this.learn(text, SHORTEST_REDACTED)
    const names = secrets.values.filter(([, text]) => text.length < SHORTEST_REDACTED).map(([name]) => name)
    this.settings = { ...this.settings, redact: [...this.settings.redact, ...names] }
  }

  learnFromFields(fields: Fields): void {
    for (let at = 0; at < fields.length; at += 2) {
      const [name, value] = [fields[at], fields[at + 1]]
      if (!this.hides(name) && !fields.redacted?.includes(name)) continue
      const cookies = name === "cookie" ? value.split(";") : name === "set-cookie" ? value.split(";", 1) : undefined
      if (cookies === undefined) this.learn(value.replace(SCHEME, ""), SHORTEST_SECRET)
      else for (const pair of cookies) this.learn(pair.slice(pair.indexOf("=") + 1), SHORTEST_PARAMETER)
    }
  }

  /** Without its user and its fragment, and with only the characters that RFC 3986 allows. */
  url({ origin, pathname, search }: URL): string {
    const path = pathname.replace(/[^/]+/g, (segment) => (this.segments.includes(segment) ? IN_URL : segment))
    const target = this.known(path + this.parameters(search), IN_URL)
    return origin + target.replace(/[^\w.~!$&'()*+,;=:@/?%-]|%(?![\da-f]{2})/gi, encodeURIComponent)
  }

  headers(fields: Fields): Array<Pair> {
    const pairs: Array<Pair> = []
    for (let at = 0; at < fields.length; at += 2) {
      const name = fields[at]
      pairs.push({ name, value: fields.redacted?.includes(name) ? REDACTED : this.header(name, fields[at + 1]) })
    }
    return pairs
  }

  /** `type` is the `content-type`, which is not always honest. */
  body(text: string, type: string): string {
    if (/^multipart\//i.test(type)) return this.known(this.parts(text))
    const isJson = /json|event-stream/i.test(type) || /^\s*[[{]/.test(text)
    const isForm = !isJson && (/urlencoded/i.test(type) || /^[\w.%-]+=\S*\s*$/.test(text))
    if (isForm) return this.known(this.form(text), IN_URL)
    return this.known((isJson ? this.json(text) : text).replace(LINK, (link) => this.link(link)))
  }

  /** Replaces the values that are known to be secret. */
  known(text: string, mark = REDACTED): string {
    const replace = (found: string): string => (found === "" ? "" : mark)
    return this.values.reduce<string>((rest, value) => rest.replaceAll(value, replace), text).replace(JWT, mark)
  }

  private learn(value: string, shortest: number): void {
    if (value.length < shortest || this.values.includes(value)) return
    const inJson = JSON.stringify(value).slice(1, -1)
    const inForm = new URLSearchParams({ "": value }).toString().slice(1)
    this.values.push(...new Set([value, inJson, inJson.replaceAll("/", "\\/"), inForm, inForm.replaceAll("+", "%20")]))
  }

  private hides(name: string): boolean {
    if (isAmong(this.settings.redact, name)) return true
    return isCredential(name) && !this.spares(name)
  }

  private spares(name: string): boolean {
    return isAmong(this.settings.keep, name) || DESCRIBES.test(name.replace(/(?<=[a-z])(?=[A-Z])/g, "-"))
  }

  private header(name: string, value: string): string {
    const hides = this.hides(name)
    // A cookie keeps its name and its attributes, so that a jar works as it did.
    const cookie = (pair: string): string => pair.slice(0, pair.indexOf("=") + 1) + REDACTED
    if (hides && name === "cookie") return value.replace(/[^;\s][^;]*/g, cookie)
    if (hides && name === "set-cookie")
      return value.replace(/^[^;]*/, (pair) => (pair.endsWith("=") && !/=./.test(pair) ? pair : cookie(pair)))
    const scheme = SCHEME.exec(value)?.[0]
    if (hides || (scheme !== undefined && !this.spares(name))) return (scheme ?? "") + REDACTED
    return this.known(/[/?#]/.test(value) ? this.link(value) : value)
  }

  private link(text: string): string {
    return this.parameters(text.replace(USER_INFO, "$1"))
  }

  private hidesField(name: string, isOAuth: boolean): boolean {
    return this.hides(name) || (isOAuth && /^code(_verifier)?$/.test(name) && !this.spares(name))
  }

  private hidesParameter(name: string, value: string, isOAuth: boolean): boolean {
    if (this.hidesField(decodeParameter(name), isOAuth)) return true
    // The value may be JSON or a URL with a credential of its own.
    const inner = decodeParameter(value)
    if (/^[[{]/.test(inner)) return this.json(inner) !== inner
    if (!/[/?#]/.test(inner)) return false
    const isSecret = (found: RegExpMatchArray): boolean => found[3] !== "" && this.hides(decodeParameter(found[2]))
    return inner.search(USER_INFO) !== -1 || [...inner.matchAll(PARAMETER)].some(isSecret)
  }

  private parameters(text: string): string {
    const isOAuth = OAUTH.test(text)
    return text.replace(PARAMETER, (all, before, name, value) =>
      value !== "" && this.hidesParameter(name, value, isOAuth) ? `${before}${name}=${IN_URL}` : all
    )
  }

  private form(text: string): string {
    const isOAuth = OAUTH.test(text)
    return text.replace(/(?<=^|&)([^&=]*)=([^&]+)/g, (all, name, value) =>
      this.hidesParameter(name, value, isOAuth) ? `${name}=${IN_URL}` : all
    )
  }

  private parts(text: string): string {
    const delimiter = /^--.+(?=\r\n)/m.exec(text)?.[0]
    if (delimiter === undefined) return text
    const redactPart = (part: string): string => {
      const [, head, content, end] = /^(.*?\r\n\r\n)(.*?)(\r\n)?$/s.exec(part) ?? []
      if (head === undefined) return part
      const name = /; *name="?([^";\r]*)/i.exec(head)?.[1] ?? ""
      const isJson = /json/i.test(head) || (!/filename/i.test(head) && /^[[{]/.test(content))
      return head + (this.hides(name) ? REDACTED : isJson ? this.json(content) : content) + (end ?? "")
    }
    return text.split(delimiter).map(redactPart).join(delimiter)
  }

  /** Also serves lines of JSON and server-sent events, since no string runs on past its line. */
  private json(text: string): string {
    const { redact } = this.settings
    const isOAuth = OAUTH_JSON.test(text)
    /** For each array and object that is open, the name that makes all of it secret, if one does. */
    const enclosing: Array<string | undefined> = []
    let secret: string | undefined
    const rewrite = (token: string, content: string | undefined, colon: string | undefined): string => {
      const name = secret
      secret = enclosing.at(-1)
      if (content !== undefined && colon !== undefined) {
        secret = this.hidesField(content, isOAuth) ? content : this.spares(content) ? undefined : secret
      } else if (token === "[" || token === "{") {
        secret = name !== undefined && (token === "[" || WHOLLY.test(name) || isAmong(redact, name)) ? name : undefined
        enclosing.push(secret)
      } else if (token === "]" || token === "}") {
        enclosing.pop()
        secret = enclosing.at(-1)
      } else if (name !== undefined && content !== "") {
        if (content !== undefined || NUMERIC.test(name) || isAmong(redact, name)) return `"${REDACTED}"`
      } else if (content?.startsWith('{\\"')) return this.nestedJson(token)
      return token
    }
    let result = ""
    let done = 0
    for (const { 0: masked, 1: inside, 2: colon, index } of text.replace(/\\["\\]/g, "__").matchAll(JSON_TOKEN)) {
      const token = text.slice(index, index + masked.length)
      const rewritten = rewrite(token, inside === undefined ? undefined : token.slice(1, 1 + inside.length), colon)
      if (rewritten === token) continue
      result += text.slice(done, index) + rewritten
      done = index + token.length
    }
    return result + text.slice(done)
  }

  private nestedJson(literal: string): string {
    try {
      const inner: string = JSON.parse(literal)
      const redacted = this.json(inner)
      return redacted === inner ? literal : JSON.stringify(redacted)
    } catch {
      // It was cut short, so there is no telling what it holds.
      return `"${REDACTED}`
    }
  }
}
