import type { ConnectionError } from "../../../Errors.js"
import { joinFields, withoutFields } from "../../http/fields.js"
import type { WireRequest } from "../../protocol/contract.js"
import type { Hop } from "./hops.js"

/** These say "not now" or "not you", and would say the same to a forwarded request. */
const NOT_ABOUT_TUNNELS = new Set([407, 408, 429])

/**
 * Whether a failed CONNECT may mean that the proxy makes no such tunnel. One that knows nothing of CONNECT may hang up.
 * Any other 5xx means that the proxy tried, and the origin could not be reached.
 */
export const refusesTunnel = ({ status }: ConnectionError): boolean =>
  status === undefined || status === 501 || (status < 500 && !NOT_ABOUT_TUNNELS.has(status))

/** A request as a forwarding proxy takes it. HTTP/2 names the origin in every request already. */
export const toForwarded = (
  request: WireRequest,
  link: { readonly multiplexes: boolean; readonly authority: string },
  hop: Hop
): WireRequest => {
  const absolute = !link.multiplexes && request.method !== "CONNECT"
  // The absolute form of "OPTIONS *" has an empty path (RFC 9112 §3.2.4).
  const path = absolute ? `http://${link.authority}${request.path === "*" ? "" : request.path}` : request.path
  return {
    ...request,
    path,
    fields: joinFields(
      request.fields,
      withoutFields(hop.fields, (name) => !name.startsWith("proxy-"))
    )
  }
}
