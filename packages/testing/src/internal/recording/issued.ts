/**
 * The values that a server gave out and that the file hides. An app may send one back under an ordinary name, such as
 * a path's segment. It must be hidden there too, both to keep the secret and because a replay sends the mark instead.
 */
import { decode } from "../routes.js"
import type { Entry, Pair } from "./har.js"

/** A shorter value could be any word. */
const SHORTEST = 16

const WORD = /[^\s"'<>&?#,;]+/g

const spellingsOf = (text: string): Array<string> => [
  text,
  decode(text),
  text.replaceAll("\\/", "/").replace(/\\$/, "")
]

/** One of the values, and the text that spells it. */
interface Found {
  readonly value: string
  readonly start: number
  readonly end: number
}

/** Each word is looked up, and its parts, so the cost does not grow with the number of values. */
function* search(text: string, values: ReadonlySet<string>): Generator<Found> {
  const lookUp = (part: string, start: number): Found | undefined => {
    const value = part.length < SHORTEST ? undefined : spellingsOf(part).find((it) => values.has(it))
    return value === undefined ? undefined : { value, start, end: start + part.replace(/\\$/, "").length }
  }
  if (values.size === 0) return
  for (const { 0: word, index } of text.matchAll(WORD)) {
    if (word.length < SHORTEST) continue
    const at = word.indexOf("=") + 1
    const whole = lookUp(word, index) ?? (at === 0 ? undefined : lookUp(word.slice(at), index + at))
    if (whole !== undefined) yield whole
    else
      for (const segment of word.matchAll(/[^/]+/g)) {
        const found = lookUp(segment[0], index + segment.index)
        if (found !== undefined) yield found
      }
  }
}

export class Issued {
  private readonly values = new Set<string>()

  /** A value that the entry also shows names a thing, and must go on telling requests apart. So does a bare "key". */
  note({ request, response }: Entry, received: ReadonlyArray<Pair>): void {
    const hidden = new Set(
      received.filter(({ name, value }) => value.length >= SHORTEST && !/^key$/i.test(name)).map(({ value }) => value)
    )
    const headers = [...request.headers, ...response.headers].map(({ value }) => value)
    for (const text of [request.url, request.postData?.text, response.content.text, ...headers]) {
      for (const { value } of search(text ?? "", hidden)) hidden.delete(value)
    }
    for (const value of hidden) this.values.add(value)
  }

  replaceIn(text: string, replace: (value: string) => string): string {
    let result = ""
    let done = 0
    for (const { value, start, end } of search(text, this.values)) {
      result += text.slice(done, start) + replace(value)
      done = end
    }
    return result + text.slice(done)
  }
}
