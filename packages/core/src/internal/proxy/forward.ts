import type { ProtocolName, WireRequest } from "../contract.js"
import { withoutFields } from "../fields.js"
import type { Hop } from "./hops.js"

/** A request as a forwarding proxy takes it. HTTP/2 names the origin in every request already. */
export const toForwarded = (
  request: WireRequest,
  link: { readonly protocol: ProtocolName; readonly authority: string },
  hop: Hop
): WireRequest => {
  const absolute = link.protocol === "http1" && request.method !== "CONNECT"
  // The absolute form of "OPTIONS *" has an empty path (RFC 9112 §3.2.4).
  const path = absolute ? `http://${link.authority}${request.path === "*" ? "" : request.path}` : request.path
  return {
    ...request,
    path,
    fields: [...request.fields, ...withoutFields(hop.fields, (name) => !name.startsWith("proxy-"))]
  }
}
