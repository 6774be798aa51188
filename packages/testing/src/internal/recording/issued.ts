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

/** Each word is looked up, and its parts, so the cost does not grow with the number of values. */
const rewrite = (text: string, values: ReadonlySet<string>, replace: (value: string) => string): string => {
  const whole = (part: string): string | undefined => {
    const value = part.length < SHORTEST ? undefined : spellingsOf(part).find((it) => values.has(it))
    return value === undefined ? undefined : replace(value) + (part.endsWith("\\") ? "\\" : "")
  }
  if (values.size === 0) return text
  return text.replace(WORD, (word) => {
    if (word.length < SHORTEST) return word
    const at = word.indexOf("=") + 1
    const rest = word.slice(at)
    const inSegments = (path: string): string => path.replace(/[^/]+/g, (segment) => whole(segment) ?? segment)
    const assigned = at === 0 ? undefined : whole(rest)
    return whole(word) ?? (assigned === undefined ? inSegments(word) : word.slice(0, at) + assigned)
  })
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
      rewrite(text ?? "", hidden, (value) => {
        hidden.delete(value)
        return value
      })
    }
    for (const value of hidden) this.values.add(value)
  }

  replaceIn(text: string, replace: (value: string) => string): string {
    return rewrite(text, this.values, replace)
  }
}
