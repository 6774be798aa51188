import type { Lookup } from "../../Socket.js"
import { isIp } from "../http/ip.js"

export type Resolved = (error: unknown, addresses: ReadonlyArray<string>) => void

/** Calls `done` once, with an error or at least one address, however a user's resolver behaves. */
export const askResolver = (lookup: Lookup, host: string, options: object, done: Resolved): void => {
  let answered = false
  const answer: Parameters<Lookup>[2] = (error, found) => {
    if (answered) return
    answered = true
    const addresses = [...new Set(Array.isArray(found) ? found.map((each) => each?.address) : [found])].filter(isIp)
    done(error || (addresses.length === 0 ? new Error("tcp.lookup gave no IP address") : undefined), addresses)
  }
  try {
    lookup(host, options, answer)
  } catch (error) {
    answer(error as Error, [])
  }
}
