/** The ways to read items that callbacks deliver: one at a time, by an Effect for each, or as a Stream. */
import * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { Signal, Sleeper, type WaitOptions } from "./signal.js"

export const ALL = Number.POSITIVE_INFINITY

const NONE: ReadonlyArray<never> = []

/** A body, a tunnel, or a queue of messages or events, as one reader sees it. `leave` is called however that ends. */
export interface Inbox<A, E> extends WaitOptions<E> {
  readonly changed: Signal
  /** Whether its items outlive a reader, who then must take no more than it uses. */
  readonly shared?: boolean
  /** The oldest items, or none if none has arrived. Only a shared inbox has to heed `most`. */
  take(most: number): Array<A>
  /** All the items, for a reader that keeps none of them and shows them to nobody. It is cheaper than `take`. */
  readonly borrow?: (() => Array<A>) | undefined
  /** How it ended (`Effect.void` if well), or undefined while more can come. It counts only once `take` gives nothing. */
  ending(): Effect.Effect<void, E> | undefined
}

/** An inbox that has only its ending. */
export const endedInbox = <E>(ending: Effect.Effect<void, E>): Inbox<never, E> => ({
  changed: new Signal(),
  take: () => [],
  ending: () => ending
})

/** How many times in a row one fiber waits before it is taken to be in a loop, and not in a race. */
const LOOP_WAITS = 100

/**
 * A race discards its loser's result, and needs two turns of the scheduler to interrupt that fiber. In a busy program
 * a timeout and an item often come in one turn, so a reader that may be in a race lets it be decided first.
 */
const afterAnyRace: Effect.Effect<void> = Effect.flatMap(Compat.yieldNow, () => Compat.yieldNow)

/** Gives a function that is told who is about to wait, and says whether that fiber may be in a race. */
const raceDetector = (): ((waiter: unknown) => boolean) => {
  let lastWaiter: unknown
  let waits = 0
  return (waiter) => {
    // Each race forks a new fiber, so a long loop in one fiber need not go on paying for those turns.
    waits = waiter === lastWaiter ? waits + 1 : 1
    lastWaiter = waiter
    return waits <= LOOP_WAITS
  }
}

/** The next item of a shared inbox, or else what `ended` gives, once it gives anything. */
export const nextOf = <A, E>(
  inbox: Pick<Inbox<A, never>, "changed" | "take">,
  ended: () => Effect.Effect<never, E> | undefined
): Effect.Effect<A, E> => {
  const mayRace = raceDetector()
  const poll = (): Effect.Effect<A, E> | undefined => {
    const items = inbox.take(1)
    return items.length > 0 ? Effect.succeed(items[0]) : ended()
  }
  const wait = Compat.withFiberId((waiter) =>
    inbox.changed.wait(poll, mayRace(waiter) ? { onWake: afterAnyRace } : undefined)
  )
  return Effect.suspend(() => poll() ?? wait)
}

/** Turns items into others, as they come. */
export interface Parser<A, B, E> {
  /** The item is only lent. */
  feed(item: A): Array<B>
  /** What is left once the input has ended in good order. */
  end(): Array<B>
  /** Once it gives one, the parser is fed no more. */
  failure(): E | undefined
}

/** The items of an inbox that is not shared, through a parser. */
export const parsed = <A, B, E, E2>(inbox: Inbox<A, E>, parser: Parser<A, B, E2>): Inbox<B, E | E2> => {
  let ending: Effect.Effect<void, E> | undefined
  return {
    changed: inbox.changed,
    timeout: inbox.timeout,
    leave: () => inbox.leave?.(),
    take: () => {
      let items: Array<B> = []
      while (items.length === 0 && ending === undefined && parser.failure() === undefined) {
        const input = inbox.borrow?.() ?? inbox.take(ALL)
        if (input.length === 0) {
          ending = inbox.ending()
          return ending === Effect.void ? parser.end() : items
        }
        items = input.length === 1 ? parser.feed(input[0]) : input.flatMap(parser.feed)
      }
      return items
    },
    ending: () => {
      const failure = parser.failure()
      return failure === undefined ? ending : Effect.fail(failure)
    }
  }
}

