/** The features that every pool and connection has. The client is handed them, so that it names none. */
import type { Features } from "../client/client.js"
import { forFeed } from "./sse/feedAttempt.js"
import { withConnectSpan } from "./telemetry/connectSpan.js"
import { observerFor } from "./telemetry/observer.js"

export const BUILT_IN: Features = { watchDial: withConnectSpan, watcherFor: observerFor, adjust: forFeed }
