/** A gateway that streams both ways, with back-pressure. A client that leaves cancels its request to the backend. */
import { once } from "node:events"
import type { IncomingMessage, ServerResponse } from "node:http"
import { Effect } from "effect"
import { Pool } from "effect-gun"

const HOP_BY_HOP = /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|host)$/

/** Also drops the headers that `connection` names (RFC 9110 §7.6.1). */
const endToEnd = <Value>(headers: Iterable<readonly [string, Value]>, connection = "") => {
  const named = connection.toLowerCase().split(/[\s,]+/)
  return [...headers].filter(([name]) => !HOP_BY_HOP.test(name) && !named.includes(name))
}

const listener = (backend: Pool.Pool) => (incoming: IncomingMessage, outgoing: ServerResponse) => {
  const { method = "GET", url = "/", headers: given } = incoming
  const headers = Object.fromEntries(endToEnd(Object.entries(given), given.connection))
  const hasBody = "content-length" in given || "transfer-encoding" in given
  const body = hasBody ? incoming.iterator({ destroyOnReturn: false }) : undefined
  // Always a path, so that a client cannot name another host.
  const forward = Effect.flatMap(backend.request({ method, url: url.replace(/^\/?/, "/"), headers, body }), (reply) => {
    outgoing.writeHead(reply.status, endToEnd(reply.headers, reply.headers.get("connection")).flat()).flushHeaders()
    return reply.forEach((bytes) => Effect.tryPromise(async () => outgoing.write(bytes) || once(outgoing, "drain")))
  })
  // A body that the backend cut short must not look whole.
  const fail = () =>
    outgoing.headersSent ? outgoing.destroy() : outgoing.writeHead(502, { connection: "close" }).end()
  const client = new AbortController()
  outgoing.on("close", () => client.abort())
  Effect.runPromise(forward, { signal: client.signal }).then(() => outgoing.end(), fail)
}

/** Gives a listener for `http.createServer`. */
export const main = (baseUrl: string) => Effect.map(Pool.make({ baseUrl, timeout: "1 minute" }), listener)
