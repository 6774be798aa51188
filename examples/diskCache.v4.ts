/** An HTTP cache that keeps its entries in a KeyValueStore on Effect 4. */

import { Console, Effect } from "effect"
import { KeyValueStore } from "effect/persistence"
import { HttpCache, Pool } from "effect-gun/v4"

const storeOver = (values: KeyValueStore.KeyValueStore): HttpCache.Store => ({
  get: values.getUint8Array,
  set: values.set,
  remove: values.remove
})

/** Each run has a new pool and a new cache, as a new process would. */
const run = (url: string) =>
  Effect.gen(function* () {
    const store = storeOver(yield* KeyValueStore.KeyValueStore)
    const pool = yield* Pool.make({ cache: yield* HttpCache.make({ store }) })
    const response = yield* pool.get(url)
    yield* Console.log(response.cached ?? "fetched", yield* response.json)
  }).pipe(Effect.scoped)

/** Provide `KeyValueStore.layerFileSystem(folder)` instead, and the entries outlive the process. */
export const main = (url: string) =>
  Effect.provide(Effect.all([run(url), run(url), run(url)]), KeyValueStore.layerMemory)
