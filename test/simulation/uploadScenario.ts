/** Uploads that share one slow HTTP/2 connection. Each takes longer than its timeout, and none may fail while it moves. */
import { Effect } from "effect"
import { Pool } from "effect-gun"
import { content } from "./content.js"
import { answerOverHttp2 } from "./http2Answers.js"
import { Http2Peer } from "./http2Peer.js"
import { Ledger } from "./ledger.js"

/** The server's window lets 64 KiB through in this time. */
const ROUND_TRIP = 100

export const uploadScenario = (world) => {
  const { random } = world
  world.heal()
  const ledger = new Ledger(world, true)
  const count = random.int(6, 12)
  const upload = (user, pool, path: string) => {
    const body = content(random, random.int(100_000, 200_000))
    ledger.enter({ host: "a.test", path, method: "POST", content: body })
    world.count("uploads that share a slow connection")
    const task = Effect.flatMap(pool.post(`https://a.test${path}`, { body }), ({ bytes }) => bytes)
    const blame = ({ message }) => Effect.sync(() => world.violate("timeout", `an upload was moving: ${message}`))
    user.start(path, world.delay(), Effect.catchAll(task, blame))
  }
  return {
    network: {
      alpn: () => "h2",
      proxies: [],
      serve: (wire, _alpn, place) => {
        const { receive } = new Http2Peer(world, wire, answerOverHttp2(world, ledger, place), { maxStreams: count })
        wire.onBytes = (bytes) => world.after(ROUND_TRIP, () => receive(bytes))
      }
    },
    run: (user) =>
      Effect.gen(function* () {
        const timeout = count * ROUND_TRIP
        const pool = yield* Pool.make({ maxConnections: 1, timeout, trace: world.log !== undefined })
        for (let number = 0; number < count; number++) upload(user, pool, `/${number}`)
        yield* user.idle
      }),
    audit: () => ledger.audit()
  }
}
