/** The requests that it takes to make the part file whole. Each attempt goes on up to its first failure. */
import type { Headers, Progress, RequestError, Response } from "@effect-gun/core"
import {
  bytesReceived,
  cutShort,
  endsByClose,
  forEachBatch,
  isTransientStatus,
  malformed,
  reject
} from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import type { PartFile } from "./partFile.js"
import {
  isDecoded,
  isOfVersion,
  isOpenEnded,
  isWhole,
  lengthOf,
  OPEN_ENDED,
  Overlap,
  type Span,
  spanOf,
  statedSize,
  type Version,
  versionOf
} from "./ranges.js"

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
export interface TransferPlan<E, R> {
  readonly part: PartFile
  /** The caller has said that every URL leads to the same file. */
  readonly anySource: boolean
  /** The caller has said that the close of a socket is the end of the file. */
  readonly trustClose: boolean
  get(range?: { readonly from: number; readonly validator: string }): Effect.Effect<Response, RequestError | E>
  disk<A>(operation: () => Promise<A>): Effect.Effect<A, E>
  report(progress: Progress.Progress): Effect.Effect<unknown, E, R>
}

/** Once for a file that has changed, and once for a server whose ranges are wrong. After that it asks for no range. */
const MOST_RESTARTS = 2

/** How many responses may end by a close, each in another place, before the file's end is taken to be unknowable. */
const MOST_CLOSES = 4

const UNCONFIRMED =
  "the server marks the file's end only by closing the socket, which a cut does too, and another request did not " +
  "confirm it. To take the file as it comes, set trustClose"

type Step<E, R> = Effect.Effect<void, RequestError | E, R>

export class Transfer<E, R> {
  /** The server has begun to send the file, in any attempt. */
  begun = false
  /** This attempt has added to bytes that an earlier response brought. */
  joined = false
  /** The last request was for a range, and has added nothing. */
  stuck = false
  private readonly overlap = new Overlap()
  private whole = false
  /** The last body ended in order, and did not say whether the file ends there. */
  private mayBeWhole = false
  /** The last body was the overlap and no more, so only a request for what follows can find the end. */
  private atEnd = false
  private restarts = 0
  /** How many bodies in a row have been the file from its start, with only a close to end it. */
  private closes = 0
  private last: Response | undefined = undefined

  constructor(private readonly job: TransferPlan<E, R>) {}

  /** With `fromStart` it asks for the whole file. The stored bytes stay until that begins to come. */
  attempt(fromStart: boolean): Effect.Effect<Downloaded, RequestError | E, R> {
    return Effect.suspend(() => {
      this.joined = this.mayBeWhole = this.atEnd = false
      this.restarts = this.closes = 0
      return this.run(fromStart)
    })
  }

  private run(fromStart: boolean): Effect.Effect<Downloaded, RequestError | E, R> {
    if (!this.whole) return Effect.flatMap(this.ask(fromStart), () => this.run(false))
    const { url, headers } = this.last as Response
    return Effect.succeed({ bytes: this.job.part.size, url, headers })
  }

  private isOfVersion(response: Response, version: Version | undefined): boolean {
    return version !== undefined && isOfVersion(response, version, this.job.anySource)
  }

  private get canResume(): boolean {
    const { note, size } = this.job.part
    return note !== undefined && (size > 0 || this.mayBeWhole) && this.restarts < MOST_RESTARTS
  }

  private ask(fromStart: boolean): Step<E, R> {
    const { note, size } = this.job.part
    // A 416 shows no validator, so bytes that may be the whole of an older file always get some overlap.
    const least = this.mayBeWhole || size < (note?.total ?? 0) ? 0 : 1
    const from = this.atEnd ? size : Math.max(0, size - Math.max(this.overlap.size, least))
    const range = note !== undefined && this.canResume && !fromStart ? { from, validator: note.validator } : undefined
    this.stuck = range !== undefined
    return Effect.flatMap(this.job.get(range), (response) =>
      Effect.ensuring(
        Effect.suspend(() => this.take(response, range?.from)),
        response.cancel
      )
    )
  }

  private take(response: Response, from: number | undefined): Step<E, R> {
    const { status } = response
    // Some servers send the range, and give it the status of the whole.
    if (from !== undefined && isWhole(response) && response.headers.get("content-range") !== undefined) {
      return this.startOver()
    }
    if (this.closes > 0 && status !== 206 && status !== 416 && !isTransientStatus(status)) {
      // A link may be good for one request only.
      if (!isWhole(response)) return this.unconfirmed(response)
      // Where the server cannot state the size, the proof is a second body with the same bytes and the same end.
      if (isOpenEnded(response)) return this.receive(response, OPEN_ENDED, this.job.part.size)
    }
    const endsHere = this.mayBeWhole && from !== undefined && this.endsHere(response, from)
    this.closes = 0
    if (endsHere) return this.finish()
    return from === undefined ? this.begin(response) : this.resume(response, from)
  }

