/**
 * Finds the recorded requests that a request may be, at a cost that does not grow with their number. Replaced values
 * rule out a plain lookup, so each is filed under its rarest clue: something that every request that fits it must have.
 */
import { REDACTED } from "@effect-gun/core/protocol"
import { type Parts, spellingOf } from "./requestParts.js"

const wordsOf = (text: string): Array<string> => text.split(/\W+/)

/** A word that touches a replaced value may go on in the request. */
const wholeWordsOf = (pattern: string): Array<string> =>
  pattern
    .split(REDACTED)
    .flatMap((text, at, all) => wordsOf(text).slice(at === 0 ? 0 : 1, at === all.length - 1 ? undefined : -1))

const cluesOf = (parts: Parts): Array<string> => {
  if (![...parts.values()].some((value) => value.includes(REDACTED))) return [spellingOf(parts)]
  return [...parts].flatMap(([place, value]) =>
    (value.includes(REDACTED) ? wholeWordsOf(value) : [value]).map((clue) => `${place}\n${clue}`)
  )
}

const add = <A>(lists: Map<string, Array<A>>, key: string, item: A): void => {
  if (lists.get(key)?.push(item) === undefined) lists.set(key, [item])
}

export class PartsIndex<A extends { readonly parts: Parts }> {
  private readonly byClue = new Map<string, Array<A>>()

  constructor(items: ReadonlyArray<A>) {
    const clues = items.map(({ parts }) => cluesOf(parts))
    const counts = new Map<string, number>()
    for (const clue of clues.flat()) counts.set(clue, (counts.get(clue) ?? 0) + 1)
    const rarer = (one: string, other: string): string =>
      (counts.get(other) ?? 0) < (counts.get(one) ?? 0) ? other : one
    for (const [at, item] of items.entries()) add(this.byClue, clues[at].reduce(rarer), item)
  }

  /** All that fit the request are among these. */
  near(asked: Parts): Array<A> {
    const clues = [...asked].flatMap(([place, text]) => [text, ...wordsOf(text)].map((clue) => `${place}\n${clue}`))
    return [...new Set([spellingOf(asked), ...clues])].flatMap((clue) => this.byClue.get(clue) ?? [])
  }
}
