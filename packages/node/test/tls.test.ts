/** Certificates, SNI and failed TLS handshakes. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Redacted, Schedule, Stream } from "effect"
import { ca, issue } from "../../../test/support/certs.js"
import { toLoopback } from "../../../test/support/proxies.js"
import { httpServer, httpsServer } from "../../../test/support/servers.js"
import { failure, fetchText, open } from "./client.js"

const sayServername = (request, response) => response.end(String(request.socket.servername))

describe("TLS", () => {
  it.scopedLive("a name is sent as SNI, and an IP literal is verified without it", () =>
    Effect.gen(function* () {
      const { url, port } = yield* httpsServer(sayServername)
      expect(yield* fetchText(url, { tls: { ca } })).toBe("false")
      expect(yield* fetchText(`https://localhost:${port}`, { tls: { ca: [Buffer.from(ca)] } })).toBe("localhost")
    })
  )

  it.scopedLive("an unknown authority, a wrong name and a wrong address are refused, once", () =>
    Effect.gen(function* () {
      const { url, port, accepted } = yield* httpsServer(sayServername, yield* Effect.promise(() => issue("app.test")))
      const retry = Schedule.recurs(3)
      expect((yield* failure(url, { retry, tls: { servername: "app.test" } })).reason).toBe("Certificate")
      expect((yield* failure(url, { retry, tls: { ca } })).reason).toBe("Certificate")
      expect(
        (yield* failure(`https://other.test:${port}`, { retry, tls: { ca }, tcp: { lookup: toLoopback } })).reason
      ).toBe("Certificate")
      expect(accepted()).toBe(3)
      expect(yield* fetchText(url, { tls: { ca, servername: "app.test" } })).toBe("app.test")
      expect(yield* fetchText(url, { tls: { rejectUnauthorized: false } })).toBe("false")
    })
  )

  it.scopedLive.each(["TLSv1.2", "TLSv1.3"])("a client certificate is presented on %s", (maxVersion) =>
    Effect.gen(function* () {
      const client = yield* Effect.promise(() => issue("client.test"))
      const { url } = yield* httpsServer(
        (request, response) => response.end(request.socket.getPeerCertificate().subject.CN),
        {
          ca,
          requestCert: true,
          maxVersion
        }
      )
      expect(yield* fetchText(url, { tls: { ca, cert: client.cert, key: Redacted.make(client.key) } })).toBe(
        "client.test"
      )
    })
  )

  it.scopedLive("a server's demand for a client certificate is not retried", () =>
    Effect.gen(function* () {
      const { url, accepted } = yield* httpsServer(sayServername, { ca, requestCert: true })
      const connection = yield* open(url, { tls: { ca }, retry: Schedule.recurs(3) })
      yield* Stream.runDrain(connection.events)
      expect((yield* Effect.flip(connection.get("/"))).reason).toBe("Certificate")
      expect(accepted()).toBe(1)
    })
  )

  it.scopedLive("a server that does not speak TLS, and a key that is no key, are told apart", () =>
    Effect.gen(function* () {
      const { port } = yield* httpServer(sayServername)
      const target = `https://127.0.0.1:${port}`
      const plain = yield* failure(target)
      expect(plain.reason).toBe("Tls")
      expect(plain.message).not.toContain("\n")
      expect((yield* failure(target, { tls: { key: "no", cert: "no" } })).reason).toBe("InvalidOptions")
    })
  )
})
