/** The charset in which a body is read. */

import { HttpClient } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Stream } from "effect"
import { GunHttpClient } from "effect-gun"
import { Http1 } from "effect-gun/http1"
import { MockSocket } from "effect-gun/testing"
import { answer, begin, connected } from "../../../test/support/mock.js"

const hex = (text) => Buffer.from(text, "hex")

const responseOf = (type, body, { status = 200, ...options } = {}) =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected()
    const response = yield* begin(connection.get("/", options))
    yield* answer(peer, { status, headers: { "content-type": type }, body })
    return yield* response
  })

const read = (reader, type, body) =>
  Effect.flatMap(responseOf(type, body), (response) =>
    reader === "text" || reader === "json"
      ? response[reader]
      : Effect.map(Stream.runCollect(response[reader]), ([first]) => first)
  )

it.scoped.each([
  ["gbk", "9439fc36d6d080", "😀中€"],
  ["GB2312", "9439fc36a2e3", "😀€"],
  ["x-gbk", "81308130", "\u0080"],
  ["euc-kr", "b0a181418c63c652a2e6a2e7", "가갂똠힣€®"],
  ["ks_c_5601-1987", "8c63", "똠"],
  ["windows-949", "813cc9a180b0", "\ufffd<\ufffd\ufffd\ufffd"],
  ["big5", "a4a4a3e1", "中€"],
  ["shift_jis", "82a087405c7eb11a1c7f80", "あ①\\~ｱ\x1a\x1c\x7f\x80"],
  ["sjis", "812281fd82", '\ufffd"\ufffd\ufffd'],
  ["euc-jp", "a4a28eb1ada1", "あｱ①"],
  ["iso-2022-jp", "1b244224221b284241", "あA"],
  ["latin1", "e98081", "é€\u0081"],
  ["us-ascii", "93", "“"],
  ["iso-8859-9", "80fd", "€ı"],
  ["iso-8859-16", "41a4aafe", "A€Șț"],
  ["koi8-u", "aebea4", "ўЎє"],
  ["ibm866", "1a1c7f80", "\x1a\x1c\x7fА"],
  ["tis-620", "a1db", "ก\ufffd"],
  ["windows-1253", "aae1", "\ufffdα"],
  ["windows-1255", "cae0", "\u05baא"],
  ["x-user-defined", "4180ff", "A\uf780\uf7ff"],
  ["big5-hkscs", "9def", "\u5605"],
  ["utf-8", "41e9", "A\ufffd"],
  ["unicodefffe", "00e9", "é"],
  ["utf-16", "e900", "é"],
  ["utf8", "c3a9", "é"],
  ["constructor", "c3a9", "é"],
  ["hz-gb-2312", "efbbbfc3a9", "é"],
  ["gbk", "feff00e9", "é"]
])("the label %s reads %s as the Encoding standard says", ([label, bytes, text]) =>
  Effect.gen(function* () {
    for (const reader of ["text", "lines"])
      expect(yield* read(reader, `text/plain; charset=${label}`, hex(bytes))).toBe(text)
  })
)

it.scoped("a body that ends inside a character leaves nothing for the next", () =>
  Effect.gen(function* () {
    expect(yield* read("text", "a/b;charset=gbk", hex("d6"))).toBe("\ufffd")
    expect(yield* read("text", "a/b;charset=gbk", hex("d6d0"))).toBe("中")
  })
)

it.scoped.each([
  'text/plain;CHARSET="Latin1"',
  'text/plain; charset="lat\\in1"',
  'text/plain; charset=" latin1 "',

  'text/plain; name="a;charset=gbk"; charset=latin1',
  "text/plain; flag; x-charset=gbk;  charset=latin1; charset=gbk",
  "text/plain; charset=latin1, text/plain; charset=latin1"
])("the charset of %s is found", (contentType) =>
  Effect.map(read("text", contentType, hex("e9")), (text) => expect(text).toBe("é"))
)

