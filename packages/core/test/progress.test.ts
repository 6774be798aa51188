/** Reports of progress on uploads and downloads. */

import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Progress } from "effect-gun"
import { MockSocket } from "effect-gun/testing"
import { begin, connected, readHead } from "../../../test/support/mock.js"
import { collect, fake } from "./eventStreams.js"

describe("Progress", () => {
  const recorder = () => {
    const reports = []
    return { reports, report: (progress) => Effect.sync(() => reports.push(progress)) }
  }

  it.scoped.each([0, 200_000])(
    "an upload of %d bytes keeps its length, and reports no more than the peer allows",
    (size) =>
      Effect.gen(function* () {
        const { connection, peer } = yield* connected()
        const { reports, report } = recorder()
        const response = yield* begin(connection.put("/", { body: Progress.upload(new Uint8Array(size), report) }))
        expect(reports.at(-1)?.bytes ?? 0).toBeLessThanOrEqual(65536)
        expect(yield* readHead(peer)).toContain(`content-length: ${size}\r\n`)
        yield* peer.read(size)
        yield* MockSocket.respond(peer, "")
        yield* response
        expect(reports.at(-1)).toEqual(size ? { bytes: size, total: size } : undefined)
      })
  )

  it.effect("a download has a total only when the length counts the bytes that are read", () =>
    Effect.gen(function* () {
      for (const [coding, total] of [
        [undefined, 5],
        ["gzip", undefined]
      ]) {
        const { reports, report } = recorder()
        const response = { ...fake("abcde", [2]), headers: { "content-length": "5", "content-encoding": coding } }
        expect(Buffer.concat(yield* collect(Progress.download(response, report))).toString()).toBe("abcde")
        expect(reports).toEqual([
          { bytes: 2, total },
          { bytes: 5, total }
        ])
      }
    })
  )
})
