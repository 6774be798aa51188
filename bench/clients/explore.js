// Explores a test of five requests, in a fresh process: `node explore.js <job as JSON>` prints its runs and its time.
import { Effect, Layer } from "effect"
import { check } from "../content.js"
import { importGun } from "./version.js"

const { Pool } = await importGun()
const { NodeGun } = await importGun("/node")
const { MockSocket } = await importGun("/testing")
const { alpn, maxFaults } = JSON.parse(process.argv[2])

const checkOut = Effect.gen(function* () {
  const shop = yield* Pool.make({ ...Pool.recommended, baseUrl: "https://shop.test", failOnStatus: true })
  const json = (request) => Effect.flatMap(request, (response) => response.json)
  const user = yield* json(shop.get("/users/7"))
  const cart = yield* json(shop.get(`/carts/${user.cart}`))
  const order = yield* json(shop.post("/orders", { json: cart }))
  yield* json(shop.post("/payments", { json: order, headers: { "idempotency-key": `order-${order.id}` } }))
  return yield* json(shop.get(`/orders/${order.id}`))
}).pipe(Effect.scoped)

const test = (faults) =>
  Effect.gen(function* () {
    let orders = 0
    const payments = new Set()
    const routes = {
      "GET /users/:id": { json: { name: "Ada", cart: 3 } },
      "GET /carts/:id": { json: { items: ["tea", "milk"] } },
      "POST /orders": () => ({ status: 201, json: { id: ++orders } }),
      "POST /payments": ({ headers }) => ({ json: { paid: payments.add(headers.get("idempotency-key")).size } }),
      "GET /orders/:id": () => ({ json: { payments: payments.size } })
    }
    const server = yield* MockSocket.makeServer(routes, { alpn, faults })
    const app = Effect.provide(checkOut, Layer.provide(NodeGun.layerWithoutSocket, server.layer))
    const order = yield* Effect.orElseSucceed(app, () => undefined)
    check(orders <= 1 && (order === undefined || order.payments === 1), "the order")
  })

const start = performance.now()
const { runs } = await Effect.runPromise(MockSocket.explore(test, { maxFaults }))
console.log(JSON.stringify({ runs, seconds: (performance.now() - start) / 1000 }))
