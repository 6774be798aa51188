/** A request's method, URL and body as separate values, each in one spelling. A replaced value fits any other. */
import { Bytes, REDACTED } from "@effect-gun/core/protocol"
import { decode } from "../routes.js"
import { asText } from "./capture.js"
import { withPlainMarks } from "./marks.js"
import { rewriteParts } from "./multipart.js"
import { rewriteValues } from "./namedValues.js"

/** Values by their place. A place is a label for messages, a line feed, and whatever makes it unique. */
export type Parts = Map<string, string>

export type Ignores = (name: string) => boolean

export const ignoresNothing: Ignores = () => false

export const PATH = "the path\n"
/** The place of a body of which only the start is known. */
export const BODY_START = "the body\nstart"

export const labelOf = (place: string): string => place.slice(0, place.indexOf("\n"))

export const fits = (pattern: string, text: string): boolean => {
  const [first, ...rest] = pattern.split(REDACTED)
  const last = rest.pop()
  if (last === undefined) return pattern === text
  let at = text.startsWith(first) ? first.length : -1
  for (const part of rest) {
    const found = at === -1 ? -1 : text.indexOf(part, at)
    at = found === -1 ? -1 : found + part.length
  }
  return at !== -1 && at <= text.length - last.length && text.endsWith(last)
}

/** It leaves out the start of the body, which a request has only so that it can be compared. */
export const spellingOf = (parts: Parts): string =>
  JSON.stringify([...parts].filter(([place]) => place !== BODY_START).sort(([one], [other]) => (one < other ? -1 : 1)))

const isInBody = (place: string): boolean => /^the (body|field)/.test(place)

/** The labels of the places in which a request is not the one that was recorded. */
export const differences = (recorded: Parts, asked: Parts): Array<string> => {
  const isPartial = recorded.has(BODY_START)
  const differs = (place: string): boolean => {
    const [pattern, text] = [recorded.get(place), asked.get(place)]
    if (pattern === undefined) return place !== BODY_START && !(isPartial && isInBody(place))
    return text === undefined || !fits(pattern, text)
  }
  return [...new Set([...recorded.keys(), ...asked.keys()].filter(differs).map(labelOf))]
}

/** Long numbers are quoted, so that they lose no digits. */
const parseExactly = (text: string): unknown =>
  JSON.parse(text.replace(/(?<=[:,[]\s*)-?\d{16,}(?=\s*[,\]}])/g, '"number $&"'))

export interface Message {
  readonly method: string
  readonly host: string
  readonly url: URL
  /** The `content-type`, or "". */
  readonly type: string
  /** With its content codings undone. */
  readonly body: Uint8Array
}

class Splitter {
  readonly parts: Parts = new Map()
  private readonly counts = new Map<string, number>()

  constructor(private readonly ignores: Ignores) {}

  target({ method, host, url }: Message): void {
    this.parts.set("the method\n", method).set("the host\n", host.toLowerCase().replace(/:(80|443)$/, ""))
    for (const [at, segment] of url.pathname.split("/").entries()) this.set(PATH + at, decode(segment))
    for (const [name, value] of url.searchParams) this.named("the query parameter", name, value)
  }

  body(text: string, type: string): void {
    if (text === "" || (/^\s*[[{]/.test(text) && this.json(text))) return
    if (/urlencoded/i.test(type))
      for (const [name, value] of new URLSearchParams(text)) this.named("the field", name, value)
    else if (!/^multipart\//i.test(type) || !this.multipart(text)) this.set("the body\n", text)
  }

  /** Text of any format may have names and values of its own, as XML and GraphQL do. */
  spelt(text: string): string {
    const { ignores } = this
    return withPlainMarks(
      ignores === ignoresNothing ? text : rewriteValues(text, { wants: ignores, rewrite: () => "" })
    )
  }

  private set(place: string, text: string): void {
    this.parts.set(place, this.spelt(text))
  }

  /** The order of names makes no difference, but that of one name's values does. */
  private named(kind: string, name: string, value: string): void {
    if (this.ignores(name)) return
    const label = `${kind} ${JSON.stringify(name)}`
    const count = this.counts.get(label) ?? 0
    this.counts.set(label, count + 1)
    this.set(`${label}\n${count}`, value)
  }

  private multipart(text: string): boolean {
    let isFound = false
    rewriteParts(text, ({ name, head, content }) => {
      isFound = true
      const file = /; *filename="?([^";\r]*)/i.exec(head)?.[1]
      if (file !== undefined) this.named("the field", name, file)
      this.named("the field", name, content)
      return ""
    })
    return isFound
  }

  private json(text: string): boolean {
    try {
      this.value(parseExactly(text), "the body", "")
      return true
    } catch {
      return false
    }
  }

  private value(value: unknown, label: string, path: string): void {
    const place = `${label}\n${path}`
    // A string keeps its quotes, since "5" is not 5. A replaced value may have been either.
    if (typeof value === "string") this.set(place, value === REDACTED ? value : `"\n${value}\n"`)
    else if (typeof value !== "object" || value === null) this.parts.set(place, String(value))
    else if (Array.isArray(value)) {
      this.parts.set(place, "[]")
      for (const [at, item] of value.entries()) this.value(item, label, `${path}[${at}]`)
    } else {
      this.parts.set(place, "{}")
      for (const [name, item] of Object.entries(value)) {
        const quoted = JSON.stringify(name)
        if (!this.ignores(name)) this.value(item, `the field ${quoted}`, path + quoted)
      }
    }
  }
}

/** A multipart body is read as bytes, since its text must be spelt alike whether or not a file in it is binary. */
const textOf = ({ body, type }: Message): string =>
  (/^multipart\//i.test(type) ? undefined : asText(body, "")) ?? Bytes.decodeLatin1(body)

/** The start of a body is compared as bytes, since it may end within a character. */
const startOf = ({ body }: Message, splitter: Splitter): string => {
  const text = Bytes.decodeLatin1(body)
  const delimiter = /^--.+(?=\r\n)/.exec(text)?.[0]
  return splitter.spelt(delimiter === undefined ? text : text.replaceAll(delimiter, "--"))
}

export const partsOfEntry = (entry: Message, isPartial: boolean, ignores: Ignores): Parts => {
  const splitter = new Splitter(ignores)
  splitter.target(entry)
  if (isPartial)
    splitter.parts.set(BODY_START, startOf(entry, splitter).replaceAll(`"${REDACTED}"`, REDACTED) + REDACTED)
  else splitter.body(textOf(entry), entry.type)
  return splitter.parts
}

export const partsOfRequest = (request: Message, needsStart: boolean, ignores: Ignores): Parts => {
  const splitter = new Splitter(ignores)
  splitter.target(request)
  splitter.body(textOf(request), request.type)
  if (needsStart) splitter.parts.set(BODY_START, startOf(request, splitter))
  return splitter.parts
}
