/** Finds the entry that answers a request. Wherever an entry has a replaced value, any value fits. */
import { Bytes, REDACTED } from "@effect-gun/core/protocol"
import { type Request, titleOf } from "../request.js"
import type { Response } from "../response.js"
import { decode, type Routes, withState } from "../routes.js"
import { type Recorded, readHar } from "./harReader.js"

const fits = (pattern: string, text: string): boolean => {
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

const allFit = (patterns: ReadonlyArray<string>, texts: ReadonlyArray<string>): boolean =>
  patterns.length === texts.length && patterns.every((pattern, at) => fits(pattern, texts[at]))

/** What a request is matched on, in one spelling. */
interface Key {
  readonly method: string
  readonly host: string
  readonly segments: ReadonlyArray<string>
  readonly query: URLSearchParams
}

const keyOf = (method: string, host: string, { pathname, searchParams }: URL): Key => ({
  method,
  host: host.toLowerCase().replace(/:(80|443)$/, ""),
  segments: pathname.split("/").map(decode),
  query: searchParams
})

const otherParameters = (entry: Key, asked: Key): Array<string> =>
  [...new Set([...entry.query.keys(), ...asked.query.keys()])].filter(
    (name) => !allFit(entry.query.getAll(name), asked.query.getAll(name))
  )

const matches = (entry: Key, asked: Key): boolean =>
  entry.method === asked.method &&
  fits(entry.host, asked.host) &&
  allFit(entry.segments, asked.segments) &&
  otherParameters(entry, asked).length === 0

const sortKeys = (_: string, value: unknown): unknown =>
  typeof value === "object" && value !== null && !Array.isArray(value)
    ? Object.fromEntries(Object.entries(value).sort(([one], [other]) => (one < other ? -1 : 1)))
    : value

/** One spelling for a body, whatever its multipart boundary, or the order and spacing of its JSON. */
const spellingOf = (bytes: Uint8Array): string => {
  const text = Bytes.decodeLatin1(bytes)
  const delimiter = /^--.+(?=\r\n)/.exec(text)?.[0]
  if (delimiter !== undefined) return text.replaceAll(delimiter, "--")
  try {
    // Long numbers are quoted, so that they lose no digits.
    const exact = text.replace(/(?<=[:,[]\s*)-?\d{16,}(?=\s*[,\]}])/g, '"$&"')
    return JSON.stringify(JSON.parse(exact), sortKeys)
  } catch {
    return text
  }
}

const patternOf = (bytes: Uint8Array, partial: boolean): string =>
  spellingOf(bytes).replaceAll(`"${REDACTED}"`, REDACTED).replaceAll(encodeURIComponent(REDACTED), REDACTED) +
  (partial ? REDACTED : "")

interface Candidate extends Recorded {
  readonly key: Key
  readonly patterns: ReadonlyArray<string>
}

const commonStart = (one: string, other: string): number => {
  let size = 0
  while (size < one.length && one[size] === other[size]) size++
  return size
}

/** Names the parts in which an entry differs, and none of their values, since those may be credentials. */
const differences = ({ key }: Candidate, asked: Key): Array<string> => [
  ...(key.method === asked.method ? [] : ["the method"]),
  ...(fits(key.host, asked.host) ? [] : ["the host"]),
  ...(allFit(key.segments, asked.segments) ? [] : ["the path"]),
  ...otherParameters(key, asked).map((name) => `the query parameter "${name}"`)
]

const miss = (entries: ReadonlyArray<Candidate>, request: Request, asked: Key): Error => {
  const start = `Recording: no entry matches ${titleOf(request)} on ${asked.host}`
  if (entries.length === 0) return new Error(`${start}. The recording is empty`)
  const path = asked.segments.join("/")
  const body = spellingOf(request.body)
  const rankOf = (entry: Candidate): Array<number> => [
    allFit(entry.key.segments, asked.segments) ? path.length + 1 : commonStart(entry.key.segments.join("/"), path),
    -differences(entry, asked).length,
    commonStart(entry.patterns[0], body)
  ]
  const [{ entry }] = entries
    .map((it) => ({ entry: it, rank: rankOf(it) }))
    .sort((one, other) => one.rank.map((score, at) => other.rank[at] - score).find((gap) => gap !== 0) ?? 0)
  const { number, method, url } = entry
  const parts = differences(entry, asked).join(" and ") || "the body"
  return new Error(
    `${start}. The nearest is entry ${number}, ${method} ${url.origin}${url.pathname}, which differs in ${parts}`
  )
}

/** The entries that can answer a request, in order. */
const answersTo = (entries: ReadonlyArray<Candidate>, request: Request): Array<Candidate> => {
  const { method, path, headers } = request
  // A request to a forwarding proxy has a whole URL as its path.
  const asked = keyOf(
    method,
    headers.get("host") ?? "",
    new URL(path.startsWith("/") ? `http://host${path}` : path, "http://host")
  )
  let found = entries.filter(({ key }) => matches(key, asked))
  if (found.some(({ patterns }) => patterns[0] !== found[0].patterns[0])) {
    // JSON that was cut short has only the spelling that it was sent in.
    const bodies = [spellingOf(request.body), Bytes.decodeLatin1(request.body)]
    found = found.filter(({ patterns }) => patterns.some((pattern) => bodies.some((body) => fits(pattern, body))))
  }
  if (found.length === 0) throw miss(entries, request, asked)
  return found.some(({ counts }) => counts) ? found.filter(({ counts }) => counts) : found
}

export const replay = (har: unknown): Routes => {
  const entries = readHar(har).map((entry) => ({
    ...entry,
    key: keyOf(entry.method, entry.host, entry.url),
    patterns: entry.bodies.map((body) => patternOf(body, entry.partial))
  }))
  return withState(() => {
    const used = new Set<Candidate>()
    // The last answer stands, since a fault can make a client ask more often than it did.
    return (request): Response => {
      const answers = answersTo(entries, request)
      const entry = answers.find((it) => !used.has(it)) ?? answers[answers.length - 1]
      used.add(entry)
      return entry.response
    }
  })
}
