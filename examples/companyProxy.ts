/** Goes through a proxy that wants a password, and trusts the company's authority beside the public ones. */
import { readFileSync } from "node:fs"
import { rootCertificates } from "node:tls"
import { Console, Effect, type Redacted } from "effect"
import { Pool } from "effect-gun"

export const main = (url: string, proxyUrl: string, password: Redacted.Redacted<string>, caFile: string) =>
  Effect.gen(function* () {
    const pool = yield* Pool.make({
      // Or "env", to follow HTTPS_PROXY and NO_PROXY.
      proxy: { url: proxyUrl, username: "app", password },
      tls: { ca: [...rootCertificates, readFileSync(caFile)] }
    })
    const response = yield* pool.get(url)
    yield* Console.log(response.status, yield* response.text)
  }).pipe(Effect.scoped)
