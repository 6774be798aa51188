import { FieldList } from "@effect-gun/core/protocol"
import { describe, expect, it } from "vitest"
import { checkResponse, newKey, requestHeaders } from "../src/internal/handshake/headers.js"
import { readSettings } from "../src/internal/session/settings.js"
import type { UpgradeOptions } from "../src/WebSocket.js"

// The pair in RFC 6455 §1.3.
const KEY = "dGhlIHNhbXBsZSBub25jZQ=="
const ACCEPT = ["sec-websocket-accept", "s3pPLMBiTxaQ9kYGzzhZRbK+xOo="]

const request = (options: UpgradeOptions) => Object.fromEntries(requestHeaders(KEY, readSettings(options), undefined))
const check = (fields: Array<string>, options: UpgradeOptions = {}, status = 101) =>
  checkResponse(KEY, readSettings(options), status, new FieldList(fields))
const agreement = (answer: string, compress: UpgradeOptions["compress"] = true) =>
  check([...ACCEPT, "sec-websocket-extensions", answer], { compress }).compression

describe("the request", () => {
  it("has a fresh key of 16 bytes", () => {
    expect(atob(newKey())).toHaveLength(16)
    expect(newKey()).not.toBe(newKey())
  })

  it("offers no extension or subprotocol by default", () => {
    expect(request({})).toEqual({ "sec-websocket-version": "13", "sec-websocket-key": KEY })
  })

  it("leaves server_max_window_bits out of the default offer", () => {
    expect(request({ compress: true })["sec-websocket-extensions"]).toBe("permessage-deflate; client_max_window_bits")
  })

  it("can offer all four parameters", () => {
    const compress = {
      clientMaxWindowBits: 9,
      serverMaxWindowBits: 10,
      clientNoContextTakeover: true,
      serverNoContextTakeover: true
    }
    expect(request({ compress })["sec-websocket-extensions"]).toBe(
      "permessage-deflate; client_max_window_bits=9; server_max_window_bits=10; client_no_context_takeover; server_no_context_takeover"
    )
  })

  it("refuses a header that an option sets", () => {
    expect(() => requestHeaders(KEY, readSettings({}), { "Sec-WebSocket-Protocol": "a" })).toThrow("option protocols")
  })
})

describe("the response", () => {
  it("needs the accept key, once, on HTTP/1.1 only", () => {
    expect(check(ACCEPT)).toEqual({ protocol: undefined, compression: undefined })
    expect(check([], {}, 200)).toEqual({ protocol: undefined, compression: undefined })
    for (const fields of [[], [ACCEPT[0], ACCEPT[1].toLowerCase()], [...ACCEPT, ...ACCEPT]]) {
      expect(() => check(fields)).toThrow("sec-websocket-accept")
    }
  })

  it("may choose one of the offered subprotocols, or none", () => {
    const protocols = ["a", "b"]
    expect(check([...ACCEPT, "sec-websocket-protocol", "b"], { protocols }).protocol).toBe("b")
    expect(check(ACCEPT, { protocols }).protocol).toBeUndefined()
    for (const chosen of ["c", "A", "a, b"]) {
      expect(() => check([...ACCEPT, "sec-websocket-protocol", chosen], { protocols })).toThrow("subprotocol")
    }
  })

  it("may decline compression, and may not impose it", () => {
    expect(check(ACCEPT, { compress: true }).compression).toBeUndefined()
    expect(() => agreement("permessage-deflate", false)).toThrow("not offered")
  })

  it("may add any of the four parameters, quoted or not", () => {
    const answer =
      'permessage-deflate ;server_max_window_bits="8"; client_max_window_bits = 12; client_no_context_takeover'
    expect(agreement(answer)).toEqual({
      client: { windowBits: 12, takeover: false },
      server: { windowBits: 8, takeover: true }
    })
    expect(agreement("permessage-deflate; server_no_context_takeover")?.server.takeover).toBe(false)
  })

  it("cannot lift the client's limits on itself", () => {
    const compress = { clientMaxWindowBits: 9, clientNoContextTakeover: true }
    expect(agreement("permessage-deflate; client_max_window_bits=15", compress)?.client).toEqual({
      windowBits: 9,
      takeover: false
    })
  })

  it.each(["permessage-deflate", "permessage-deflate; server_max_window_bits=11"])(
    "%s exceeds a window of 10 bits",
    (answer) => {
      expect(() => agreement(answer, { serverMaxWindowBits: 10 })).toThrow("serverMaxWindowBits")
    }
  )

  it.each([
    "x-webkit-deflate-frame",
    "permessage-deflate, permessage-deflate",
    "permessage-deflate; other",
    "permessage-deflate; client_max_window_bits",
    "permessage-deflate; client_max_window_bits=7",
    "permessage-deflate; server_max_window_bits=16",
    "permessage-deflate; server_max_window_bits=09",
    'permessage-deflate; server_max_window_bits="9',
    "permessage-deflate; server_no_context_takeover=1",
    "permessage-deflate; server_no_context_takeover; server_no_context_takeover"
  ])("%s is refused", (answer) => {
    expect(() => agreement(answer)).toThrow(/extension|permessage-deflate/)
  })
})

describe("options", () => {
  it("default, one by one, to those of the connection", () => {
    const settings = readSettings({ compress: false, maxMessageSize: undefined }, { compress: true, maxMessageSize: 7 })
    expect(settings).toMatchObject({ compress: undefined, maxMessageSize: 7, maxFragments: 1024 * 1024 })
  })

  it.each([
    [{ compres: true }, "compres is not known"],
    [{ compress: "yes" }, "compress must be"],
    [{ compress: { serverMaxWindowBits: 7 } }, "compress.serverMaxWindowBits"],
    [{ protocols: ["a b"] }, "protocols"],
    [{ protocols: ["a", "a"] }, "protocols"],
    [{ closingTimeout: -1 }, "closingTimeout"],
    [{ keepaliveTimeout: "soon" }, "keepaliveTimeout"],
    [{ maxMessageSize: 2 ** 40 }, "maxMessageSize"]
  ])("%j is refused by name", (options, text) => {
    expect(() => readSettings(options)).toThrow(text)
  })
})
