/**
 * Replaces credentials in one exchange. Text is changed in place and never parsed and written again, so all else in it
 * stays as it was, and a body that was cut short is dealt with like any other.
 */
import { type Secrets, SHORTEST_REDACTED, secretSegments } from "@effect-gun/core/mock"
import { type Fields, isCredential, REDACTED } from "@effect-gun/core/protocol"
import * as Redacted from "effect/Redacted"
import { decode } from "../routes.js"
import type { Pair } from "./har.js"
import type { Issued } from "./issued.js"
import { hasMark, IN_URL, markFor } from "./marks.js"
import { rewriteParts } from "./multipart.js"
import {
  LABEL,
  LABELLED,
  type NamedValue,
  type Rewriter,
  rewriteColumns,
  rewriteLiterals,
  rewriteValues
} from "./namedValues.js"
import { isAmong, type Settings } from "./options.js"

/** These say something about a credential, as `token_type` does, and a client may need them to go on. */
const DESCRIBES =
  /(^|[-_])(type|at|in|ur[il]|endpoint|methods?|supported|scopes?|status|expires|expiry|expiration)$|^(www|proxy)-authenticate$|^access-control-/i

/** A place in a listing is no credential, in a response any more than in the request that sends it back. */
const CURSOR = /^(next|prev(ious)?|(new-)?start)-(page|pagination|continuation|sync)-token$/i

/** Under such a name, a number is a secret too. Under others it is a count, as in `prompt_tokens`. */
const NUMERIC = /pass|pwd|otp|secret/i
/** Under such a name, all of an object is secret. A `session` has much else in it. */
const WHOLLY = /pass|secret|credential|token|cookie/i

