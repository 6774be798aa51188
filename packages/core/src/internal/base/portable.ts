/** What the effect3 and effect4 folders both implement. The rest of the source reaches one of them as `#effect`. */
import type * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { AsyncContext } from "./runtime/asyncContext.js"

export type Resume<A, E> = (result: Effect.Effect<A, E>) => void

/** What it takes to start a fiber later, on behalf of the one that asked for this. */
export interface Runtime<Native> {
  readonly native: Native
  readonly asyncContext: AsyncContext
}

/** One run of a Stream. */
export interface Puller<A, E> {
  /** The next items, or undefined after the last. If it gives none, it is run again. */
  readonly pull: Effect.Effect<ReadonlyArray<A> | undefined, E>
  /** Called once the run is over, however it ended. */
  readonly release?: (() => void) | undefined
}

/** Steps through a Schedule. */
export interface ScheduleDriver<Input> {
  /** Waits out the next delay, or fails if the Schedule is over. */
  next(input: Input): Effect.Effect<unknown, unknown>
  readonly reset: Effect.Effect<void>
}

/** A queue that can be ended. `take` fails once it has ended and is empty. */
export interface Mailbox<A> {
  offer(item: A): Effect.Effect<unknown>
  readonly end: Effect.Effect<unknown>
  readonly take: Effect.Effect<A, unknown>
}

/** What an `HttpClientError` says. */
export interface HttpFailure {
  /** The response, if it was refused for its status. */
  readonly response?: {
    readonly status: number
    readonly headers: Readonly<Record<string, string>>
    readonly stream: Stream.Stream<Uint8Array, unknown>
  }
  readonly invalidUrl?: boolean
  readonly cause?: unknown
}

/** An open tunnel or WebSocket, as the platform's `Socket` needs it. */
export interface Duplex {
  readonly incoming: Stream.Stream<string | Uint8Array, unknown>
  /** How it ended, once `incoming` has. */
  readonly closed: Effect.Effect<{ readonly code: number; readonly reason: string }, unknown>
  write(data: string | Uint8Array): Effect.Effect<void, unknown>
  /** Finishes sending and goes on reading, where the protocol can. */
  readonly end: Effect.Effect<void>
  /** Begins the closing handshake. Where there is none, a close is `end`, and reading stops at once. */
  readonly close?: ((code: number, reason: string | undefined) => Effect.Effect<void, unknown>) | undefined
  /** Effect 3 runs a handler for each message, side by side. Reading waits while this many are unfinished. */
  readonly mostHandlers: number
  /** Once `incoming` has ended, the handlers are abandoned if none of them finishes before this does. */
  readonly handlerGrace: Effect.Effect<void>
}

export interface DuplexOptions {
  readonly closeCodeIsError?: ((code: number) => boolean) | undefined
}

/** The reader of a platform `Socket`. */
export interface SocketReader {
  readonly onOpen: Effect.Effect<void>
  onData(data: string | Uint8Array): void
  /** Waits until more is wanted. Effect 3's Socket cannot pause, and does not ask. */
  readonly room: Effect.Effect<void>
}

/** A histogram if it has boundaries, and otherwise a counter that goes up and down. */
export interface MetricKind {
  readonly name: string
  readonly description: string
  readonly boundaries?: ReadonlyArray<number>
}

/** How an HttpClient traces a request. A "local" one has spans, and sends no trace header. */
export type Tracing = "on" | "local" | "off"

/** What an HttpClient hides of a request's URL. message/secrets.ts says what becomes of it. */
export interface UrlSecrets {
  readonly values: Array<readonly [name: string, text: string]>
  readonly path: { readonly sent: string; readonly shown: string } | undefined
}

/** What runs and watches the fibers of a test, in place of Effect's own services. */
export interface Sandbox<Fiber> {
  /** Whether logs reach the loggers that were in force. */
  readonly logs: boolean
  /** The time, in whole milliseconds. */
  now(): number
  sleep(millis: number): Effect.Effect<void>
  schedule(task: () => void): void
  /** Called before each step of a fiber. True makes the fiber yield. */
  onStep(): boolean
  onStart(fiber: Fiber, parent: Fiber | undefined): void
  onEnd(fiber: Fiber): void
}
