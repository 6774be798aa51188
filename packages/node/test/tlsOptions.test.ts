/** Pins, PKCS#12 files, revocation lists, versions and ciphers, and what `info` shows of a socket. */
import { execFileSync } from "node:child_process"
import { createPrivateKey } from "node:crypto"
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { inspect } from "node:util"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { ca, issue, loopback } from "../../../test/support/certs.js"
import { bodyOf } from "../../../test/support/mock.js"
import { startProxy, toLoopback } from "../../../test/support/proxies.js"
import { httpServer, httpsServer } from "../../../test/support/servers.js"
import { failure, fetchText, open } from "./client.js"

const SECRET = "open-sesame"

/** Made by OpenSSL: a PKCS#12 file, and two servers with an authority and a list each. The second is revoked. */
const made = (() => {
  const cwd = mkdtempSync(join(tmpdir(), "effect-gun-tls-"))
  const openssl = (line) => execFileSync("openssl", line.split(" "), { cwd, stdio: "pipe" })
  const write = (name, text) => writeFileSync(join(cwd, name), text)
  const read = (name) => readFileSync(join(cwd, name), "utf8")
  const server = (name, revoked) => {
    write("index", "")
    write("config", "[ca]\ndefault_ca=own\n[own]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=1\n")
    const make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    openssl(`${make} -keyout caKey -out ca -subj /CN=${name}-authority`)
    openssl(`${make} -keyout key -out cert -subj /CN=${name} -CA ca -CAkey caKey -addext subjectAltName=IP:127.0.0.1`)
    const authority = "ca -config config -cert ca -keyfile caKey"
    if (revoked) openssl(`${authority} -revoke cert`)
    const crl = String(openssl(`${authority} -gencrl`))
    return { pair: { key: read("key"), cert: read("cert") }, ca: read("ca"), crl }
  }
  try {
    write("client", `${loopback.key}\n${loopback.cert}`)
    const pfx = openssl(`pkcs12 -export -in client -passout pass:${SECRET}`)
    return { pfx, good: server("good", false), revoked: server("revoked", true) }
  } finally {
    rmSync(cwd, { recursive: true })
  }
})()

const say = (what) => (request, response) => response.end(String(what(request.socket)))
const sayReused = say((socket) => socket.isSessionReused())

describe("tls options", () => {
  it.scopedLive("a pfx is presented as the client certificate", () =>
    Effect.gen(function* () {
      const sayClient = say((socket) => socket.getPeerCertificate().subject.CN)
      const { url } = yield* httpsServer(sayClient, { ca, requestCert: true })
      const tls = { ca, pfx: Redacted.make(made.pfx), passphrase: Redacted.make(SECRET) }
      expect(yield* fetchText(url, { tls })).toBe("localhost")
    })
  )

  it.scopedLive("versions and ciphers hold, with no ca beside them", () =>
    Effect.gen(function* () {
      const saySuite = say((socket) => `${socket.getProtocol()} ${socket.getCipher().name}`)
      const { url } = yield* httpsServer(saySuite)
      const suite = (tls) => fetchText(url, { tls: { rejectUnauthorized: false, ...tls } })
      const [old, recent] = ["ECDHE-ECDSA-CHACHA20-POLY1305", "TLS_CHACHA20_POLY1305_SHA256"]
      expect(yield* suite({ maxVersion: "TLSv1.2", ciphers: old })).toBe(`TLSv1.2 ${old}`)
      expect(yield* suite({ ciphers: recent })).toBe(`TLSv1.3 ${recent}`)
      const dated = yield* httpsServer(saySuite, { maxVersion: "TLSv1.2" })
      expect((yield* failure(dated.url, { tls: { minVersion: "TLSv1.3" } })).reason).toBe("Tls")
    })
  )

  it.scopedLive("every list in a crl text is checked, on every connection", () =>
    Effect.gen(function* () {
      const { good, revoked } = made
      const tls = { ca: [good.ca, revoked.ca], crl: good.crl + revoked.crl }
      const { url } = yield* httpsServer(sayReused, good.pair)
      expect([yield* fetchText(url, { tls }), yield* fetchText(url, { tls })]).toEqual(["false", "false"])
      const error = yield* failure((yield* httpsServer(sayReused, revoked.pair)).url, { tls })
      expect([error.reason, error.cause.code]).toEqual(["Certificate", "CERT_REVOKED"])
    })
  )

  it.scopedLive.each([
    [{ pfx: "client.pfx" }, "tls.pfx"],
    [{ pfx: made.pfx, passphrase: `not-${SECRET}` }, "tls.passphrase"],
    [{ pfx: Buffer.from(SECRET) }, "tls.pfx"],
    [{ pfx: made.pfx, cert: SECRET }, "tls.cert"],
    [{ minVersion: "1.2" }, "tls.minVersion"],
    [{ minVersion: "TLSv1.3", maxVersion: "TLSv1.2" }, "tls.maxVersion"],
    [{ ciphers: "" }, "tls.ciphers"],
    [{ ciphers: "NO-SUCH-CIPHER" }, "tls.ciphers"],
    [{ crl: `/etc/${SECRET}.crl` }, "tls.crl looks like a file path"],
    [{ crl: ca }, "tls.crl"],
    [{ crl: made.good.crl, rejectUnauthorized: false }, "tls.crl"],
    [{ checkServerIdentity: SECRET }, "tls.checkServerIdentity"]
  ])("a bad value is refused by name, and not quoted (%#)", ([tls, name]) =>
    Effect.gen(function* () {
      const { url, accepted } = yield* httpsServer(sayReused)
      for (const options of [{ tls }, { proxy: { url, tls } }]) {
        const error = yield* failure(url, options)
        expect([error.reason, error.message]).toEqual(["InvalidOptions", expect.stringContaining(name)])
        expect(inspect(error, { depth: 5 })).not.toContain(SECRET)
      }
      expect(accepted()).toBe(0)
    })
  )
})

