/**
 * The encodings of the WHATWG Encoding standard. Node's `TextDecoder` has ICU's converters of the same names, which
 * differ from it, so this corrects them. Each table is built when it is first needed.
 */

type Decode = (bytes: Uint8Array) => string

const REPLACEMENT = 0xfffd

/** Node 20's TextDecoder reads windows-1252 as ISO-8859-1 unless it streams. */
const native = (encoding: string): Decode => {
  const decoder = new TextDecoder(encoding)
  return (bytes) => decoder.decode(bytes, { stream: true }) + decoder.decode()
}

const fromUnits = (units: Uint16Array): string => {
  let text = ""
  for (let at = 0; at < units.length; at += 4096) {
    text += Reflect.apply(String.fromCharCode, undefined, units.subarray(at, at + 4096))
  }
  return text
}

/** An encoding of one byte for each character, which is ASCII below 0x80 and `high` from there. */
const singleByte = (high: (byte: number) => number): Decode => {
  const table = Uint16Array.from({ length: 256 }, (_, byte) => (byte < 0x80 ? byte : high(byte)))
  return (bytes) => {
    const units = new Uint16Array(bytes.length)
    for (let at = 0; at < bytes.length; at++) units[at] = table[bytes[at]]
    return fromUnits(units)
  }
}

const unitOf = (decode: Decode, ...bytes: Array<number>): number => {
  const text = decode(Uint8Array.from(bytes))
  return text.length === 1 ? text.charCodeAt(0) : REPLACEMENT
}

const isPrivateUse = (unit: number): boolean => unit >= 0xe000 && unit <= 0xf8ff

const corrected = (encoding: string, correct: (byte: number, unit: number) => number): Decode => {
  const decode = native(encoding)
  return singleByte((byte) => correct(byte, unitOf(decode, byte)))
}

/** An encoding of one or two bytes for each character. `single` gives undefined for a byte that starts a pair. */
const doubleByte = (
  single: (byte: number) => number | undefined,
  pair: (lead: number, trail: number) => number
): Decode => {
  const known = new Uint16Array(0x8000)
  return (bytes) => {
    const units = new Uint16Array(bytes.length)
    let size = 0
    for (let at = 0; at < bytes.length; ) {
      const lead = bytes[at++]
      let unit = lead < 0x80 ? lead : single(lead)
      if (unit === undefined && at < bytes.length) {
        const trail = bytes[at]
        const key = ((lead & 0x7f) << 8) | trail
        known[key] ||= pair(lead, trail)
        unit = known[key]
        // A broken pair never swallows an ASCII character.
        if (unit !== REPLACEMENT || trail >= 0x80) at++
      }
      units[size++] = unit ?? REPLACEMENT
    }
    return fromUnits(units.subarray(0, size))
  }
}

const shiftJis = (): Decode => {
  const decode = native("shift_jis")
  return doubleByte(
    (byte) => {
      if (byte === 0x80) return byte
      if (byte >= 0xa1 && byte <= 0xdf) return 0xff61 + byte - 0xa1
      return byte === 0xa0 || byte > 0xfc ? REPLACEMENT : undefined
    },
    (lead, trail) => unitOf(decode, lead, trail)
  )
}

/** The standard's EUC-KR is Windows' code page 949, which puts the syllables that KS X 1001 lacks in its gaps, in order. */
const eucKr = (): Decode => {
  const decode = native("euc-kr")
  const ksx1001: Array<number> = []
  for (let lead = 0xb0; lead <= 0xc8; lead++) for (let trail = 0xa1; trail <= 0xfe; trail++) ksx1001.push(lead, trail)
  const present = new Set(decode(Uint8Array.from(ksx1001)))
  const added = new Map([
    [0xa2e6, 0x20ac],
    [0xa2e7, 0xae]
  ])
  let code = 0x8140
  const isGap = (lead: number, trail: number): boolean =>
    (trail >= 0x41 && trail <= 0x5a) ||
    (trail >= 0x61 && trail <= 0x7a) ||
    (trail >= 0x81 && trail <= (lead <= 0xa0 ? 0xfe : 0xa0))
  for (let syllable = 0xac00; syllable <= 0xd7a3; syllable++) {
    if (present.has(String.fromCharCode(syllable))) continue
    do code++
    while (!isGap(code >> 8, code & 0xff))
    added.set(code, syllable)
  }
  return doubleByte(
    (byte) => (byte === 0x80 || byte === 0xff ? REPLACEMENT : undefined),
    (lead, trail) => {
      const unit = added.get((lead << 8) | trail) ?? unitOf(decode, lead, trail)
      return isPrivateUse(unit) ? REPLACEMENT : unit
    }
  )
}

/** From 0xa0 up. */
const ISO_8859_16 =
  "\u00a0ĄąŁ€„Š§š©Ș«Ź\u00adźŻ°±ČłŽ”¶·žčș»ŒœŸżÀÁÂĂÄĆÆÇÈÉÊËÌÍÎÏĐŃÒÓÔŐÖŚŰÙÚÛÜĘȚßàáâăäćæçèéêëìíîïđńòóôőöśűùúûüęțÿ"

const CORRECTIONS = new Map<string, () => Decode>([
  ["euc-kr", eucKr],
  ["gbk", () => native("gb18030")],
  ["ibm866", () => corrected("ibm866", (_, unit) => unit)],
  ["iso-8859-16", () => singleByte((byte) => (byte < 0xa0 ? byte : ISO_8859_16.charCodeAt(byte - 0xa0)))],
  ["koi8-u", () => corrected("koi8-u", (byte, unit) => (byte === 0xae ? 0x45e : byte === 0xbe ? 0x40e : unit))],
  ["replacement", () => (bytes) => (bytes.length === 0 ? "" : "\ufffd")],
  ["shift_jis", shiftJis],
  ["windows-874", () => corrected("windows-874", (_, unit) => (isPrivateUse(unit) ? REPLACEMENT : unit))],
  ["windows-1253", () => corrected("windows-1253", (byte, unit) => (byte === 0xaa ? REPLACEMENT : unit))],
  ["windows-1255", () => corrected("windows-1255", (byte, unit) => (byte === 0xca ? 0x5ba : unit))],
  ["x-user-defined", () => singleByte((byte) => 0xf700 + byte)]
])

/** The labels for which Node makes no `TextDecoder`. */
const LABELS = new Map([
  ["csiso2022kr", "replacement"],
  ["hz-gb-2312", "replacement"],
  ["iso-2022-cn", "replacement"],
  ["iso-2022-cn-ext", "replacement"],
  ["iso-2022-kr", "replacement"],
  ["iso-8859-16", "iso-8859-16"],
  ["replacement", "replacement"],
  ["x-user-defined", "x-user-defined"]
])

/** By label and by name. Only the standard's labels get in, so it is bounded. */
const decoders = new Map<string, Decode>()

/** The decoder for a trimmed, lower-case label. Undefined for UTF-8, and for a label that the runtime does not know. */
export const decoderFor = (label: string): Decode | undefined => {
  const known = decoders.get(label)
  if (known !== undefined) return known
  try {
    const encoding = LABELS.get(label) ?? new TextDecoder(label).encoding
    if (encoding === "utf-8") return undefined
    const decode = decoders.get(encoding) ?? CORRECTIONS.get(encoding)?.() ?? native(encoding)
    decoders.set(encoding, decode).set(label, decode)
    return decode
  } catch {
    return undefined
  }
}
