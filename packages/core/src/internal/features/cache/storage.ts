/** Where entries are kept. No method fails, and a change is seen by every later `find`. */

import type * as Effect from "effect/Effect"
import type { RequestError } from "../../../Errors.js"
import type { Request } from "../../client/request/request.js"
import type { Env } from "../../transport/link/env.js"
import type { Entry } from "./entry.js"
import type { Key, Selector } from "./keys.js"

/** What a pool lends for work that takes time. */
export type PoolEnv = Pick<Env, "runtime" | "timers" | "fibers">

export interface Storage {
  /** The newest entry that matches. Older ones are removed, or they would come to light when that one is. */
  find(key: Key, request: Request): Entry | undefined | Effect.Effect<Entry | undefined, RequestError>
  /** As `find`, for a request that has its answer. It may pass over what was there when the request came. */
  findAgain(key: Key, request: Request, saves: number): ReturnType<Storage["find"]>
  /** How many entries have been saved. `findAgain` is given the count from when its request came. */
  readonly saves: number
  save(key: Key, entry: Entry, env: PoolEnv): void
  remove(key: Key, entry: Entry, env: PoolEnv): void
  /** Drops the entries of every owner. */
  invalidate(url: string, env: PoolEnv): void
  /** Lets changes that are under way finish, before a pool closes. */
  flush(env: PoolEnv): Effect.Effect<void>
}

export type Varies = ReadonlyArray<ReadonlyArray<string>>

/** A server may send a different Vary to different requests. Each one that is remembered costs a look-up. */
const MOST_VARIES = 4

/** The Vary lists of a URL, with one more. It is the same array if that one was known. */
export const withVary = (varies: Varies, vary: ReadonlyArray<string>): Varies =>
  varies.some((known) => known === vary || known.join() === vary.join())
    ? varies
    : [vary, ...varies.slice(0, MOST_VARIES - 1)]

type Dated = Pick<Entry, "responseTime">

export const newer = (a: Dated | undefined, b: Dated | undefined): boolean =>
  a !== undefined && (b === undefined || a.responseTime > b.responseTime)

/** The newest of the entries that one look-up comes across. Each of the others is dropped. */
export class Newest<A extends Dated & Pick<Entry, "isPublic">> {
  found: A | undefined = undefined
  private variant: string | undefined = undefined

  constructor(private readonly storage: { drop(older: A): void }) {}

  /** Is given what the storage has under a selector's variant. Two selectors may lead to the same one. */
  offer(held: A | undefined, selector: Selector, variant: string): void {
    if (held === undefined || variant === this.variant || (selector.isPublic && !held.isPublic)) return
    const older = newer(held, this.found) ? this.found : held
    if (older !== undefined) this.storage.drop(older)
    if (older === held) return
    this.found = held
    this.variant = variant
  }
}
