/** One attempt at a download: the requests that it takes to make the part file whole, up to the first failure. */
import type { Headers, Progress, RequestError, Response } from "@effect-gun/core"
import { cutShort, forEachBatch, malformed, reject } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import type { PartFile } from "./partFile.js"
import { endsByClose, isOfVersion, type Span, spanOf, statedSize, versionOf } from "./ranges.js"

/** A download that has been saved. */
export interface Downloaded {
  /** The size of the file. */
  readonly bytes: number
  /** The URL that answered, after any redirects. */
  readonly url: string
  /** The headers of the last response that brought some of the file. It may have been a 206. */
  readonly headers: Headers
}

/** What an attempt works with. `E` is a failure of the disk or of the user's code. */
export interface Job<E, R> {
  readonly part: PartFile
  get(range?: { readonly from: number; readonly validator: string }): Effect.Effect<Response, RequestError>
  disk(operation: () => Promise<void>): Effect.Effect<void, E>
  report(progress: Progress.Progress): Effect.Effect<unknown, E, R>
  /** The server has begun to send the file. */
  onBegun(): void
}

/** Statuses that may well be different on the next try. */
export const isPassing = (status = 0): boolean => status === 408 || status === 429 || status >= 500

/** Once for a file that has changed, and once for a server whose ranges are wrong. After that it asks for no range. */
const MOST_RESTARTS = 2

type Step<E, R> = Effect.Effect<void, RequestError | E, R>

export class Transfer<E, R> {
  private whole = false
  /** The last body ended in order, and did not say whether the file ends there. */
  private mayBeWhole = false
  private restarts = 0
  private last: Response | undefined = undefined

  constructor(private readonly job: Job<E, R>) {}

  run(): Effect.Effect<Downloaded, RequestError | E, R> {
    return Effect.suspend(() => {
      if (!this.whole) return Effect.flatMap(this.ask(), () => this.run())
      const { url, headers } = this.last as Response
      return Effect.succeed({ bytes: this.job.part.size, url, headers })
    })
  }

  private get canResume(): boolean {
    const { note, size } = this.job.part
    return note !== undefined && (size > 0 || this.mayBeWhole) && this.restarts < MOST_RESTARTS
  }

  private ask(): Step<E, R> {
    const { note, size } = this.job.part
    // A 416 shows no validator, so bytes that may be the whole of an older file are checked by asking for the last.
    const from = this.mayBeWhole || size < (note?.total ?? 0) ? size : size - 1
    const range = note !== undefined && this.canResume ? { from, validator: note.validator } : undefined
    return Effect.flatMap(this.job.get(range), (response) =>
      Effect.ensuring(
        Effect.suspend(() => (range === undefined ? this.begin(response) : this.resume(response, range.from))),
        response.cancel
      )
    )
  }

  private begin(response: Response): Step<E, R> {
    const { part, disk } = this.job
    const { status } = response
    if (status !== 200 && status !== 203 && status !== 206) return this.refuse(response)
    const stated = spanOf(response)
    if (stated?.start !== 0) return this.malformed(response, "its content-range is wrong")
    // The size that an earlier response gave for this version still holds.
    const known = part.note !== undefined && isOfVersion(response, part.note) ? part.note.total : undefined
    if (known !== undefined && (stated.total ?? known) !== known) return this.startOver()
    const span = { start: 0, end: stated.end ?? known, total: stated.total ?? known }
    this.job.onBegun()
    const started = disk(() => part.begin(versionOf(response), span.total))
    return Effect.andThen(started, this.receive(response, span))
  }

  private resume(response: Response, from: number): Step<E, R> {
    const { part, disk } = this.job
    const { status } = response
    const note = part.note as NonNullable<PartFile["note"]>
    const claimsWhole = status === 200 || status === 203
    // Some servers send the range, and give it the status of the whole.
    if (claimsWhole && response.headers.get("content-range") !== undefined) return this.startOver()
    if (this.mayBeWhole && this.endsHere(response)) return this.finish()
    if (status === 416) return this.startOver()
    if (claimsWhole) this.restarts++
    if (status !== 206) return this.begin(response)
    const span = spanOf(response)
    if (span?.start !== from || !isOfVersion(response, note)) return this.startOver()
    const total = note.total ?? span.total
    if ((span.total ?? total) !== total || (span.end as number) > (total ?? Number.POSITIVE_INFINITY)) {
      return this.startOver()
    }
    this.job.onBegun()
    const noted = disk(() => part.learnTotal(total))
    return Effect.andThen(noted, this.receive(response, { ...span, total }))
  }

  /** Whether the answer to a request for what follows says that nothing does, or that the server cannot tell. */
  private endsHere(response: Response): boolean {
    const { note, size } = this.job.part
    const { status } = response
    if (status === 416) return (statedSize(response) ?? size) === size
    if (status === 206 || this.last?.status === 206) return false
    // A link may be good for one request only.
    if (status !== 200 && status !== 203) return !isPassing(status)
    return (
      note !== undefined && isOfVersion(response, note) && (endsByClose(response) || spanOf(response)?.total === size)
    )
  }

  private receive(response: Response, { start, end, total }: Span): Step<E, R> {
    const { part, disk, report } = this.job
    let position = start
    const progress = Effect.suspend(() => report({ bytes: part.size, total }))
    const overran = (): boolean => position > (end ?? position)
    // The cancel ends the reading, with a failure that is ours to drop.
    const store = (pieces: ReadonlyArray<Uint8Array>): Effect.Effect<unknown, E, R> => {
      const at = position
      position = pieces.reduce((sum, piece) => sum + piece.length, at)
      return overran()
        ? response.cancel
        : Effect.andThen(
            disk(() => part.write(pieces, at)),
            progress
          )
    }
    const conclude = (): Step<E, R> => {
      this.last = response
      const byClose = endsByClose(response)
      if (position !== (end ?? position)) {
        if (byClose && !overran()) return Effect.fail(cutShort(response))
        if (this.restarts < MOST_RESTARTS) return this.startOver()
        return this.malformed(response, "its body differs from its content-range")
      }
      this.mayBeWhole = total === undefined
      if (position === total || (response.status !== 206 && !(byClose && this.canResume))) return this.finish()
      return this.canResume ? Effect.void : this.malformed(response, "the rest of the file cannot be joined to it")
    }
    return Effect.matchEffect(Effect.andThen(progress, forEachBatch(response, store)), {
      onFailure: (error) => (overran() ? conclude() : Effect.fail(error)),
      onSuccess: conclude
    })
  }

  private finish(): Step<E, R> {
    this.whole = true
    return Effect.void
  }

  private startOver(): Step<E, R> {
    this.restarts++
    this.mayBeWhole = false
    return this.job.disk(() => this.job.part.discard())
  }

  private refuse(response: Response): Step<E, R> {
    const redirects = response.status >= 300 && response.status < 400 && response.headers.get("location") !== undefined
    const cure = redirects ? ". A pool follows redirects if it has maxRedirects" : ""
    return reject(
      response,
      `${new URL(response.url).host}: the download was answered with status ${response.status}${cure}`
    )
  }

  private malformed(response: Response, what: string): Step<E, R> {
    const error = malformed(response, `the download was answered with a 206, and ${what}`)
    return Effect.andThen(
      this.job.disk(() => this.job.part.discard()),
      Effect.fail(error)
    )
  }
}