  private begin(response: Response): Step<E, R> {
    const { part, disk } = this.job
    const { status } = response
    if (!isWhole(response) && status !== 206) return this.refuse(response)
    const stated = spanOf(response)
    if (stated?.start !== 0) return this.malformed(response, "its content-range is wrong")
    // The size that an earlier response gave for this version still holds.
    const known = this.isOfVersion(response, part.note) ? part.note?.total : undefined
    if (known !== undefined && (stated.total ?? known) !== known) return this.startOver()
    const span = { start: 0, end: stated.end ?? known, total: stated.total ?? known }
    this.begun = true
    this.stuck = false
    const started = disk(() => part.begin(versionOf(response), span.total))
    return Effect.andThen(started, this.receive(response, span, 0))
  }

  private resume(response: Response, from: number): Step<E, R> {
    const { part, disk } = this.job
    const { status } = response
    const note = part.note as NonNullable<PartFile["note"]>
    if (status === 416) return this.startOver()
    if (isWhole(response)) this.restarts++
    if (status !== 206) return this.begin(response)
    const span = spanOf(response)
    if (span?.start !== from || !this.isOfVersion(response, note)) return this.startOver()
    const total = note.total ?? span.total
    const fits = Math.max(span.end as number, part.size) <= (total ?? Number.POSITIVE_INFINITY)
    if ((span.total ?? total) !== total || !fits) return this.startOver()
    this.begun = true
    const noted = disk(() => part.learnTotal(total))
    return Effect.andThen(noted, this.receive(response, { ...span, total }, part.size))
  }

  /** Whether the answer to a request for what follows says that nothing does. */
  private endsHere(response: Response, from: number): boolean {
    const { note, size } = this.job.part
    const { status } = response
    if (status === 416) return from === size && (statedSize(response) ?? size) === size
    if (!isWhole(response) || this.last?.status === 206) return false
    return this.isOfVersion(response, note) && spanOf(response)?.total === size
  }

  /** The first `stored` bytes of the file are on the disk already, and are only compared. */
  private receive(response: Response, { start, end, total }: Span, stored: number): Step<E, R> {
    const { part, disk, report } = this.job
    let position = start
    let differs = false
    // Only the size on the wire is known of a body that is decoded, and the file is whole only after its last write.
    const sent = isDecoded(response) ? lengthOf(response) : undefined
    const progress = Effect.suspend(() =>
      report(sent ? { bytes: Math.min(bytesReceived(response), sent - 1), total: sent } : { bytes: part.size, total })
    )
    const overran = (): boolean => position > (end ?? position)
    // The cancel ends the reading, with a failure that is ours to drop.
    const store = (pieces: ReadonlyArray<Uint8Array>): Effect.Effect<unknown, E, R> => {
      const at = position
      position = pieces.reduce((sum, piece) => sum + piece.length, at)
      if (overran() || differs) return response.cancel
      return Effect.flatMap(
        disk(() => part.join(pieces, at)),
        (joined) => {
          differs = !joined
          if (differs) return response.cancel
          if (position <= stored) return Effect.void
          this.joined ||= stored > 0
          this.stuck = false
          return progress
        }
      )
    }
    const conclude = (): Step<E, R> => {
      if (differs) return this.closes > 0 && !this.canResume ? this.unconfirmed(response) : this.startOver()
      this.last = response
      if (position !== (end ?? position)) {
        if (endsByClose(response) && !overran()) return Effect.fail(cutShort(response))
        if (this.restarts < MOST_RESTARTS) return this.startOver()
        return this.malformed(response, "its body differs from its content-range")
      }
      this.mayBeWhole = total === undefined
      if (this.mayBeWhole && isOpenEnded(response)) return this.afterClose(response, position === stored)
      this.atEnd = this.mayBeWhole && position === stored
      if (position === total || response.status !== 206) return this.finish()
      return this.canResume ? Effect.void : this.malformed(response, "the rest of the file cannot be joined to it")
    }
    const learn = Effect.sync(() => this.overlap.learn(position - start))
    return Effect.matchEffect(Effect.andThen(progress, Effect.ensuring(forEachBatch(response, store), learn)), {
      onFailure: (error) => (overran() || differs ? conclude() : Effect.fail(error)),
      onSuccess: () => (sent ? Effect.flatMap(report({ bytes: sent, total: sent }), conclude) : conclude())
    })
  }

  private afterClose(response: Response, endsAsStored: boolean): Step<E, R> {
    if (this.job.trustClose || (this.closes > 0 && endsAsStored)) return this.finish()
    return ++this.closes < MOST_CLOSES ? Effect.void : this.unconfirmed(response)
  }

  private unconfirmed(response: Response): Step<E, R> {
    this.stuck = false
    return Effect.fail(malformed(response, UNCONFIRMED))
  }

  private finish(): Step<E, R> {
    this.whole = true
    return Effect.void
  }

  private startOver(): Step<E, R> {
    this.restarts++
    this.closes = 0
    this.mayBeWhole = this.atEnd = false
    return this.job.disk(() => this.job.part.discard())
  }

  private refuse(response: Response): Step<E, R> {
    const redirects = response.status >= 300 && response.status < 400 && response.headers.get("location") !== undefined
    const cure = redirects ? ". Only a pool follows redirects, unless its maxRedirects is 0" : ""
    return reject(response, `the download was answered with status ${response.status}${cure}`)
  }

  private malformed(response: Response, what: string): Step<E, R> {
    const error = malformed(response, `the download was answered with a 206, and ${what}`)
    return Effect.andThen(
      this.job.disk(() => this.job.part.discard()),
      Effect.fail(error)
    )
  }
}
