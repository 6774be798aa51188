/** Seeded HTTP/1.x responses: valid ones, and ones with a single named oddity. */

const field =
  (...lines) =>
  (parts, random) =>
    parts.lines.splice(random.int(0, parts.lines.length), 0, ...lines)

/** Replaces the framing fields of a sized or chunked body. */
const framed = (framing, lines) => (parts) => {
  parts.framing = framing
  parts.framingLines = lines(parts.body.length)
}

const set = (changes) => (parts) => Object.assign(parts, changes)

const inChunks = (changes) => set({ ...changes, framing: "chunked" })

export const ODDITIES = {
  "no reason phrase": set({ reason: "" }),
  "a reason phrase beyond ASCII": set({ reason: " Tr\xe8s bien" }),
  "a control byte in the reason phrase": set({ reason: " O\x01K" }),
  "two spaces before the status": set({ gap: "  " }),
  "a tab before the status": set({ gap: "\t" }),
  "a status of two digits": set({ status: "20" }),
  "a status of four digits": set({ status: "2000" }),
  "a status below 100": set({ status: "099" }),
  "a status above 599": set({ status: "999" }),
  "HTTP/1.2": set({ version: "HTTP/1.2" }),
  "HTTP/2.0": set({ version: "HTTP/2.0" }),
  "HTTP/0.9": set({ version: "HTTP/0.9" }),
  "RTSP/1.0": set({ version: "RTSP/1.0" }),
  "a lower-case version": set({ version: "http/1.1" }),
  "a blank line before the head": set({ before: "\r\n" }),
  "text before the head": set({ before: "junk\r\n" }),
  "bare LF in the head": set({ eol: "\n" }),
  "a folded line": field("X-Folded: a", " \tb"),
  "a space before a colon": field("X-Spaced : a"),
  "a line with no colon": field("no colon here"),
  "an empty name": field(": a"),
  "a name that is no token": field("X(a): b"),
  "a control byte in a value": field("X-Control: a\x01b"),
  "DEL in a value": field("X-Control: a\x7fb"),
  "NUL in a value": field("X-Control: a\0b"),
  "a bare CR in a value": field("X-Control: a\rb"),
  "a head of 20 KiB": field(`X-Long: ${"a".repeat(20 * 1024)}`),
  "a head of 130 KiB": field(`X-Long: ${"a".repeat(130 * 1024)}`),
  "a space before the colon of content-length": framed("sized", (size) => [`Content-Length : ${size}`]),
  "a repeated content-length": framed("sized", (size) => [`Content-Length: ${size}`, `Content-Length: ${size}`]),
  "a list as content-length": framed("sized", (size) => [`Content-Length: ${size}, ${size}`]),
  "two content-lengths": framed("sized", (size) => [`Content-Length: ${size}`, `Content-Length: ${size + 1}`]),
  "a signed content-length": framed("sized", (size) => [`Content-Length: +${size}`]),
  "a content-length with zeros": framed("sized", (size) => [`Content-Length: 00${size}`]),
  "an empty content-length": framed("sized", () => ["Content-Length:"]),
  "a huge content-length": framed("sized", () => [`Content-Length: ${"9".repeat(30)}`]),
  "content-length beside chunked": framed("chunked", () => ["Content-Length: 1", "Transfer-Encoding: chunked"]),
  "content-length beside identity": framed("sized", (size) => [
    "Transfer-Encoding: identity",
    `Content-Length: ${size}`
  ]),
  "identity alone": framed("close", () => ["Transfer-Encoding: identity"]),
  "chunked in capitals": framed("chunked", () => ["Transfer-Encoding: CHUNKED"]),
  "chunked twice": framed("chunked", () => ["Transfer-Encoding: chunked, chunked"]),
  "gzip before chunked": framed("chunked", () => ["Transfer-Encoding: gzip, chunked"]),
  "gzip after chunked": framed("chunked", () => ["Transfer-Encoding: chunked, gzip"]),
  "gzip alone": framed("close", () => ["Transfer-Encoding: gzip"]),
  "chunked in HTTP/1.0": inChunks({ version: "HTTP/1.0" }),
  "bare LF around chunks": inChunks({ chunkEol: "\n" }),
  "a blank after a chunk size": inChunks({ afterSize: " " }),
  "a malformed chunk extension": inChunks({ afterSize: ';a b="' }),
  "a chunk size with 0x": inChunks({ beforeSize: "0x" }),
  "a blank before a chunk size": inChunks({ beforeSize: " " }),
  "a huge chunk size": inChunks({ beforeSize: "f".repeat(17) }),
  "a chunk longer than its size": inChunks({ afterChunk: "x" }),
  "content-length in the trailers": inChunks({ trailers: ["Content-Length: 3"] }),
  "a close before the last byte": (parts, random) => {
    parts.framing = random.pick(["sized", "chunked"])
    parts.missing = random.int(1, 40)
  }
}

