/**
 * Which fields may follow a redirect to another origin. Names of credentials are too many to list, so any name that
 * hints at one is held back, once the phrases that only look like a hint are taken out of it.
 */
import * as Redacted from "effect/Redacted"

const HINT =
  /auth|cookie|token|secret|passw|passphrase|session|signature|credential|key|jwt|bearer|csrf|xsrf|\b(pwd|t?otp|dpop|hmac|assertion)\b/

const KEYED = [
  "idempoten(t|cy|ce)|dedup[a-z]*|correlation|trace|cache|surrogate|partition|shard(ing)?|routing|ordering|sort",
  "range|row|object|foreign|lookup|group(ing)?|message|event|issue|locale|translation|public"
].join("|")

const LOOKALIKE = new RegExp(
  [
    "author(?!i[sz])",
    `\\b(${KEYED})-?keys?\\b`,
    "\\b(idempoten(t|cy|ce)|page|pagination|continuation|sync)-?token\\b",
    "\\b(max|total|input|output)-tokens\\b|\\btoken-(count|limit)\\b|tokeni[sz]er",
    "key(word|board|space|frame|note)|\\b(mon|don|tur|hoc|joc|hot|whis)key|secretar"
  ].join("|"),
  "g"
)

export const mayLeaveOrigin = (name: string, value: unknown): boolean => {
  const words = name.toLowerCase().replaceAll("_", "-")
  // A request counts as safe to repeat for its key, so the key goes wherever the request does.
  if (words === "idempotency-key") return true
  return words !== "host" && !Redacted.isRedacted(value) && !HINT.test(words.replace(LOOKALIKE, "-"))
}
