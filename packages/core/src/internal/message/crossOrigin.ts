import * as Redacted from "effect/Redacted"
import { isCredential } from "./credentials.js"

/** Whether a field may follow a redirect to another origin. */
export const mayLeaveOrigin = (name: string, value: unknown): boolean => {
  const words = name.toLowerCase().replaceAll("_", "-")
  // A request counts as safe to repeat for its key, so the key goes wherever the request does.
  if (words === "idempotency-key") return true
  return words !== "host" && !Redacted.isRedacted(value) && !isCredential(words)
}
