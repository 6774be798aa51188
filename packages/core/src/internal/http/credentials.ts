/**
 * The one list of what counts as a credential, for redirects, printing, traces, HPACK, recordings and the cache. Their
 * names are too many to list, so any name that hints at one counts, once the phrases that only look like a hint are
 * taken out of it.
 */

const HINT =
  /auth|cookie|token|secret|passw|passphrase|session|signature|credential|key|jwt|bearer|csrf|xsrf|websocket-protocol|\b(sig|pwd|t?otp|dpop|hmac|assertion)\b/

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
    "\\brate-?limit-((limit|remaining|reset)-)?tokens\\b",
    "key(word|board|space|frame|note)|\\b(mon|don|tur|hoc|joc|hot|whis)key|secretar"
  ].join("|"),
  "g"
)

const NAMES_A_URL = /location|refer|link|refresh|redirect|\b(ur[il]|path|origin)\b/
const USER_INFO = /\/\/[^/?#\s]*@/g
const QUERY = /([?#])[^\s>]+/g
const SCHEME_OR_JWT = /\b(bearer|basic) \S|\beyJ[\w-]{10}/i

export const REDACTED = "<redacted>"

/** Whether a header, a query parameter or a field of a form is likely to hold a credential. The name may be in any case. */
export const isCredential = (name: string): boolean => {
  const words = name.toLowerCase().replaceAll("_", "-")
  return HINT.test(words) && HINT.test(words.replace(LOOKALIKE, "-"))
}

/** A header's value as it may be printed or logged. A URL in it loses its user and its query, as in our messages. */
export const printable = (name: string, value: string): string => {
  if (isCredential(name) || SCHEME_OR_JWT.test(value)) return REDACTED
  const hasUrl = NAMES_A_URL.test(name) || value.includes("://") || value.startsWith("/")
  return hasUrl ? value.replace(USER_INFO, `//${REDACTED}@`).replace(QUERY, `$1${REDACTED}`) : value
}