/** An OAuth `code` is known from a country's by the parameters beside it. */
const OAUTH = /(^|[?&#])(state|grant_type)=/
const OAUTH_JSON = /"grant_type"\s*:/

const JWT = /\beyJ[\w-]{8,}\.[\w-]+\.[\w-]*/g
/** Within JSON, a key that was cut short ends with its string. */
const PRIVATE_KEY =
  /(?<=-----BEGIN [A-Z ]{0,20}PRIVATE KEY(?: BLOCK)?-----(?:\r?\n|\\n))[^"]*?(?=(?:\r?\n|\\n) *-----END|"|$)/g
const AFTER_SCHEME = /(?<=\b(?:Bearer|Basic) )(?=[\w.~+/-]*[\d=])[\w.~+/=-]{12,}/g
const SCHEME = /^(bearer|basic) +(?=\S+$)/i
const USER_INFO = /(\/\\?\/)[^/?#\s]*@/g
/** In JSON and HTML, "&" and "/" may be escaped. */
const PARAMETER = /(^|[?#]|&(?:amp;)?|\\u0026)([\w.%[\]-]+)=(.*?)(?=[&#\s"<>]|\\(?!\/)|$)/g
/** A parameter of a path's segment, such as `;jsessionid=`. */
const MATRIX = /;([\w.-]+)=([^;/&\s"'<>\\]+)/g
/** A URL of any scheme, from its "//", or the query of a relative one. */
const LINK = /(?:(?<=\w:)\\?\/\\?\/|\?)[^\s"'<>]+/g
/** For text whose escapes have been masked. A repeated group would overflow the stack on a long string. */
const JSON_TOKEN = /"([^"\n]*)(?:"(\s*:)?)?|[[\]{}]|-?\d[\d.eE+-]*/g

/** Exports are often served under a type that does not say CSV, so their first line has to. */
const VAGUE_TYPE = /^$|octet-stream|text\/plain|excel|download|json/i
const COLUMN_NAMES = /^(?=[^,;\t\r\n]*[,;\t])[^\0:=<>{}\r\n]+(?=[\r\n])/
/** A sentence has commas too, but with a space after them, and words that name no column. */
const isSentence = (line: string): boolean => /[,;] /.test(line) && /\b(my|your|our|the|is|I|you|please)\b/.test(line)

export const isUnlabelledTable = (text: string, type: string): boolean => {
  const line = VAGUE_TYPE.test(type) ? COLUMN_NAMES.exec(text)?.[0] : undefined
  return line !== undefined && !/^\s*\[/.test(line) && !isSentence(line)
}

const STARTS_AS_JSON = /^[\s[]*(\{\s*)?"/
const EVENT_THAT_IS_NOT_JSON = /(?<=^data: ?)(?!\s*[[{"]).+/gm

/** A setting, a count, or a variable of GraphQL or of a shell. */
const NO_SECRET = /^(true|false|null|~|\$\{?[a-z_]\w*\}?|),?\s*$/i
/** Under such a name, several words are a secret. Under others they are a sentence, as after "Token:". */
const PHRASE = /pass|secret|cookie|authorization/i

/** A credential is also looked for in the rest of its exchange, unless it is so short that it could be any word. */
const SHORTEST_SECRET = 8
const SHORTEST_PARAMETER = 16

const decodeParameter = (text: string): string => decode(text.replaceAll("+", " "))

/** The text of a JSON string, which may have been cut in the middle of an escape. */
const unescaped = (content: string): string => {
  for (const text of [content, content.replace(/\\(u\w{0,3})?$/, "")]) {
    try {
      return JSON.parse(`"${text}"`)
    } catch {}
  }
  return content
}

const isHarmlessValue = (name: string, value: string, isLine = false): boolean => {
  if (/^-?[\d.]{1,10},?$/.test(value)) return !NUMERIC.test(name)
  // Outside JSON and URLs, a bare "key" mostly names a thing, as in a listing of S3.
  if (/^key$/i.test(name)) return !/^[\w+/=-]{16,}$/.test(value)
  return isLine && (/^unauth/i.test(name) || (/^\S+ +[^\s#]/.test(value) && !PHRASE.test(name)))
}

export class Redactor implements Rewriter {
  private readonly values: Array<string | RegExp> = []

  private segments: ReadonlyArray<string> = []

  private replaced: Array<Pair> = []

  constructor(
    private settings: Settings,
    private readonly issued: Issued
  ) {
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

  /** Gives what `redact` makes, and the values that were replaced for it. */
  noting<A>(redact: () => A): [A, Array<Pair>] {
    this.replaced = []
    return [redact(), this.replaced]
  }

  /** How many values have been replaced since `noting` began. */
  get count(): number {
    return this.replaced.length
  }

  wants(name: string): boolean {
    return this.hides(name)
  }

  rewrite({ name, value, mark, isLine }: NamedValue): string {
    const isPlain =
      NO_SECRET.test(value) || (!isAmong(this.settings.redact, name) && isHarmlessValue(name, value, isLine))
    return isPlain || hasMark(value) ? value : this.hide(name, value, mark)
  }

  /** Without its user and its fragment, and with only the characters that RFC 3986 allows. */
  url({ origin, pathname, search }: URL): string {
    const path = pathname.replace(/[^/]+/g, (segment) =>
      this.segments.includes(segment) ? this.hide(REDACTED, segment, IN_URL) : segment
    )
    const target = this.known(this.matrix(path) + this.parameters(search), IN_URL)
    return origin + target.replace(/[^\w.~!$&'()*+,;=:@/?%-]|%(?![\da-f]{2})/gi, encodeURIComponent)
  }

  headers(fields: Fields): Array<Pair> {
    const pairs: Array<Pair> = []
    for (let at = 0; at < fields.length; at += 2) {
      const [name, value] = [fields[at], fields[at + 1]]
      pairs.push({
        name,
        value: fields.redacted?.includes(name) ? this.hide(name, value.replace(SCHEME, "")) : this.header(name, value)
      })
    }
    return pairs
  }

  /** `type` is the `content-type`, which is not always honest. */
  body(text: string, type: string): string {
    if (/^multipart\//i.test(type)) return this.known(this.parts(text))
    const isForm = /urlencoded/i.test(type) || (!/json|event-stream/i.test(type) && /^[\w.%-]+=[^\s;]*\s*$/.test(text))
    if (isForm && !/^\s*[[{<]/.test(text)) return this.known(this.form(text), IN_URL)
    return this.known(
      this.fields(
        text.replace(LINK, (link) => this.link(link)),
        type
      ),
      markFor(text)
    )
  }

  private hide(name: string, value: string, mark = REDACTED): string {
    this.replaced.push({ name, value })
    return mark
  }

  /** Replaces the values that are known to be secret, or that have the shape of a credential. */
  private known(text: string, mark = REDACTED): string {
    const replace = (found: string): string =>
      found === "" || hasMark(found) ? found : this.hide(REDACTED, found, mark)
    const rest = [PRIVATE_KEY, ...this.values, JWT, AFTER_SCHEME].reduce<string>(
      (left, value) => left.replaceAll(value, replace),
      text
    )
    return this.issued.replaceIn(rest, replace)
  }

  private fields(text: string, type: string): string {
    if (/event-stream/i.test(type))
      return this.json(text).replace(EVENT_THAT_IS_NOT_JSON, (data) => rewriteValues(data, this))
    if ((/csv|separated/i.test(type) && !/^\s*[[{<]/.test(text)) || isUnlabelledTable(text, type)) {
      // A cell may hold named values of its own, and what starts as a quoted table may be lines of JSON.
      const rest = rewriteColumns(text, this)
      return rewriteValues(/json/i.test(type) || /^[[{]/m.test(rest) ? this.json(rest) : rest, this)
    }
    if (STARTS_AS_JSON.test(text)) return this.json(text)
    // What only begins as JSON does may be INI, GraphQL or a log.
    const rest = /json/i.test(type) || /^\s*[[{]/.test(text) ? this.json(text) : text
    return /javascript/i.test(type) ? rewriteLiterals(rest, this) : rewriteValues(rest, this)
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
    const words = name.replace(/(?<=[a-z])(?=[A-Z])/g, "-")
    return isAmong(this.settings.keep, name) || DESCRIBES.test(words) || CURSOR.test(words)
  }

  private header(name: string, value: string): string {
    const hides = this.hides(name)
    // A cookie keeps its name and its attributes, so that a jar works as it did.
    const cookie = (pair: string): string =>
      pair.replace(/^([^=]*=)?(.*)/, (_, start = "", secret) => start + this.hide(name, secret))
    if (hides && name === "cookie") return value.replace(/[^;\s][^;]*/g, cookie)
    if (hides && name === "set-cookie")
      return value.replace(/^[^;]*/, (pair) => (pair.endsWith("=") && !/=./.test(pair) ? pair : cookie(pair)))
    const scheme = SCHEME.exec(value)?.[0]
    if (hides || (scheme !== undefined && !this.spares(name)))
      return (scheme ?? "") + this.hide(name, value.replace(SCHEME, ""))
    const linked = /[/?#]/.test(value) ? this.link(value) : value
    return this.known(this.spares(name) ? linked : rewriteValues(linked, this))
  }

  private link(text: string): string {
    return this.parameters(text.replace(USER_INFO, "$1").replace(/^[^?#]*/, (path) => this.matrix(path)))
  }

  private matrix(path: string): string {
    return path.replace(MATRIX, (all, name, value) =>
      this.hides(name) ? `;${name}=${this.hide(name, value, IN_URL)}` : all
    )
  }

  private hideParameter(name: string, value: string): string {
    return `${name}=${this.hide(decodeParameter(name), decodeParameter(value), IN_URL)}`
  }

  private hidesField(name: string, isOAuth: boolean): boolean {
    return this.hides(name) || (isOAuth && /^code(_verifier)?$/.test(name) && !this.spares(name))
  }

  private hidesParameter(name: string, value: string, isOAuth: boolean): boolean {
    if (this.hidesField(decodeParameter(name), isOAuth)) return true
    // The value may be JSON, XML or a URL with a credential of its own.
    const inner = decodeParameter(value)
    const { length } = this.replaced
    const holdsOne = this.fields(inner, "") !== inner
    this.replaced.length = length
    if (holdsOne) return true
    if (!/[/?#]/.test(inner)) return false
    const isSecret = (found: RegExpMatchArray): boolean => found[3] !== "" && this.hides(decodeParameter(found[2]))
    return inner.search(USER_INFO) !== -1 || [...inner.matchAll(PARAMETER)].some(isSecret)
  }

  private parameters(text: string): string {
    const isOAuth = OAUTH.test(text)
    return text.replace(PARAMETER, (all, before, name, value) =>
      value !== "" && this.hidesParameter(name, value, isOAuth) ? before + this.hideParameter(name, value) : all
    )
  }

  private form(text: string): string {
    const isOAuth = OAUTH.test(text)
    return text.replace(/(?<=^|&)([^&=]*)=([^&]+)/g, (all, name, value) =>
      this.hidesParameter(name, value, isOAuth) ? this.hideParameter(name, value) : all
    )
  }

  private parts(text: string): string {
    return rewriteParts(text, ({ name, head, content }) => {
      if (this.hides(name)) return this.hide(name, content)
      return content.includes("\0") ? content : this.fields(content, /^content-type:(.*)/im.exec(head)?.[1] ?? "")
    })
  }

  /** Also serves lines of JSON and server-sent events, since no string runs on past its line. */
  private json(text: string): string {
    const { redact } = this.settings
    const isOAuth = OAUTH_JSON.test(text)
    /** For each array and object that is open, the name that makes all of it secret, if one does. */
    const enclosing: Array<string | undefined> = []
    let secret: string | undefined
    let key = ""
    /** In `{"name":"password","value":"x"}`, the name of the value. */
    let label: string | undefined
    const rewrite = (token: string, content: string | undefined, colon: string | undefined): string => {
      const name = secret
      secret = enclosing.at(-1)
      if (token === "{" || token === "}") label = undefined
      else if (colon === undefined && LABEL.test(key) && /^[\w.-]+$/.test(content ?? "") && this.hides(content ?? ""))
        label = content
      if (content !== undefined && colon !== undefined) {
        key = (LABELLED.test(content) && label) || content
        secret = this.hidesField(key, isOAuth) ? key : this.spares(content) ? undefined : secret
      } else if (token === "[" || token === "{") {
        secret = name !== undefined && (token === "[" || WHOLLY.test(name) || isAmong(redact, name)) ? name : undefined
        enclosing.push(secret)
      } else if (token === "]" || token === "}") {
        enclosing.pop()
        secret = enclosing.at(-1)
      } else if (name !== undefined && content !== "") {
        if (content !== undefined || NUMERIC.test(name) || isAmong(redact, name))
          return `"${this.hide(name, unescaped(content ?? token))}"`
      } else if (content !== undefined && /[:=<]|\\u003c/.test(content)) return this.inString(token, content)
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

  /** A string may hold a document of its own: more JSON, XML, or a GraphQL query. */
  private inString(literal: string, content: string): string {
    const inner = unescaped(content)
    const redacted = this.fields(inner, "")
    if (redacted === inner) return literal
    // A string that was cut short stays open.
    return JSON.stringify(redacted).slice(0, literal.length > content.length + 1 ? undefined : -1)
  }
}
