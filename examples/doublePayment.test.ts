/** Finds a double payment, and shows the fix. Run it with `npx vitest run examples/doublePayment`. */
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

/** A payment may fail. What it must never do is happen twice. */
const paysOnce = (app: typeof buggy) => (faults: MockSocket.Faults) =>
  Effect.gen(function* () {
    const bank = yield* MockSocket.makeServer({ "POST /accounts/:id/payments": { status: 201 } }, { faults })
    yield* Effect.provide(Effect.ignore(app), Layer.provide(NodeGun.layerWithoutSocket, bank.layer))
    expect((yield* bank.requests).length, "payments").toBeLessThanOrEqual(1)
  })

it.effect("an app that retries every error pays twice, and the finding shows how", () =>
  Effect.gen(function* () {
    const finding = yield* Effect.flip(MockSocket.explore(paysOnce(buggy)))
    expect(finding.message).toContain("payments: expected 2 to be less than or equal to 1")
    expect(finding.story).toEqual([
      "connection 1: opened",
      "connection 1: POST /accounts/7/payments: FAULT: dropped after its handler had run",
      "connection 2: opened",
      "connection 2: POST /accounts/7/payments: answered 201"
    ])
    // The same fault, played to the mended app.
    yield* MockSocket.explore(paysOnce(fixed), { only: finding.faults })
  })
)

it.effect("an app that retries only what is unprocessed never does", () => MockSocket.explore(paysOnce(fixed)))
