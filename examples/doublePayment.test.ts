/** Finds a network bug by its seed, and shows the fix. Run it with `npx vitest run examples/doublePayment`. */
import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Pool, type RequestError } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"

const pay = (mayRetry: (error: RequestError) => boolean) =>
  Effect.gen(function* () {
    const pool = yield* Pool.make()
    const payment = pool.post("https://bank.example.com/accounts/7/payments", { body: "100 EUR" })
    return yield* Effect.retry(payment, { times: 3, while: mayRetry })
  }).pipe(Effect.scoped)

const buggy = pay(() => true)
const fixed = pay((error) => error.unprocessed)

/** Runs an app on a network that drops and refuses, and counts the payments that the bank has made. */
const run = (app: typeof buggy, seed: number) =>
  Effect.gen(function* () {
    const bank = yield* MockSocket.makeServer(
      { "POST /accounts/:id/payments": { status: 201, json: { paid: true } } },
      { faults: { seed, rate: 0.3, kinds: ["drop", "refuse"] } }
    )
    // A payment may fail. What it must never do is happen twice.
    yield* Effect.provide(Effect.ignore(app), Layer.provide(NodeGun.layerWithoutSocket, bank.layer))
    return { seed, payments: (yield* bank.requests).length, story: yield* bank.story }
  })

const SEEDS = Array.from({ length: 50 }, (_, seed) => seed)

const doublePayments = (app: typeof buggy) =>
  Effect.forEach(SEEDS, (seed) => run(app, seed)).pipe(Effect.map((runs) => runs.filter((each) => each.payments > 1)))

it.effect("an app that retries every error pays twice, and the seed shows how", () =>
  Effect.gen(function* () {
    const [found] = yield* doublePayments(buggy)
    expect(found.story).toEqual([
      "faults with seed 12, rate 0.3: drop, refuse",
      "connection 1: opened",
      "connection 1: POST /accounts/7/payments: FAULT: dropped after its handler had run",
      "connection 2: opened",
      "connection 2: POST /accounts/7/payments: answered 201"
    ])
    // The seed plays the same faults again, to the same app or to the mended one.
    expect(yield* run(buggy, found.seed)).toEqual(found)
    expect((yield* run(fixed, found.seed)).payments).toBe(1)
  })
)

it.effect("an app that retries only what is unprocessed never does", () =>
  Effect.gen(function* () {
    expect(yield* doublePayments(fixed)).toEqual([])
  })
)
