import type { Pairs } from "../message/headerPairs.js"

/** `fetch` sends both of these, and some servers refuse a request without them. */
export const USUAL_HEADERS: Pairs = [
  ["accept", "*/*"],
  ["user-agent", "effect-gun"]
]
