/** The 4 or 16 bytes of an IP address, or undefined for anything else. An IPv6 address has no brackets. */
export const parseIp = (text: string): Uint8Array | undefined => {
  if (/^\d{1,3}(\.\d{1,3}){3}$/.test(text)) {
    const parts = text.split(".").map(Number)
    return parts.every((part) => part < 256) ? Uint8Array.from(parts) : undefined
  }
  const url = `http://[${text}]`
  if (!/^[0-9a-f:.]+$/i.test(text) || !URL.canParse(url)) return undefined
  // URL checks the address, and rewrites a dotted tail in hexadecimal.
  const [head, tail = []] = new URL(url).hostname
    .slice(1, -1)
    .split("::")
    .map((half) => (half === "" ? [] : half.split(":").map((group) => Number.parseInt(group, 16))))
  const groups = [...head, ...new Array<number>(8 - head.length - tail.length).fill(0), ...tail]
  return Uint8Array.from(groups.flatMap((group) => [group >> 8, group & 0xff]))
}

export const sharesPrefix = (a: Uint8Array, b: Uint8Array, bits: number): boolean =>
  a.length === b.length &&
  bits <= a.length * 8 &&
  a.every((byte, at) => (byte ^ b[at]) >> (8 - Math.min(Math.max(bits - at * 8, 0), 8)) === 0)
