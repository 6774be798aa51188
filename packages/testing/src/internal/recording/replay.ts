/** Finds the entry that was recorded for a request. If there is none, or no telling which, the test fails. */
import { Bytes, REDACTED, Zlib } from "@effect-gun/core/protocol"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { type Request, titleOf } from "../request.js"
import type { Response } from "../response.js"
import { type Routes, withState } from "../routes.js"
import { decompressed } from "./capture.js"
import { conditionOf, type Recorded, readHar } from "./harReader.js"
import { type Answer, refreshed } from "./harResponse.js"
import { ambiguous, nearestOf, noMatch, spent } from "./misses.js"
import { isAmong, type ReplaySettings } from "./options.js"
import { PartsIndex } from "./partsIndex.js"
import { type Asking, askingOf, compare } from "./requestHeaders.js"
import {
  BODY_START,
  differences,
  type Ignores,
  ignoresNothing,
  type Parts,
  partsOfEntry,
  partsOfRequest,
  spellingOf
} from "./requestParts.js"

/** The entries with one method, URL and body. */
interface Resource {
  readonly parts: Parts
  readonly first: Recorded
  /** The name of each header that one of them has, and whether its value was replaced. */
  readonly headers: Map<string, boolean>
  /** By the spelling of their headers. */
  readonly variants: Map<string, Variant>
}

/** Those of them that also have the same headers. */
interface Variant {
  readonly asking: Asking
  readonly entries: Array<Recorded>
  /** What a cache would hold after the last of them. */
  stored?: Answer
}

const getOrAdd = <A>(map: Map<string, A>, key: string, make: () => A): A => {
  const value = map.get(key) ?? make()
  map.set(key, value)
  return value
}

const resourcesOf = (entries: ReadonlyArray<Recorded>, ignores: Ignores): Array<Resource> => {
  const resources = new Map<string, Resource>()
  for (const entry of entries) {
    const parts = partsOfEntry(entry, entry.partial, ignores)
    const asking = askingOf(entry.headers, entry.url.protocol, ignores)
    const resource = getOrAdd(resources, spellingOf(parts) + (parts.get(BODY_START) ?? ""), () => ({
      parts,
      first: entry,
      headers: new Map<string, boolean>(),
      variants: new Map()
    }))
    for (const [name, value] of asking) resource.headers.set(name, value === REDACTED)
    const variant = getOrAdd<Variant>(resource.variants, spellingOf(asking), () => ({ asking, entries: [] }))
    const seen = entry.seen && refreshed(entry.seen, variant.stored)
    variant.entries.push({ ...entry, seen })
    if (seen !== undefined || entry.response.status === 200) variant.stored = seen ?? entry.response
  }
  return [...resources.values()]
}

/** The variants whose headers are closest to a request's. One with the very same is found without a search. */
const closest = (resources: ReadonlyArray<Resource>, asked: Asking) => {
  const ranked = resources
    .flatMap(({ variants, headers }) => {
      const known = [...asked].filter(([name]) => headers.has(name))
      const same = variants.get(
        spellingOf(new Map(known.map(([name, it]) => [name, headers.get(name) ? REDACTED : it])))
      )
      return same === undefined ? [...variants.values()] : [same]
    })
    .map((variant) => ({ variant, ...compare(variant.asking, asked, variant.entries[0].isOurs) }))
  type Ranked = (typeof ranked)[number]
  const gap = (one: Ranked, other: Ranked): number =>
    one.conflicts.length - other.conflicts.length || one.distance - other.distance
  return ranked.sort(gap).filter((it) => gap(it, ranked[0]) === 0)
}

const isSameAnswer = ({ response: one }: Recorded, { response: other }: Recorded): boolean =>
  one.status === other.status &&
  String(one.headers.find(([name]) => name === "location")) ===
    String(other.headers.find(([name]) => name === "location")) &&
  Bytes.decodeLatin1(one.body) === Bytes.decodeLatin1(other.body)

/** Throws if the entries were different requests, which only their replaced values told apart. */
const checkAlike = (title: string, entries: ReadonlyArray<Recorded>, ignores: Ignores): void => {
  // After a 401, the same request is sent again with other credentials.
  const accepted = entries.filter(({ response }) => response.status !== 401)
  const refused = new Set(entries.flatMap((it) => (it.response.status === 401 ? [...it.replaced].map(String) : [])))
  if (accepted.every((entry) => isSameAnswer(entry, accepted[0]))) return
  const firsts = new Map<string, Recorded>()
  for (const entry of accepted) {
    for (const [name, value] of entry.replaced) {
      if (ignores(name) || refused.has(String([name, value]))) continue
      const first = getOrAdd(firsts, name, () => entry)
      if (first.replaced.get(name) !== value) throw ambiguous(title, first, entry, name)
    }
  }
}