describe.each([
  ["with a BOM and CRLF", (pem) => `\ufeff${pem.replace(/\r?\n/g, "\r\n")}`],
  ["indented", (pem) => pem.replace(/^/gm, "  \t")],
  ["with its lines joined by spaces", (pem) => pem.replace(/\r?\n/g, " ")],
  ["in quotes, with \\n for each line break", (pem) => JSON.stringify(pem)],
  ["with blank lines", (pem) => pem.replaceAll("\n", "\n\n")],
  ["in UTF-16", (pem) => Buffer.from(`\ufeff${pem}`, "utf16le")],
  ["in UTF-16 that was read as UTF-8", (pem) => Buffer.from(`\ufeff${pem}`, "utf16le").toString()]
])("PEM %s", (_, saved) => {
  it.scopedLive("serves as ca, cert, key and crl, with no line break between its blocks", () =>
    Effect.gen(function* () {
      const { good, revoked } = made
      const sayClient = say((socket) => socket.getPeerCertificate().subject.CN)
      const { url } = yield* httpsServer(sayClient, { ...good.pair, ca, requestCert: true })
      // This form of encrypted key has headers inside its block.
      const key = createPrivateKey(loopback.key).export({
        format: "pem",
        type: "sec1",
        cipher: "aes128",
        passphrase: SECRET
      })
      const tls = {
        ca: saved(revoked.ca.trim() + good.ca),
        crl: saved(good.crl.trim() + revoked.crl),
        cert: saved(loopback.cert),
        key: saved(key),
        passphrase: SECRET
      }
      expect(yield* fetchText(url, { tls })).toBe("localhost")
      expect((yield* failure((yield* httpsServer(sayReused, revoked.pair)).url, { tls })).cause.code).toBe(
        "CERT_REVOKED"
      )
    })
  )
})

describe("checkServerIdentity", () => {
  const refuse = () => new Error("not pinned")
  const raise = () => {
    throw refuse()
  }

  it.scopedLive.each([refuse, raise, () => false, () => true, async () => raise()])(
    "anything but undefined refuses the server before a request is sent, verified or not (%#)",
    (checkServerIdentity) =>
      Effect.gen(function* () {
        let requests = 0
        const { url } = yield* httpsServer(say(() => ++requests))
        for (const trust of [{ ca }, { rejectUnauthorized: false }]) {
          const error = yield* failure(url, { tls: { ...trust, checkServerIdentity } })
          expect([error.reason, error.message]).toEqual(["Certificate", expect.stringContaining("checkServerIdentity")])
        }
        expect(requests).toBe(0)
      })
  )

  it.scopedLive("it does not replace the check of the name", () =>
    Effect.gen(function* () {
      const { port } = yield* httpsServer(sayReused)
      const seen = []
      const checkServerIdentity = (host, { subject }) => void seen.push([host, subject.CN])
      const options = { tls: { ca, checkServerIdentity }, tcp: { lookup: toLoopback } }
      expect((yield* failure(`https://other.test:${port}`, options)).reason).toBe("Certificate")
      yield* fetchText(`https://127.0.0.1:${port}`, options)
      expect(seen).toEqual([["127.0.0.1", "localhost"]])
    })
  )

  it.scopedLive("a proxy is pinned by its own options", () =>
    Effect.gen(function* () {
      const { url } = yield* httpsServer(sayReused)
      const { hop, asked } = yield* startProxy("CONNECT over HTTP/1.1 and TLS")
      const error = yield* failure(url, { tls: { ca }, proxy: { ...hop, tls: { ca, checkServerIdentity: refuse } } })
      expect([error.reason, asked]).toEqual(["Certificate", []])
    })
  )
})

describe("info", () => {
  it.scopedLive("it shows the local address while the connection is up", () =>
    Effect.gen(function* () {
      const connection = yield* open((yield* httpServer(say((socket) => socket.remotePort))).url)
      const port = Number(yield* bodyOf(connection.get("/")))
      expect(yield* connection.info).toMatchObject({ localAddress: { host: "127.0.0.1", port } })
      yield* connection.close
      expect((yield* connection.info).localAddress).toBeUndefined()
    })
  )

  it.scopedLive("through a proxy it shows the socket to the proxy, and only the origin's certificate", () =>
    Effect.gen(function* () {
      const { hop, sockets } = yield* startProxy("CONNECT over HTTP/1.1 and TLS")
      const secure = yield* httpsServer(sayReused, yield* Effect.promise(() => issue("app.test", "127.0.0.1")))
      const plain = yield* httpServer(sayReused)
      for (const [{ url }, name] of [[secure, "app.test"], [plain]]) {
        const connection = yield* open(url, { proxy: hop, tls: name && { ca } })
        yield* connection.awaitUp
        const { localAddress, peerCertificate } = yield* connection.info
        expect([localAddress.port, peerCertificate?.subject.CN]).toEqual([[...sockets].at(-1).remotePort, name])
      }
    })
  )
})
