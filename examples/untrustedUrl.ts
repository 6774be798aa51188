/** Fetches URLs that an app's users gave it, as for a link preview, with a limit on all that a hostile one can cost. */
import { Console, Effect } from "effect"
import { Pool } from "effect-gun"

/** A pool of its own, with no `headers` or `cookies` to give away. */
export const makePool = Pool.make({
  // Judges the address that is dialled, so neither DNS nor a redirect can lead inside your network.
  allowAddress: "public",
  maxRedirects: 3,
  // This counts the bytes after decompression.
  maxBodySize: 1024 * 1024,

  http1: { maxHeadSize: 32 * 1024 },
  connectTimeout: "3 seconds",
  timeout: "5 seconds",
  maxConnections: 4,
  failOnStatus: true
})

export const titleOf = (pool: Pool.Pool, url: string) =>
  pool.get(url, { headers: { accept: "text/html", "user-agent": "link-preview" } }).pipe(
    Effect.flatMap((response) => response.text),
    Effect.map((page) => /<title>([^<]{0,200})/i.exec(page)?.[1] ?? "no title"),
    // The pool's `timeout` limits silence, and a server that sends a byte a second is never silent.
    Effect.timeout("15 seconds"),
    // An error's message can name addresses in your network, so it is not for the user who gave the URL.
    Effect.match({
      onSuccess: (title) => title,
      onFailure: (error) => (error._tag === "ConnectionError" && error.blocked ? "not allowed" : "no preview")
    })
  )

export const main = (urls: ReadonlyArray<string>) =>
  Effect.gen(function* () {
    const pool = yield* makePool
    const titles = yield* Effect.forEach(urls, (url) => titleOf(pool, url), { concurrency: 16 })
    for (const [at, url] of urls.entries()) yield* Console.log(`${url}: ${titles[at]}`)
  }).pipe(Effect.scoped)
