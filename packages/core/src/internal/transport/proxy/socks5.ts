/**
 * The client's side of a SOCKS5 handshake (RFC 1928, RFC 1929). It has no socket: bytes in, steps out.
 * It holds at most one unfinished reply, which is under 300 bytes.
 */
import { concat, copy, EMPTY, encodeLatin1 } from "../../base/bytes.js"
import { parseIp } from "../../http/ip.js"
import type { Hop } from "./hops.js"

export type SocksAction =
  | { readonly _tag: "Send"; readonly bytes: Uint8Array }
  /** `rest` came behind the reply, and belongs to the tunnel. */
  | { readonly _tag: "Open"; readonly rest: Uint8Array }
  | { readonly _tag: "Failed"; readonly what: string; readonly code?: number }

const VERSION = 5
const NO_AUTHENTICATION = 0
const PASSWORD = 2
const NO_ACCEPTABLE_METHOD = 0xff
const CONNECT = 1
const IPV4 = 1
const DOMAIN = 3
const IPV6 = 4

const REPLIES = [
  "succeeded",
  "general failure",
  "not allowed by its rules",
  "network unreachable",
  "host unreachable",
  "connection refused",
  "TTL expired",
  "command not supported",
  "address type not supported"
]

const NOT_SOCKS: SocksAction = { _tag: "Failed", what: "did not answer in SOCKS5" }

const counted = (text: string): Array<number> => [text.length, ...encodeLatin1(text)]

const send = (...bytes: Array<number>): SocksAction => ({ _tag: "Send", bytes: Uint8Array.from(bytes) })

export class Socks5Handshake {
  private state: "method" | "password" | "reply" | "done" = "method"
  private buffer = EMPTY

  constructor(
    private readonly host: string,
    private readonly port: number,
    private readonly credentials: Hop["credentials"]
  ) {}

  start(): SocksAction {
    if (this.host.length > 255) return { _tag: "Failed", what: "cannot be given a host name over 255 bytes" }
    return this.credentials ? send(VERSION, 2, NO_AUTHENTICATION, PASSWORD) : send(VERSION, 1, NO_AUTHENTICATION)
  }

  feed(bytes: Uint8Array): Array<SocksAction> {
    const steps: Array<SocksAction> = []
    if (this.state === "done") return steps
    this.buffer = concat([this.buffer, bytes])
    for (let step = this.advance(); step !== undefined; step = this.advance()) {
      steps.push(step)
      if (step._tag !== "Send") this.state = "done"
    }
    return steps
  }

  private advance(): SocksAction | undefined {
    if (this.state === "done" || this.buffer.length < 2) return undefined
    const [version, answer] = this.buffer
    // The password exchange has its own version, 1, though some proxies answer it with 5.
    if (version !== VERSION && !(this.state === "password" && version === 1)) return NOT_SOCKS
    if (this.state === "reply") return this.readReply(answer)
    this.buffer = this.buffer.subarray(2)
    if (this.state === "password") {
      return answer === 0 ? this.request() : { _tag: "Failed", what: "refused the username and password" }
    }
    if (answer === NO_AUTHENTICATION) return this.request()
    if (answer === PASSWORD && this.credentials !== undefined) {
      this.state = "password"
      return send(1, ...counted(this.credentials.username), ...counted(this.credentials.password))
    }
    if (answer !== NO_ACCEPTABLE_METHOD)
      return { _tag: "Failed", what: "chose an authentication method that was not offered" }
    return { _tag: "Failed", what: this.credentials ? "takes no username and password" : "requires authentication" }
  }

  private request(): SocksAction {
    this.state = "reply"
    const ip = parseIp(this.host)?.toByteArray()
    const address = ip === undefined ? [DOMAIN, ...counted(this.host)] : [ip.length === 4 ? IPV4 : IPV6, ...ip]
    return send(VERSION, CONNECT, 0, ...address, this.port >> 8, this.port & 0xff)
  }

  private readReply(code: number): SocksAction | undefined {
    if (code !== 0)
      return { _tag: "Failed", what: `answered with SOCKS reply ${code} (${REPLIES[code] ?? "unknown"})`, code }
    const { buffer } = this
    if (buffer.length < 5) return undefined
    const type = buffer[3]
    if (type !== IPV4 && type !== IPV6 && type !== DOMAIN) return NOT_SOCKS
    const size = 6 + (type === IPV4 ? 4 : type === IPV6 ? 16 : 1 + buffer[4])
    return buffer.length < size ? undefined : { _tag: "Open", rest: copy(buffer.subarray(size)) }
  }
}
