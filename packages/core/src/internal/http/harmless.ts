/** The request headers that say nothing of who asks. Every other is taken to name the user, by redirects and the cache. */

import * as Redacted from "effect/Redacted"
import { isCredential } from "./credentials.js"
import type { Pairs } from "./headerPairs.js"

const HARMLESS = new RegExp(
  `^(${[
    "accept(-.*)?|content-.*|user-agent|range|cache-control|pragma|priority",
    "if-(none-)?match|if-(un)?modified-since|if-range|last-event-id",
    "traceparent|tracestate|b3|x-b3-.*|x-amzn-trace-id|(x-)?(request|correlation)-id",
    // These are about the message's framing.
    "connection|expect|te|trailer|transfer-encoding"
  ].join("|")})$`
)

/** The name is in lower case. */
export const isHarmless = (name: string, isRedacted: boolean): boolean =>
  // A request counts as safe to repeat for its key, so the key goes wherever the request does.
  name === "idempotency-key" || (!isRedacted && HARMLESS.test(name) && !isCredential(name))

/** The headers that may go to an origin that is not trusted. */
export const harmlessOf = (pairs: Pairs): Pairs =>
  pairs.filter(([name, value]) => isHarmless(name, Redacted.isRedacted(value)))
