/** A failure that a user can cure names the cure, and the cure works. */

import { createPrivateKey, X509Certificate } from "node:crypto"
import { writeFileSync } from "node:fs"
import * as http from "node:http"
import { join } from "node:path"
import { createSecureContext } from "node:tls"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { generate } from "selfsigned"
import { ca, issue, loopback } from "../../../test/support/certs.js"
import { tempFolder } from "../../../test/support/process.js"
import { h2Server, httpServer, httpsServer, listen } from "../../../test/support/servers.js"
import { dialFailure, dnsFailure } from "../src/internal/failures.js"
import { failure, fetchText } from "./client.js"

const HOUR = 3_600_000
const AUTHORITY = [{ name: "basicConstraints", cA: true, critical: true }]
const SERVER = [{ name: "subjectAltName", altNames: [{ type: 7, ip: "127.0.0.1" }] }]

const sign = async (name, extensions, issuer?, more?) => {
  const options = { keyType: "ec", algorithm: "sha256", notBeforeDate: new Date(Date.now() - 2 * HOUR), ...more }
  const made = await generate([{ name: "commonName", value: name }], { ...options, extensions, ca: issuer })
  return { key: made.private, cert: made.cert }
}

const root = await sign("root", AUTHORITY)
const middle = await sign("middle", AUTHORITY, root)
const leaf = await sign("leaf", SERVER, middle)
const selfSigned = await sign("alone", SERVER)
const expired = await sign("old", SERVER, root, { notAfterDate: new Date(Date.now() - HOUR) })
const rsaRoot = await sign("RSA root", AUTHORITY, undefined, { keyType: "rsa", keySize: 2048 })
const weak = await sign("weak", SERVER, rsaRoot, { keyType: "rsa", keySize: 768 })
const named = await issue("named.test")
const chain = { ...leaf, cert: `${leaf.cert}\n${middle.cert}` }
const locked = createPrivateKey(named.key).export({ format: "pem", type: "pkcs8", cipher: "aes128", passphrase: "pw" })
const passesPadding = (passphrase) => {
  try {
    createSecureContext({ key: locked, passphrase })
  } catch (error) {
    return !error.message.includes("bad decrypt")
  }
}
const nearMiss = Array.from({ length: 10_000 }, (_, at) => `no${at}`).find(passesPadding)
const ciphers = "DEFAULT@SECLEVEL=0"
const mutual = { ca, requestCert: true }
const ok = (_request, response) => response.end("ok")

it.scopedLive.each([
  ["give that certificate as tls.ca", selfSigned, {}, { ca: selfSigned.cert }],
  ["give that root as tls.ca", chain, {}, { ca: root.cert }],
  ["give that root as tls.ca", { ...chain, cert: `${chain.cert}\n${root.cert}` }, {}, { ca: root.cert }],
  ["add the root that signed it", chain, { ca: middle.cert }, { ca: [middle.cert, root.cert] }],
  ["any intermediate that the server does not send", leaf, { ca: root.cert }, { ca: [middle.cert, root.cert] }],
  ["as tls.servername", named, { ca }, { servername: "named.test" }],
  ["tls.ca is empty", {}, { ca: "" }, { ca }],
  ["tls.ca is PEM in base64", {}, { ca: btoa(ca) }, { ca }],
  ["lacks its BEGIN and END lines", {}, { ca: ca.replace(/-----.*-----/g, "") }, { ca }],
  ["tls.ca is cut short", {}, { ca: ca.slice(0, -40) }, { ca }],
  ["its PEM block 2 cannot be read", {}, { ca: root.cert + ca.replace(/\n.*\n/, "\n") }, { ca }],
  ["tls.ca holds no certificate, but a PEM block of the kind PRIVATE KEY", {}, { ca: named.key }, { ca }],
  ["tls.key is empty", mutual, { ca, ...named, key: new Uint8Array() }, named],
  ["tls.key holds no private key", mutual, { ca, cert: named.cert, key: named.cert }, named],
  ["convert DER", {}, { ca: new X509Certificate(ca).raw }, { ca }],
  [ciphers, { ...weak, ciphers, maxVersion: "TLSv1.2" }, { ca: rsaRoot.cert }, { ciphers }],
  [ciphers, { minVersion: "TLSv1", maxVersion: "TLSv1.1", ciphers }, { ca }, { minVersion: "TLSv1", ciphers }],
  [ciphers, { minVersion: "TLSv1", maxVersion: "TLSv1.1", ciphers }, { ca, minVersion: "TLSv1" }, { ciphers }],
  ["widen tls.minVersion", { minVersion: "TLSv1.3" }, { ca, maxVersion: "TLSv1.2" }, { maxVersion: "TLSv1.3" }],
  ["other tls.ciphers", { ciphers: "CAMELLIA", maxVersion: "TLSv1.2" }, { ca }, { ciphers: "CAMELLIA" }],
  ["give both tls.cert and tls.key", mutual, { ca }, named],
  ["give both tls.cert and tls.key", mutual, { ca, cert: named.cert }, named],
  ["a client certificate (tls.cert and tls.key)", { ...mutual, maxVersion: "TLSv1.2" }, { ca }, named],
  ["not the key of the first certificate", mutual, { ca, ...named, key: loopback.key }, named],
  ["give the right tls.passphrase", mutual, { ca, ...named, key: locked }, { passphrase: "pw" }],
  ["give the right tls.passphrase", mutual, { ca, ...named, key: locked, passphrase: "no" }, { passphrase: "pw" }],
  ["give the right tls.passphrase", mutual, { ca, ...named, key: locked, passphrase: nearMiss }, { passphrase: "pw" }]
])("%#: %s", ([words, server, tls, cure]) =>
  Effect.gen(function* () {
    const { url } = yield* httpsServer(ok, server)
    expect((yield* failure(url, { tls })).message).toContain(words)
    expect(yield* fetchText(url, { tls: { ...tls, ...cure }, retry: false })).toBe("ok")
  })
)