it.scoped.each([
  ["latin1", Buffer.from('"Zoë €"'), "Zoë €"],
  ["latin1", Buffer.from('"ë\ufffd"'), "ë\ufffd"],
  ["latin1", Buffer.from('\ufeff"ë"'), "ë"],
  ["utf-16", Buffer.from('"ë"'), "ë"],
  ["iso-2022-kr", Buffer.from('"a"'), "a"],
  ["latin1", Buffer.from('"Zoë"', "latin1"), "Zoë"],
  ["gbk", hex("22d6d022"), "中"],
  ["utf-16le", Buffer.from('"a"', "utf16le"), "a"],
  ["utf-8", Buffer.from('\ufeff"ë"', "utf16le"), "ë"],
  ["iso-2022-jp", hex("221b244224221b284222"), "あ"]
])("JSON labelled %s is UTF-8 if it can be, and otherwise follows the label (case %#)", ([label, bytes, value]) =>
  Effect.gen(function* () {
    for (const reader of ["json", "ndjson"])
      expect(yield* read(reader, `application/json; charset=${label}`, bytes)).toBe(value)
  })
)

const JOSE = Buffer.from('"José"', "latin1")

it.scoped.each([
  ["text", "text/csv; charset=latin-1", JOSE, "its charset is not known"],
  ["lines", "text/csv; charset=cp932", hex("93fa967b"), "its charset is not known"],
  ["text", "text/plain; charset=iso-2022-kr", hex("4142"), "its charset is not supported"],
  ["json", "application/json", JOSE, "it is not valid UTF-8"],
  ["ndjson", "application/x-ndjson; charset=utf-8", JOSE, "it is not valid UTF-8"],
  ["json", "application/json; charset=latin-1", JOSE, "its charset is not known"],
  ["json", "application/json; charset=shift_jis", hex("2281fd22"), "it is not valid shift_jis"],
  ["json", "application/json", hex("fffe220000d82200"), "it is not valid utf-16le"],
  ["ndjson", "application/x-ndjson", hex("fffe220000d82200"), "it is not valid UTF-16"]
])("%s fails as Decode on %s that it would garble (case %#)", ([reader, type, bytes, why]) =>
  Effect.map(Effect.flip(read(reader, type, bytes)), (error) => {
    expect(error).toMatchObject({ _tag: "StreamError", reason: "Decode", cause: expect.any(Error) })
    expect(error.message).toContain(`content-type ${type}): ${why}`)
  })
)

it.scoped("a line that is not text is named, after the lines before it", () =>
  Effect.gen(function* () {
    const { ndjson } = yield* responseOf(
      "application/x-ndjson",
      Buffer.concat([Buffer.from("1\n2\n"), JOSE, hex("0a33")])
    )
    const seen = []
    const error = yield* Effect.flip(Stream.runForEach(ndjson, (item) => Effect.sync(() => seen.push(item))))
    expect([seen, error.message]).toEqual([
      [1, 2],
      expect.stringContaining("line 3 of the body cannot be read as text")
    ])
  })
)

it.scoped("a body that cannot be read as text can still be read as bytes", () =>
  Effect.gen(function* () {
    const response = yield* responseOf("text/csv; charset=latin-1", JOSE)
    yield* Effect.flip(response.text)
    expect(Buffer.from(yield* response.bytes)).toEqual(JOSE)
  })
)

it.scoped("a refusal in a charset that is not known is still a refusal, with what can be read of it", () =>
  Effect.map(
    Effect.flip(responseOf("text/plain; charset=latin-1", JOSE, { status: 400, failOnStatus: true })),
    (error) => expect(error).toMatchObject({ reason: "Rejected", status: 400, body: '"Jos\ufffd"' })
  )
)

it.scoped("the HttpClient Layer reads valid UTF-8 as the platform does, and other bytes by their charset", () =>
  Effect.gen(function* () {
    const readAs = (reader, type, body) =>
      Effect.provide(
        Effect.flatMap(HttpClient.get("http://api.test/"), (response) => response[reader]),
        GunHttpClient.layer().pipe(
          Layer.provide(Http1.layer),
          Layer.provide(MockSocket.layerRoutes({ "/": { headers: { "content-type": type }, body } }))
        )
      )
    expect(yield* readAs("text", "text/plain; charset=latin1", "José")).toBe("José")
    expect(yield* readAs("text", "text/plain; charset=latin1", JOSE)).toBe('"José"')
    expect(yield* readAs("text", "text/plain", hex("fffe2d4e"))).toBe("中")
    expect(yield* readAs("json", "application/json; charset=latin1", JOSE)).toBe("José")
    expect(yield* Effect.flip(readAs("json", "application/json", JOSE))).toMatchObject({ cause: { reason: "Decode" } })
  })
)
