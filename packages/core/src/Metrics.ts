/** The Metrics that connections and pools update. They carry the metric tags that were in force at `open` or `make`. */
import * as Metric from "effect/Metric"
import type * as Compat from "#effect"

/** The sockets that are established now. */
export const connections: Compat.Counter = Metric.counter("effect_gun_connections", {
  description: "Established connections"
})

/** The attempts to connect that followed a failure or a loss. */
export const reconnects: Compat.Counter = Metric.counter("effect_gun_reconnects", {
  description: "Attempts to connect after the first",
  incremental: true
})

/** The requests that are waiting for a connection or a stream now. */
export const queueDepth: Compat.Counter = Metric.counter("effect_gun_queue_depth", {
  description: "Requests waiting to be written"
})

/** The requests that a pool has sent again. */
export const replays: Compat.Counter = Metric.counter("effect_gun_replays", {
  description: "Requests that a pool sent again",
  incremental: true
})

/** The retries and hedges that a spent `retryBudget` has kept from being sent. */
export const refusedRetries: Compat.Counter = Metric.counter("effect_gun_refused_retries", {
  description: "Retries that the budget refused",
  incremental: true
})

/** The times that a replica has been ejected, also after a trial that failed. */
export const ejections: Compat.Counter = Metric.counter("effect_gun_ejections", {
  description: "Ejections of replicas",
  incremental: true
})

/** The second copies of late requests that have been sent. */
export const hedges: Compat.Counter = Metric.counter("effect_gun_hedges", {
  description: "Second copies of late requests",
  incremental: true
})
