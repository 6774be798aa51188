/**
 * Two requests that differed only in a replaced value look alike in a file. A serial number for each value says that
 * they differed. Unlike a hash, it is no help in guessing the value.
 */
import type { Entry, Pair } from "./har.js"

/** An entry, and the values that were replaced in its request and in its response. */
export interface Exchange {
  readonly entry: Entry
  readonly sent: ReadonlyArray<Pair>
  readonly received: ReadonlyArray<Pair>
}

/** A value that the server gave out has no number: a replay gives out the mark, and the app sends that back. */
export const withSerials = (exchanges: ReadonlyArray<Exchange>): Array<Entry> => {
  const serials = new Map<string, number>()
  const issued = new Set<string>()
  return exchanges.map(({ entry, sent, received }) => {
    const byName = new Map<string, string>()
    for (const { name, value } of sent) {
      if (issued.has(value)) continue
      if (!serials.has(value)) serials.set(value, serials.size + 1)
      byName.set(name, `${byName.get(name) ?? ""} ${serials.get(value)}`.trim())
    }
    for (const { value } of received) if (!serials.has(value)) issued.add(value)
    const _replaced = Array.from(byName, ([name, value]) => ({ name, value }))
    return _replaced.length === 0 ? entry : { ...entry, request: { ...entry.request, _replaced } }
  })
}
