/** Header fields as the machines see them: one flat list of lower-case names and their values. */
import * as Redacted from "effect/Redacted"
import type { Headers, HeadersInput } from "../../Headers.js"
import { coerceToText } from "../base/coerce.js"
import { Invalid } from "../base/errors.js"
import { printable, REDACTED } from "./credentials.js"
import { type Secretive, withoutSecrets } from "./secrets.js"

/**
 * `[name, value, name, value, ...]` in wire order. `redacted` names the fields that were given as `Redacted`, and is
 * absent when none was. A spread would lose it, so derive one list from another with `joinFields` and `withoutFields`.
 */
export type Fields = ReadonlyArray<string> & { readonly redacted?: ReadonlyArray<string> }

export const NO_FIELDS: Fields = []

const TOKEN = /^[!#$%&'*+\-.^_`|~0-9A-Za-z]+$/
const UNSENDABLE = /[^\t\x20-\x7e\x80-\xff]/

export const isToken = (text: string): boolean => TOKEN.test(text)

/** Whether a field was given as `Redacted`. Such a value is never indexed, traced or printed. */
export const isRedactedIn = (fields: Fields, name: string): boolean => fields.redacted?.includes(name) === true

/** Marks these names as `Redacted` in a list that is being built. */
export const markRedacted = (fields: Array<string>, names: ReadonlyArray<string> | undefined): Array<string> =>
  names === undefined ? fields : Object.assign(fields, { redacted: [...((fields as Fields).redacted ?? []), ...names] })

const isBlank = (code: number): boolean => code === 0x20 || code === 0x09

/** A slice without the spaces and tabs around it. `trim` would also take 0xA0, which is data here. */
export const trimBlanks = (text: string, start = 0, end = text.length): string => {
  while (start < end && isBlank(text.charCodeAt(start))) start++
  while (end > start && isBlank(text.charCodeAt(end - 1))) end--
  return text.slice(start, end)
}

/** The members of a comma-separated value, in lower case. */
export const listOf = (value: string): Array<string> =>
  value
    .toLowerCase()
    .split(",")
    .map((member) => trimBlanks(member))
    .filter((member) => member !== "")

/** The values of a field, by its lower-case name, joined with ", ". */
export const fieldValue = (fields: Fields, name: string): string | undefined => {
  let value: string | undefined
  for (let at = 0; at < fields.length; at += 2) {
    if (fields[at] === name) value = value === undefined ? fields[at + 1] : `${value}, ${fields[at + 1]}`
  }
  return value
}

export const withoutFields = (fields: Fields, drop: (name: string) => boolean): Array<string> =>
  markRedacted(
    fields.filter((_, at) => !drop(fields[at - (at % 2)])),
    fields.redacted
  )

export const joinFields = (first: Fields, second: Fields): Array<string> =>
  markRedacted(markRedacted([...first, ...second], first.redacted), second.redacted)

/** A Content-Length, or NaN. Repeats of one number are that number (RFC 9110 §8.6). */
export const parseLength = (value: string): number => {
  if (/^\d{1,15}$/.test(value)) return Number(value)
  const [first, ...rest] = listOf(value).map((member) => (/^\d+$/.test(member) ? Number(member) : Number.NaN))
  return Number.isSafeInteger(first) && rest.every((other) => other === first) ? first : Number.NaN
}

/** Whether an HTTP/1.x message marks its body's end. Otherwise only the close of its socket does. */
export const marksEnd = (fields: Fields): boolean =>
  fieldValue(fields, "content-length") !== undefined || /chunked/i.test(fieldValue(fields, "transfer-encoding") ?? "")

const reveal = (name: string, value: Redacted.Redacted<unknown>): unknown => {
  try {
    return Redacted.value(value)
  } catch {
    throw new Invalid(`the header ${name} is a Redacted that has been wiped`)
  }
}

/** As in `fetch`, line breaks at the ends are dropped, which mends a token that was read from a file. */
const withoutOuterBreaks = (name: string, text: string): string => {
  const inner = /[^\t\n\r ](?:.*[^\t\n\r ])?/s.exec(text)?.[0] ?? ""
  if (UNSENDABLE.test(inner)) throw new Invalid(`the header ${name} holds a control character or one above U+00FF`)
  return inner
}

const addField = (fields: Array<string>, name: unknown, input: unknown): void => {
  if (input === undefined) return
  // Neither a bad name nor a value is quoted: either may hold a credential.
  if (typeof name !== "string" || !TOKEN.test(name)) throw new Invalid("a header name is not an HTTP token")
  const redacted = typeof input === "object" && Redacted.isRedacted(input)
  const value = redacted ? reveal(name, input) : input
  const text = typeof value === "string" ? value : value === undefined ? value : coerceToText(value)
  if (text === undefined) throw new Invalid(`the header ${name} must be a string or a number`)
  fields.push(name.toLowerCase(), UNSENDABLE.test(text) ? withoutOuterBreaks(name, text) : trimBlanks(text))
  if (redacted) markRedacted(fields, [name.toLowerCase()])
}

/** The third member of a pair that `checkPairs` has given. */
export const CHECKED: unique symbol = Symbol("checked")

/** Checks a user's headers. Throws `Invalid`. */
export const toFields = (input: HeadersInput | undefined): Array<string> => {
  const fields: Array<string> = []
  if (input === undefined) return fields
  if (typeof input !== "object" || input === null) throw new Invalid("headers must be a record or a list of pairs")
  if (Symbol.iterator in input) {
    for (const pair of input) {
      if (!Array.isArray(pair)) throw new Invalid("headers must be a record or a list of pairs")
      if (pair[2] === CHECKED) fields.push(pair[0], pair[1] as string)
      else addField(fields, pair[0], pair[1])
    }
    return fields
  }
  for (const name of Object.keys(input)) {
    const value = input[name]
    if (Array.isArray(value)) for (const each of value) addField(fields, name, each)
    else addField(fields, name, value)
  }
  return fields
}

/** Fields as they may be printed or logged. Those of a response need the request that it answers. */
export const printablePairs = (fields: Fields, request?: Secretive): Array<readonly [name: string, value: string]> =>
  Array.from(new FieldList(fields), ([name, value]) => [
    name,
    isRedactedIn(fields, name) ? REDACTED : printable(name, request ? withoutSecrets(request, value) : value)
  ])

/** Whether a header can have this value. */
export const isSendable = (value: string): boolean => !UNSENDABLE.test(value)

/** The public view of received fields. */
export class FieldList implements Headers {
  // Private to the language, so that logging an error that holds headers does not print their credentials.
  readonly #fields: Fields
  readonly #request: Secretive | undefined

  constructor(fields: Fields, request?: Secretive) {
    this.#fields = fields
    this.#request = request
  }

  get(name: string): string | undefined {
    return fieldValue(this.#fields, name.toLowerCase())
  }

  getAll(name: string): ReadonlyArray<string> {
    const wanted = name.toLowerCase()
    return this.#fields.filter((_, at) => at % 2 === 1 && this.#fields[at - 1] === wanted)
  }

  *[Symbol.iterator](): Iterator<readonly [string, string]> {
    for (let at = 0; at < this.#fields.length; at += 2) yield [this.#fields[at], this.#fields[at + 1]]
  }

  toJSON(): unknown {
    return printablePairs(this.#fields, this.#request)
  }

  [Symbol.for("nodejs.util.inspect.custom")](): unknown {
    return this.toJSON()
  }
}
