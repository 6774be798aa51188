import { isHarmless } from "../../http/harmless.js"
import type { Call } from "../call/call.js"

/** Text that is the same for two calls only if their headers name the same user. */
export const senderOf = ({ request: { fields } }: Call): string => {
  let sender = ""
  for (let at = 0; at < fields.length; at += 2) {
    if (!isHarmless(fields[at], false)) sender += `${fields[at]}:${fields[at + 1]}\n`
  }
  return sender
}