it.scopedLive("an expired certificate points at the clock and the dates, and keeps OpenSSL's code", () =>
  Effect.gen(function* () {
    const error = yield* failure((yield* httpsServer(ok, expired)).url, { tls: { ca: root.cert } })
    expect(error).toMatchObject({ message: expect.stringContaining("clock"), cause: { code: "CERT_HAS_EXPIRED" } })
  })
)

it.scopedLive("the wrong scheme, the wrong protocol and a proxy's certificate each name their own cure", () =>
  Effect.gen(function* () {
    const plain = yield* httpServer(ok)
    expect((yield* failure(plain.url.replace("http", "https"))).message).toContain("use http://")
    const { url } = yield* h2Server(ok)
    expect((yield* failure(url, { tls: { ca }, protocols: ["http1"] })).message).toContain("the option protocols")
    expect((yield* failure(plain.url, { proxy: url })).message).toContain("as proxy.tls.ca")
  })
)

it.scopedLive("a Unix socket's path is missing, or is not a socket", () =>
  Effect.gen(function* () {
    const folder = yield* Effect.acquireRelease(Effect.sync(tempFolder), ({ remove }) => Effect.sync(remove))
    const path = join(folder.path, "app.sock")
    expect((yield* failure(path)).message).toContain("there is no socket at this path")
    writeFileSync(`${path}.txt`, "")
    expect((yield* failure(`${path}.txt`)).message).toContain("not a socket that a server listens on")
    yield* listen(http.createServer(ok), { path })
    expect(yield* fetchText(path)).toBe("ok")
  })
)

it.scopedLive("a Unix socket's path that is too long is refused, though its start names another socket", () =>
  Effect.gen(function* () {
    const folder = yield* Effect.acquireRelease(Effect.sync(tempFolder), ({ remove }) => Effect.sync(remove))
    const path = join(folder.path, "s").padEnd(process.platform === "linux" ? 108 : 104, "s")
    yield* listen(http.createServer(ok), { path })
    expect(yield* fetchText(path)).toBe("ok")
    for (const longer of [`${path}.admin`, `${path.slice(0, -1)}é`]) {
      const error = yield* failure(longer)
      expect([error.reason, error.message]).toEqual(["InvalidOptions", expect.stringContaining("path is too long")])
    }
  })
)

const system = (call, code) => Object.assign(new Error(`${call} ${code} somewhere`), { code })

it.each([
  ["ulimit -n", "EMFILE", dialFailure("a:1", [system("connect", "ETIMEDOUT"), system("connect", "EMFILE")])],
  ["ulimit -n", "EMFILE", dnsFailure("a:1", system("getaddrinfo", "EMFILE"))],
  ["tcp.localAddress", "EADDRNOTAVAIL", dialFailure("a:1", [system("bind", "EADDRNOTAVAIL")])],
  ["no free port", "EADDRNOTAVAIL", dialFailure("a:1", [system("connect", "EADDRNOTAVAIL")])],
  ["the option proxy", "ENETUNREACH", dialFailure("a:1", [system("connect", "ENETUNREACH")])],
  ["permission to write", "EACCES", dialFailure("/a", [system("connect", "EACCES")], true)],
  ["spelling", "ENOTFOUND", dnsFailure("a:1", system("getaddrinfo", "ENOTFOUND"))],
  ["no name server", "EAI_AGAIN", dnsFailure("a:1", system("getaddrinfo", "EAI_AGAIN"))]
])("%s is the cure for %s, which stays the code of the cause", (words, code, error) => {
  expect(error).toMatchObject({ message: expect.stringContaining(words), cause: { code } })
})
