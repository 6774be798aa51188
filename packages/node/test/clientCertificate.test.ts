/** A TLS 1.3 server judges a client certificate after the client has begun to write. */
import { describe, expect, it } from "@effect/vitest"
import { Connection } from "@effect-gun/core"
import { Effect } from "effect"
import { ca, issue } from "../../../test/support/certs.js"
import { PROXY_KINDS, startProxy } from "../../../test/support/proxies.js"
import { httpsServer } from "../../../test/support/servers.js"
import { NodeGun } from "../src/index.js"

const post = (kind, url, tls, size) =>
  Effect.gen(function* () {
    const proxy = kind === "no proxy" ? undefined : (yield* startProxy(kind)).hop
    const connection = yield* Connection.open(url, { proxy, tls: { ca, ...tls }, retry: false })
    return yield* Effect.flip(connection.post("/", { body: new Uint8Array(size) }))
  }).pipe(Effect.provide(NodeGun.layer))

describe.each(["no proxy", ...PROXY_KINDS.slice(0, 5)])("with %s", (kind) => {
  it.scopedLive.each(kind === "no proxy" ? [0, 4 << 20] : [0])(
    "an alert is a Certificate error, under an upload of %i bytes",
    (size) =>
      Effect.gen(function* () {
        const { url } = yield* httpsServer(undefined, { ca, requestCert: true })
        const failure = yield* post(kind, url, {}, size)
        expect(failure).toMatchObject({ _tag: "ConnectionError", reason: "Certificate", unprocessed: true })
      })
  )
})

it.scopedLive.each([true, false])("a hang-up with no alert hints at the certificate if one was asked for: %s", (asks) =>
  Effect.gen(function* () {
    const { url } = yield* httpsServer(({ socket }) => socket.destroy(), { ca, requestCert: asks })
    const failure = yield* post("no proxy", url, yield* Effect.promise(() => issue("client.test")), 1)
    expect(failure).toMatchObject({ _tag: "DownError", unprocessed: false })
    expect(failure.message.includes("client certificate")).toBe(asks)
  })
)
