/** The Huffman code of RFC 7541 Appendix B. It is canonical, so the length of each code determines them all. */
import { Bytes } from "@effect-gun/core/protocol"
import { Code, Violation } from "../frames.js"

const EOS = 256

// biome-ignore format: 32 symbols a row
const LENGTHS = Uint8Array.of(
  13,23,28,28,28,28,28,28,28,24,30,28,28,30,28,28,28,28,28,28,28,28,30,28,28,28,28,28,28,28,28,28,
   6,10,10,12,13, 6, 8,11,10,10, 8,11, 8, 6, 6, 6, 5, 5, 5, 6, 6, 6, 6, 6, 6, 6, 7, 8,15, 6,12,10,
  13, 6, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 8, 7, 8,13,19,13,14, 6,
  15, 5, 6, 5, 6, 5, 6, 6, 6, 5, 7, 7, 6, 6, 6, 5, 6, 7, 6, 5, 5, 6, 7, 7, 7, 7, 7,15,11,14,13,28,
  20,22,20,20,22,22,22,23,22,23,23,23,23,23,24,23,24,24,22,23,24,23,23,23,23,21,22,23,22,23,23,24,
  22,21,20,22,22,23,23,21,23,22,22,24,21,22,23,23,21,21,22,21,23,22,23,23,20,22,22,22,23,22,22,23,
  26,26,20,19,22,23,22,25,26,26,26,27,27,26,24,25,19,21,26,27,27,26,27,24,21,21,26,26,28,27,27,27,
  20,24,20,21,22,21,21,23,22,22,25,25,24,24,26,23,26,27,26,26,27,27,27,27,27,28,27,27,27,27,27,26,
  30
)

const assignCodes = (): Int32Array => {
  const codes = new Int32Array(LENGTHS.length)
  for (let length = 1, next = 0; length <= LENGTHS[EOS]; length++, next *= 2) {
    for (let symbol = 0; symbol <= EOS; symbol++) if (LENGTHS[symbol] === length) codes[symbol] = next++
  }
  return codes
}

const CODES = assignCodes()

/** The code tree: `tree[node * 2 + bit]` is the next of the 256 inner nodes, or the complement of a symbol. */
const growTree = (): Int16Array => {
  const tree = new Int16Array(512)
  let nodes = 1
  CODES.forEach((code, symbol) => {
    let node = 0
    for (let shift = LENGTHS[symbol] - 1; shift > 0; shift--) {
      const branch = node * 2 + ((code >> shift) & 1)
      tree[branch] ||= nodes++
      node = tree[branch]
    }
    tree[node * 2 + (code & 1)] = ~symbol
  })
  return tree
}

// A step holds the next node in bits 4 to 11, ready to index with, a symbol from bit 16, and these flags.
const NODE = 0xff0
const EMITS = 1
const MAY_END = 2
const IS_EOS = 4

/** Where each four bits lead from each node. No code is shorter than five bits, so a step ends one at most. */
const planSteps = (): Int32Array => {
  const tree = growTree()
  // Padding is up to seven bits, all ones (RFC 7541 §5.2).
  const ends = [0]
  for (let bits = 0; bits < 7; bits++) ends.push(tree[ends[bits] * 2 + 1])
  return new Int32Array(256 * 16).map((_, index) => {
    let node = index >> 4
    let step = 0
    for (let shift = 3; shift >= 0; shift--) {
      node = tree[node * 2 + ((index >> shift) & 1)]
      if (node >= 0) continue
      step = ~node === EOS ? IS_EOS : (~node << 16) | EMITS
      node = 0
    }
    return step | (node << 4) | (ends.includes(node) ? MAY_END : 0)
  })
}

const STEPS = planSteps()
const workspace = new Uint8Array(4096)

export const decodeHuffman = (bytes: Uint8Array, start: number, end: number): string => {
  const longest = Math.ceil(((end - start) * 8) / 5)
  const text = longest <= workspace.length ? workspace : new Uint8Array(longest)
  let length = 0
  let step = MAY_END
  let seen = 0
  for (let at = start; at < end; at++) {
    const high = STEPS[(step & NODE) | (bytes[at] >> 4)]
    if (high & EMITS) text[length++] = high >> 16
    step = STEPS[(high & NODE) | (bytes[at] & 15)]
    if (step & EMITS) text[length++] = step >> 16
    seen |= high | step
  }
  if (seen & IS_EOS) throw new Violation(Code.COMPRESSION_ERROR, "a Huffman string holds the EOS symbol")
  if (!(step & MAY_END)) throw new Violation(Code.COMPRESSION_ERROR, "a Huffman string has invalid padding")
  return Bytes.decodeLatin1(text, 0, length)
}

/** How many bytes `encodeHuffman` writes. */
export const huffmanSize = (text: string): number => {
  let bits = 7
  for (let index = 0; index < text.length; index++) bits += LENGTHS[text.charCodeAt(index) & 0xff]
  return Math.floor(bits / 8)
}

/** Writes text that has one byte in each code unit, and gives the offset after it. */
export const encodeHuffman = (text: string, out: Uint8Array, at: number): number => {
  let pending = 0
  let bits = 0
  for (let index = 0; index < text.length; index++) {
    const symbol = text.charCodeAt(index) & 0xff
    // A long code goes in two parts, so that it fits in 32 bits beside those pending.
    for (let left = LENGTHS[symbol]; left > 0; ) {
      const take = Math.min(left, 24)
      left -= take
      pending = (pending << take) | ((CODES[symbol] >> left) & ((1 << take) - 1))
      for (bits += take; bits >= 8; bits -= 8) out[at++] = pending >> (bits - 8)
    }
  }
  if (bits > 0) out[at++] = (pending << (8 - bits)) | (0xff >> bits)
  return at
}