/** A request in the form in which it is compared. */
interface Asked {
  readonly title: string
  readonly parts: Parts
  readonly asking: Asking
}

class Archive {
  private readonly resources: ReadonlyArray<Resource>
  private readonly index: PartsIndex<Resource>
  private readonly hasPartial: boolean
  /** By the numbers of their variants' first entries. */
  private readonly turns = new Map<string, ReadonlyArray<Recorded>>()

  constructor(
    entries: ReadonlyArray<Recorded>,
    private readonly ignores: Ignores
  ) {
    this.resources = resourcesOf(entries, ignores)
    this.index = new PartsIndex(this.resources)
    this.hasPartial = entries.some(({ partial }) => partial)
  }

  read(request: Request, body: Uint8Array): Asked {
    const { method, path, headers, remoteAddress } = request
    const host = headers.get("host") ?? ""
    // A request to a forwarding proxy has a whole URL as its path.
    const url = new URL(path.startsWith("/") ? `http://host${path}` : path, "http://host")
    const scheme = remoteAddress?.port === 443 ? "https:" : remoteAddress?.port === 80 ? "http:" : undefined
    const message = { method, host, url, body, type: headers.get("content-type") ?? "" }
    return {
      title: `${titleOf(request)} on ${host}`,
      parts: partsOfRequest(message, this.hasPartial, this.ignores),
      asking: askingOf(headers, scheme, this.ignores)
    }
  }

  /** The entries that answer a request, in order. The same entries are always the same array. */
  turnsOf({ title, parts, asking }: Asked): ReadonlyArray<Recorded> {
    const resources = this.index.near(parts).filter((it) => differences(it.parts, parts).length === 0)
    if (resources.length === 0) {
      const nearest = nearestOf(this.resources, parts)
      throw noMatch(title, nearest?.first, nearest === undefined ? [] : differences(nearest.parts, parts))
    }
    const best = closest(resources, asking)
    const labels = best[0].conflicts.map((name) => `the header "${name}"`)
    if (labels.length > 0) throw noMatch(title, best[0].variant.entries[0], labels)
    return getOrAdd(this.turns, String(best.map(({ variant }) => variant.entries[0].number).sort()), () => {
      const all = best.flatMap(({ variant }) => variant.entries).sort((one, other) => one.number - other.number)
      const entries = all.some(({ counts }) => counts) ? all.filter(({ counts }) => counts) : all
      checkAlike(title, entries, this.ignores)
      return entries
    })
  }
}

/** How far one server has come. */
class Playback {
  private readonly next = new Map<ReadonlyArray<Recorded>, number>()
  /** The request that each entry has answered. */
  private readonly answered = new Map<Recorded, Parts>()

  constructor(private readonly archive: Archive) {}

  answer(request: Request, body: Uint8Array): Response {
    const { response, seen, condition } = this.take(this.archive.read(request, body))
    // A 304 is true only for the very condition that it answered.
    return seen !== undefined && (condition === "" || condition !== conditionOf(request.headers)) ? seen : response
  }

  private take(asked: Asked): Recorded {
    const turns = this.archive.turnsOf(asked)
    let at = this.next.get(turns) ?? 0
    while (at < turns.length && this.answered.has(turns[at])) at++
    this.next.set(turns, at)
    if (at < turns.length) {
      this.answered.set(turns[at], asked.parts)
      return turns[at]
    }
    // The last answer stands, since a fault can make a client ask more often than it did. It stands for no other request.
    const last = turns[at - 1]
    const earlier = this.answered.get(last) ?? asked.parts
    const isEcho = [...asked.parts.values()].some((value) => value.includes(REDACTED))
    const labels = isEcho ? [] : differences(earlier, asked.parts)
    if (labels.length > 0) throw spent(asked.title, last, labels)
    return last
  }
}

export const replay = (har: unknown, { ignore }: ReplaySettings): Routes => {
  const archive = new Archive(readHar(har), ignore.length === 0 ? ignoresNothing : (name) => isAmong(ignore, name))
  return withState(() => {
    const playback = new Playback(archive)
    return (request) => {
      const codings = request.headers.get("content-encoding")
      if (codings === undefined) return playback.answer(request, request.body)
      return Effect.map(Effect.serviceOption(Zlib.Zlib), (zlib) =>
        playback.answer(request, decompressed(request.body, codings, Option.getOrUndefined(zlib)))
      )
    }
  })
}
