import { deepStrictEqual, ok } from "node:assert"
import { expect, it } from "vitest"
import { lend, mutate, split, TIME_LIMIT, tally } from "../../../test/support/mutate.js"
import { Socks5Handshake } from "../src/internal/transport/proxy/socks5.js"

const SAMPLES = [
  [5, 0, 5, 0, 0, 1, 127, 0, 0, 1, 0, 80],
  [5, 2, 1, 0, 5, 0, 0, 3, 4, ...Buffer.from("host"), 1, 187, ...Buffer.from("tunnel")],
  [5, 2, 5, 0, 5, 0, 0, 4, ...Array(16).fill(7), 0, 80, 1]
].map((bytes) => Buffer.from(bytes))

const CREDENTIALS = { username: "user", password: "secret" }

/** What the client sends, how the handshake ends, and the bytes that are left for the tunnel. */
const shake = (pieces, credentials) => {
  const handshake = new Socks5Handshake("example.test", 443, credentials)
  const steps = [handshake.start()]
  const later = []
  lend(pieces, (read) => {
    if (steps.at(-1)._tag === "Open") later.push(...read)
    steps.push(...handshake.feed(read))
  })
  ok(steps.slice(0, -1).every((step) => step._tag === "Send"))
  return steps.map((step) => (step._tag === "Open" ? { ...step, rest: [...step.rest, ...later] } : step))
}

it("each SOCKS5 sample is valid", () => {
  expect(SAMPLES.map((sample) => shake([sample], CREDENTIALS).at(-1)._tag)).toEqual(["Open", "Open", "Open"])
})

it("damaged SOCKS5 replies open or fail at most once, and the same however they are split", {
  timeout: TIME_LIMIT
}, async () => {
  const outcomes = await tally((random) => {
    const bytes = mutate(random, SAMPLES)
    const credentials = random.chance(0.8) ? CREDENTIALS : undefined
    const whole = shake([bytes], credentials)
    deepStrictEqual(shake(split(random, bytes), credentials), whole)
    return whole.at(-1)._tag
  })
  expect(Object.keys(outcomes).sort()).toEqual(["Failed", "Open", "Send"])
})