const caseOf = (random, name) => random.pick([name, name.toLowerCase(), name.toUpperCase()])

const fieldLines = (random, most) =>
  Array.from({ length: random.int(0, most) }, () => {
    const name = caseOf(random, random.pick(["Server", "Set-Cookie", "ETag", "X-A_b.c", "Vary", "x!#$%&'*+^`|~"]))
    const value = random.pick([
      "",
      "a",
      "a, b",
      'W/"x:y"',
      "caf\xe9 \xff\xa0",
      "a\tb  c",
      "v".repeat(random.int(1, 300))
    ])
    return `${name}:${random.pick(["", " ", " \t "])}${value}${random.pick(["", "", " ", "\t"])}`
  })

const validParts = (random) => ({
  before: random.pick(["", "", "HTTP/1.1 100 Continue\r\n\r\n", "HTTP/1.1 103 Hints\r\nLink: </a>\r\n\r\n".repeat(2)]),
  version: "HTTP/1.1",
  gap: " ",
  status: random.pick(["200", "201", "206", "301", "404", "500"]),
  reason: random.pick([" OK", " ", " Some Other Words"]),
  eol: "\r\n",
  lines: [...fieldLines(random, 5), ...random.pick([[], ["Connection: close"], ["Connection: keep-alive"]])],
  framing: random.pick(["sized", "chunked", "close"]),
  body: Buffer.from(random.bytes(random.int(1, 200))).toString("latin1"),
  beforeSize: random.pick(["", "", "00"]),
  afterSize: random.pick(["", "", ";a", ";a=b", ';a="b c";d=e']),
  afterChunk: "",
  chunkEol: "\r\n",
  trailers: fieldLines(random, 2),
  missing: 0
})

const chunksOf = (random, { body, beforeSize, afterSize, afterChunk, chunkEol, trailers }) => {
  const offsets = [...new Set([0, ...random.cuts(body.length, 4), body.length])]
  const chunks = offsets.slice(1).map((end, at) => {
    const size = caseOf(random, (end - offsets[at]).toString(16))
    return `${beforeSize}${size}${afterSize}${chunkEol}${body.slice(offsets[at], end)}${afterChunk}${chunkEol}`
  })
  return chunks.join("") + ["0", ...trailers, "", ""].join(chunkEol)
}

/** A response, with the method that it answers. Without an oddity it is valid, and may be one that has no body. */
export const generateResponse = (random, oddity) => {
  const parts = validParts(random)
  const bodiless =
    oddity === undefined ? random.pick([undefined, undefined, undefined, "HEAD", "204", "304"]) : undefined
  if (oddity !== undefined) ODDITIES[oddity](parts, random)
  else if (parts.framing !== "chunked" && random.chance(0.3)) {
    Object.assign(parts, random.pick([{ version: "HTTP/1.0" }, { body: "" }]))
  }
  if (bodiless === "204") parts.framing = "close"
  if (bodiless === "204" || bodiless === "304") parts.status = bodiless

  const usual = {
    sized: [`${caseOf(random, "Content-Length")}: ${parts.body.length}`],
    chunked: [`${caseOf(random, "Transfer-Encoding")}: chunked`],
    close: []
  }
  const statusLine = `${parts.version}${parts.gap}${parts.status}${parts.reason}`
  const head = [statusLine, ...parts.lines, ...(parts.framingLines ?? usual[parts.framing]), "", ""].join(parts.eol)
  const body = bodiless !== undefined ? "" : parts.framing === "chunked" ? chunksOf(random, parts) : parts.body
  const text = parts.before + head + body
  return {
    method: bodiless === "HEAD" ? "HEAD" : "GET",
    bytes: Buffer.from(text.slice(0, text.length - parts.missing), "latin1")
  }
}
