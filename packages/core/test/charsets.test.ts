import { expect, it } from "@effect/vitest"
import { decodeJsonText, decodeText } from "../src/internal/message/text.js"

const hex = (text) => Buffer.from(text, "hex")

it.each([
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
  ["iso-2022-kr", "4142", "\ufffd"],
  ["replacement", "", ""],
  ["utf-16", "e900", "é"],
  ["utf8", "c3a9", "é"],
  ["constructor", "c3a9", "é"],
  ["hz-gb-2312", "efbbbfc3a9", "é"],
  ["gbk", "feff00e9", "é"]
])("the label %s reads %s as the Encoding standard says", (label, bytes, text) => {
  expect(decodeText(hex(bytes), `text/plain; charset=${label}`)).toBe(text)
})

it("a body that ends inside a character leaves nothing for the next", () => {
  expect(["d6", "d6d0"].map((bytes) => decodeText(hex(bytes), "a/b;charset=gbk"))).toEqual(["\ufffd", "中"])
})

it.each([
  'text/plain;CHARSET="Latin1"',
  'text/plain; charset="lat\\in1"',
  'text/plain; charset=" latin1 "',
  'text/plain; charset="latin1',
  'text/plain; name="a;charset=gbk"; charset=latin1',
  "text/plain; flag; x-charset=gbk; charset=; charset=latin1; charset=gbk",
  "text/plain; charset=latin1, text/plain; charset=latin1"
])("the charset of %s is found", (contentType) => {
  expect(decodeText(hex("e9"), contentType)).toBe("é")
})

it.each([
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
])("JSON labelled %s is UTF-8 if it can be, and otherwise follows the label (case %#)", (label, bytes, value) => {
  expect(JSON.parse(decodeJsonText(bytes, `application/json; charset=${label}`))).toBe(value)
})