/** The same inbox, with other errors. */
export const failingWith = <A, E, E2>(inbox: Inbox<A, E>, change: (error: E) => E2): Inbox<A, E2> => {
  const { timeout } = inbox
  return {
    ...inbox,
    timeout: timeout && {
      timers: timeout.timers,
      millis: timeout.millis,
      expire: () => {
        const failure = timeout.expire()
        return failure === undefined ? undefined : change(failure)
      }
    },
    ending: () => {
      const ending = inbox.ending()
      return ending === undefined || ending === Effect.void ? (ending as undefined) : Effect.mapError(ending, change)
    }
  }
}

const OPEN = Symbol("inbox")

/** The inbox behind a Stream that `toStream` made, which lets a reader of ours do without Stream operators. */
export const openerOf = <A, E>(stream: Stream.Stream<A, E>): (() => Inbox<A, E>) | undefined =>
  (stream as { [OPEN]?: () => Inbox<A, E> })[OPEN]

export const toStream = <A, E>(open: () => Inbox<A, E>): Stream.Stream<A, E> => {
  const stream = Compat.streamFromBatches(() => {
    const inbox = open()
    const sleeper = new Sleeper()
    const mayRace = inbox.shared ? raceDetector() : undefined
    const woken = (): Effect.Effect<Array<A>, E> =>
      mayRace?.(Compat.runningFiber()) ? Effect.flatMap(afterAnyRace, step) : step()
    const step = (): Effect.Effect<Array<A>, E> => {
      // A Stream that stops early drops the rest of its Chunk, so items that outlive it are handed over singly.
      const items = inbox.take(inbox.shared ? 1 : ALL)
      if (items.length > 0) return Effect.succeed(items)
      const ending = inbox.ending()
      if (ending !== undefined)
        return ending === Effect.void ? Compat.endOfPull : Effect.andThen(ending, Compat.endOfPull)
      return Effect.flatMap(sleeper.sleep(inbox.changed, inbox.timeout), woken)
    }
    const release = (): void => {
      sleeper.cancel()
      inbox.leave?.()
    }
    return { pull: Effect.suspend(step), release }
  })
  return Object.assign(stream, { [OPEN]: open })
}

const ignore = (): void => {}

/** One run of `forEach`. */
class ForEachRun<A, E, E2, R> extends Sleeper {
  isOver = false
  private inbox: Inbox<A, E> | undefined = undefined
  private items: ReadonlyArray<A> = NONE
  private at = 0

  constructor(
    private readonly open: () => Inbox<A, E>,
    private readonly f: (item: A) => Effect.Effect<unknown, E2, R>
  ) {
    super()
  }

  /** Deals with the next item, or with the ending, or else waits for a change. */
  step(): Effect.Effect<unknown, E | E2, R> {
    this.inbox ??= this.open()
    const { inbox, f } = this
    const items = this.at > 0 ? this.items : inbox.take(inbox.shared ? 1 : ALL)
    if (items.length > 0) {
      const item = items[this.at]
      this.at = (this.at + 1) % items.length
      this.items = this.at > 0 ? items : NONE
      return f(item)
    }
    const ending = inbox.ending()
    this.isOver = ending !== undefined
    return ending ?? this.sleep(inbox.changed, inbox.timeout)
  }

  leave(): void {
    this.cancel()
    this.inbox?.leave?.()
  }
}

export const forEach = <A, E, E2, R>(
  open: () => Inbox<A, E>,
  f: (item: A) => Effect.Effect<unknown, E2, R>
): Effect.Effect<void, E | E2, R> =>
  Effect.suspend(() => {
    const reading = new ForEachRun(open, f)
    const loop = Effect.whileLoop({ while: () => !reading.isOver, body: () => reading.step(), step: ignore })
    return Compat.onEnd(loop, () => reading.leave())
  })
