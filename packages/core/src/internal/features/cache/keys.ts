/** What an entry is filed under: its URL, its owner, and the request fields that its Vary names (RFC 9111 §4.1). */

import { sha256 } from "@noble/hashes/sha2.js"
import { bytesToHex, randomBytes } from "@noble/hashes/utils.js"
import * as Redacted from "effect/Redacted"
import { encodeUtf8 } from "../../base/bytes.js"
import { inThisRealm, isBytes, isURL } from "../../base/realms.js"
import { isCredential } from "../../http/credentials.js"
import { type Fields, fieldValue, isRedactedIn } from "../../http/fields.js"
import { isHarmless } from "../../http/harmless.js"
import { remembering } from "./directives.js"

export const digest = (text: string): string => bytesToHex(sha256(inThisRealm(encodeUtf8(text))))

export const randomId = (): string => bytesToHex(randomBytes(12))

const isCredentialName = /* @__PURE__ */ remembering(isCredential)

/** A `host` of the caller's own chooses the site as much as the URL does. */
const isOwners = (fields: Fields, name: string): boolean =>
  name === "host" || isCredentialName(name) || isRedactedIn(fields, name)

const isHarmlessName = /* @__PURE__ */ remembering((name) => isHarmless(name, false))

/** The fields that a test picks, as one text. It is empty if there are none. */
const linesOf = (fields: Fields, picks: (fields: Fields, name: string) => boolean): string => {
  let lines: Array<string> | undefined
  for (let at = 0; at < fields.length; at += 2) {
    if (!picks(fields, fields[at])) continue
    lines ??= []
    lines.push(`${fields[at]}:${fieldValue(fields, fields[at])}`)
  }
  return lines === undefined ? "" : lines.length === 1 ? lines[0] : lines.sort().join("\n")
}

/** Spaces around commas mean nothing outside quotes, and nor does case in these fields. */
const normalised = (name: string, value: string): string => {
  if (value.includes('"')) return value
  const tight = value.includes(",")
    ? value
        .split(",")
        .map((member) => member.trim())
        .join()
    : value
  return /^accept-(charset|encoding|language)$/.test(name) ? tight.toLowerCase().replaceAll(" ", "") : tight
}

/** The values of the fields that a Vary names, as one text. Those that are part of the owner are left out. */
export const selectedBy = (vary: ReadonlyArray<string>, fields: Fields): string => {
  let text = ""
  for (const name of vary) {
    const value = isOwners(fields, name) ? undefined : fieldValue(fields, name)
    text += value === undefined ? `\n${name}` : `\n${name}:${normalised(name, value)}`
  }
  return text
}

/** What a response says of whom it is for. */
export interface Selector {
  readonly vary: ReadonlyArray<string>
  readonly isPublic: boolean
}

export class Key {
  constructor(
    readonly url: string,
    /** A digest of the credentials, and of the way to the server. */
    readonly owner: string,
    /** The names of the fields that are neither credentials nor harmless. They may name the user too. */
    readonly unlisted: ReadonlyArray<string>,
    readonly fields: Fields
  ) {}

  /** Tells apart the entries of one URL. A `public` response is for all who have the same credentials. */
  variant({ vary, isPublic }: Selector): string {
    const others =
      isPublic || this.unlisted.length === 0
        ? ""
        : linesOf(this.fields, (_, name) => this.unlisted.includes(name) && !vary.includes(name))
    const owner = others === "" ? this.owner : this.owner + JSON.stringify(others)
    return vary.length === 0 ? owner : owner + selectedBy(vary, this.fields)
  }

  /** The ways in which an entry with this Vary may be filed for it. */
  selectors(vary: ReadonlyArray<string>): ReadonlyArray<Selector> {
    const own = { vary, isPublic: false }
    return this.unlisted.every((name) => vary.includes(name)) ? [own] : [own, { vary, isPublic: true }]
  }
}

const identities = new WeakMap<object, string>()

/** Options as plain data. A function or an Effect could do anything, so without a namespace it equals only itself. */
const comparable = (value: unknown, namespace: string | undefined): unknown => {
  if (Object(value) !== value) return value
  if (Redacted.isRedacted(value)) return comparable(Redacted.value(value), namespace)
  if (isBytes(value)) return bytesToHex(sha256(inThisRealm(value)))
  if (isURL(value)) return value.href
  if (Array.isArray(value)) return value.map((item) => comparable(item, namespace))
  const object = value as Record<string, unknown>
  if (Object.getPrototypeOf(object) === Object.prototype) {
    const names = Object.keys(object).filter((name) => object[name] !== undefined)
    return names.sort().map((name) => [name, comparable(object[name], namespace)])
  }
  if (namespace !== undefined) return { namespace }
  if (!identities.has(object)) identities.set(object, randomId())
  return identities.get(object)
}

/** Tells whose a pool's request is. */
export class Owners {
  private readonly anonymous: string
  /** Most pools have one set of credentials, and a digest costs as much as the rest of a hit. */
  #lastCredentials = ""
  private last: string

  constructor(
    /** The options that decide which server a URL leads to, and whom that server sees. */
    route: Record<string, unknown>,
    private readonly ignored: ReadonlySet<string>,
    namespace: string | undefined
  ) {
    this.anonymous = this.last = digest(JSON.stringify(comparable({ ...route, namespace }, namespace)))
  }

  /** Whether a header, whatever its value, says nothing of who asks. */
  isListed(name: string): boolean {
    return isHarmlessName(name) || this.ignored.has(name)
  }

  keyOf(url: string, fields: Fields): Key {
    const unlisted = fields.filter((name, at) => at % 2 === 0 && !this.isListed(name) && !isOwners(fields, name))
    return new Key(url, this.ownerOf(linesOf(fields, isOwners)), unlisted, fields)
  }

  private ownerOf(credentials: string): string {
    if (credentials === "") return this.anonymous
    if (credentials !== this.#lastCredentials) {
      this.#lastCredentials = credentials
      this.last = digest(`${this.anonymous}\n${credentials}`)
    }
    return this.last
  }
}
