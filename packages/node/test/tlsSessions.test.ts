/** Resumed TLS sessions, and the checks that they must not skip. */
import { randomBytes, X509Certificate } from "node:crypto"
import { afterEach, describe, expect, it, vi } from "@effect/vitest"
import { Effect } from "effect"
import { Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { ca, issue, loopback } from "../../../test/support/certs.js"
import { bodyOf } from "../../../test/support/mock.js"
import { PROXY_KINDS, startProxy, toLoopback } from "../../../test/support/proxies.js"
import { h2Server, httpsServer } from "../../../test/support/servers.js"
import { Sessions } from "../src/internal/tlsSessions.js"
import { failure, fetchText, open } from "./client.js"

const other = await issue("localhost", "127.0.0.1", "other.test")
const fingerprintOf = ({ cert }) => new X509Certificate(cert).fingerprint256

const sayReused = (request, response) => {
  if (request.httpVersionMajor === 1) response.setHeader("connection", "close")
  response.end(request.socket.isSessionReused() ? "resumed" : "full")
}
const makePool = (options) => Effect.provide(Pool.make(options), NodeGun.layer)
const pinTo = (wanted) => (_host, certificate) =>
  certificate.fingerprint256 === fingerprintOf(wanted()) ? undefined : new Error("not the pinned certificate")

afterEach(() => vi.restoreAllMocks())

describe.each(["TLSv1.2", "TLSv1.3"])("sessions of %s", (maxVersion) => {
  it.scopedLive("a later connection resumes, speaks HTTP/2, and still shows the certificate", () =>
    Effect.gen(function* () {
      const { url } = yield* h2Server(sayReused, { maxVersion })
      const tls = { ca }
      for (const expected of ["full", "resumed", "resumed"]) {
        const connection = yield* open(url, { tls })
        expect(yield* bodyOf(connection.get("/"))).toBe(expected)
        const { protocol, peerCertificate } = yield* connection.info
        expect([protocol, peerCertificate.fingerprint256]).toEqual(["http2", fingerprintOf(loopback)])
      }
    })
  )

  it.scopedLive.each(PROXY_KINDS)("a pool resumes and pins through %s, and another pool starts afresh", (kind) =>
    Effect.gen(function* () {
      const { url } = yield* httpsServer(sayReused, { maxVersion })
      let wanted = loopback
      const options = { tls: { ca, checkServerIdentity: pinTo(() => wanted) }, proxy: (yield* startProxy(kind)).hop }
      const pool = yield* makePool(options)
      expect([yield* bodyOf(pool.get(url)), yield* bodyOf(pool.get(url))]).toEqual(["full", "resumed"])
      expect(yield* fetchText(url, options)).toBe("full")
      wanted = other
      expect((yield* Effect.flip(pool.get(url))).reason).toBe("Certificate")
    })
  )

  it.scopedLive("a session stays with its name, port, protocols and options", () =>
    Effect.gen(function* () {
      const shared = { maxVersion, ticketKeys: randomBytes(48) }
      const { url, port } = yield* httpsServer(sayReused, shared)
      const twin = yield* httpsServer(sayReused, shared)
      const tls = { ca: [ca] }
      expect([yield* fetchText(url, { tls }), yield* fetchText(url, { tls })]).toEqual(["full", "resumed"])
      expect(yield* fetchText(twin.url, { tls })).toBe("full")
      expect(yield* fetchText(url, { tls, protocols: ["http1"] })).toBe("full")
      const tcp = { lookup: toLoopback }
      expect((yield* failure(`https://other.test:${port}`, { tls, tcp })).reason).toBe("Certificate")
      tls.ca[0] = other.cert
      expect((yield* failure(url, { tls })).reason).toBe("Certificate")
    })
  )

  it.scopedLive("a session that was never verified is not used by a connection that verifies", () =>
    Effect.gen(function* () {
      const { port } = yield* httpsServer(sayReused, { maxVersion })
      const url = `https://other.test:${port}`
      const options = { tls: { ca, rejectUnauthorized: false }, tcp: { lookup: toLoopback } }
      expect([yield* fetchText(url, options), yield* fetchText(url, options)]).toEqual(["full", "resumed"])
      options.tls.rejectUnauthorized = true
      for (const _ of [1, 2]) expect((yield* failure(url, options)).reason).toBe("Certificate")
    })
  )

  it.scopedLive("when the pin and the certificate both change, the new one is asked for", () =>
    Effect.gen(function* () {
      const shared = { maxVersion, ticketKeys: randomBytes(48) }
      const { url, server } = yield* httpsServer(sayReused, shared)
      let wanted = loopback
      const tls = { ca, checkServerIdentity: pinTo(() => wanted) }
      yield* fetchText(url, { tls })
      server.setSecureContext({ ...shared, ...other })
      wanted = other
      expect([yield* fetchText(url, { tls }), yield* fetchText(url, { tls })]).toEqual(["full", "resumed"])
    })
  )

  it.scopedLive("a session ends ten minutes after its full handshake, or with its certificate", () =>
    Effect.gen(function* () {
      const { url } = yield* httpsServer(sayReused, { maxVersion })
      const tls = { ca }
      const at = (time) => {
        vi.spyOn(Date, "now").mockReturnValue(time)
        return fetchText(url, { tls })
      }
      const now = Date.now()
      expect([yield* at(now), yield* at(now + 599_000), yield* at(now + 600_000)]).toEqual(["full", "resumed", "full"])
      const end = Math.min(...[ca, loopback.cert].map((cert) => Date.parse(new X509Certificate(cert).validTo)))
      expect([yield* at(end - 2000), yield* at(end - 1), yield* at(end)]).toEqual(["full", "resumed", "full"])
    })
  )

  it.scopedLive("a client certificate is shown on every connection", () =>
    Effect.gen(function* () {
      const { url } = yield* httpsServer(sayReused, { maxVersion, ca, requestCert: true })
      const tls = { ca, ...other }
      expect([yield* fetchText(url, { tls }), yield* fetchText(url, { tls })]).toEqual(["full", "full"])
    })
  )
})

it("the cache keeps the latest 256 peers", () => {
  const sessions = new Sessions()
  const resumable = { proof: { from: 0, until: Number.POSITIVE_INFINITY } }
  for (let peer = 0; peer <= 256; peer++) sessions.store(String(peer), resumable)
  expect(["0", "1", "256"].map((peer) => sessions.take(peer))).toEqual([undefined, resumable, resumable])
})
