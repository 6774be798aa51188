/** Shows a client certificate, trusts a private authority, and accepts only one server certificate. */
import { readFileSync } from "node:fs"
import { Console, Effect, Redacted } from "effect"
import { Pool } from "effect-gun"

/** `pin` is the hex that `openssl x509 -noout -fingerprint -sha256 -in server.pem` prints. */
export const main = (url: string, folder: string, pin: string) =>
  Effect.gen(function* () {
    const pool = yield* Pool.make({
      tls: {
        ca: readFileSync(`${folder}/ca.pem`),
        cert: readFileSync(`${folder}/client.pem`),
        key: Redacted.make(readFileSync(`${folder}/client-key.pem`)),
        checkServerIdentity: (_host, { fingerprint256 }) =>
          fingerprint256 === pin ? undefined : new Error("it is not the pinned certificate")
      }
    })
    const response = yield* pool.get(url)
    yield* Console.log(response.protocol, yield* response.text)
  }).pipe(
    Effect.catchTag("ConnectionError", (error) =>
      error.reason === "Certificate" ? Console.log("refused:", error.message) : Effect.fail(error)
    ),
    Effect.scoped
  )
