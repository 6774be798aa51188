/** Documents that may be cached and that change, and the check that nobody is given an outdated one. */
import { Effect } from "effect"
import { makeCache } from "../../../packages/core/src/internal/features/cache/step.js"

/** `seconds` is for how long a copy may be used without asking, at the most. */
const LIFETIMES = [
  { directives: "max-age=60", seconds: 60 },
  { directives: "max-age=60", seconds: 60 },
  { directives: "max-age=1", seconds: 1 },
  { directives: "no-cache", seconds: 0 },
  { directives: "max-age=0, stale-while-revalidate=60", seconds: 60 },
  { directives: "max-age=1, stale-if-error=60", seconds: 61 },
  { directives: "no-store", seconds: 0 }
]

export const someCaching = (random) => ({ ...random.pick(LIFETIMES), hasStore: random.chance(0.25) })

/** A store that takes its time, so that its reads and writes cross. */
const slowStore = (world) => {
  const values = new Map()
  const slowly = (use) => Effect.suspend(() => Effect.map(world.pause(world.delay()), use))
  return {
    get: (key) => slowly(() => values.get(key)),
    set: (key, value) => slowly(() => values.set(key, value)),
    remove: (key) => slowly(() => values.delete(key))
  }
}

/** With tokens, only the token tells the cache whose a request is. `HttpCache.make` would wait for a real import. */
export const openCache = (world, { caching, tokens }) =>
  makeCache({ ignoreHeaders: tokens ? ["x-tenant"] : [], store: caching.hasStore ? slowStore(world) : undefined })

const ownerOf = ({ request }): string => request.headers.authorization ?? request.tenant

export class Documents {
  /** For each path, when each of its versions was replaced. */
  private readonly changes = new Map<string, Array<number>>()

  constructor(
    private readonly world,
    private readonly caching
  ) {}

  change(path: string): void {
    this.changes.set(path, [...(this.changes.get(path) ?? []), this.world.now])
  }

  answer({ method, path, headers, tenant }) {
    if (method === "PUT") this.change(path)
    const version = this.changes.get(path)?.length ?? 0
    if (method === "PUT") return { status: 200, version }
    const etag = `"${tenant}${version}"`
    const fields = ["etag", etag, "cache-control", this.caching.directives]
    const status = headers["if-none-match"] === etag ? 304 : 200
    return { status, version, fields, text: `${path} of ${tenant}, version ${version}` }
  }

  /** `calls` are those that got a document, each with the `answer` that its head came from. */
  audit(calls): void {
    for (const call of calls) {
      const { answer, path, startedAt } = call
      if (call.method === "PUT") continue
      const wrong = (why: string) => this.world.violate("cache", `${call.name} got version ${answer.version}, ${why}`)
      // A change drops the entries of every user. A read speaks only of its own user's.
      const tellsOfNewer = (other) =>
        other.path === path &&
        other.answer.version > answer.version &&
        other.endedAt < startedAt &&
        (other.method === "PUT" || ownerOf(other.answer) === ownerOf(answer))
      const earlier = calls.find(tellsOfNewer)
      if (earlier !== undefined) wrong(`after the ${earlier.method} of ${earlier.name} had shown it to be outdated`)
      const seconds = call.headers["cache-control"] === "no-cache" ? 0 : this.caching.seconds
      const replacedAt = this.changes.get(path)?.[answer.version] ?? Infinity
      if (replacedAt + seconds * 1000 < startedAt) wrong(`past its lifetime: it was replaced at ${replacedAt} ms`)
    }
  }
}
