/** Follows a caller's AbortSignal. Many calls may share one for long, so it has one listener, and only while needed. */

type Follower = (reason: unknown) => void

class Followers extends Set<Follower> {
  constructor(private readonly signal: AbortSignal) {
    super()
  }

  /** Some polyfills of AbortSignal take only a function as a listener. */
  readonly listener = (): void => {
    for (const follower of [...this]) follower(reasonOf(this.signal))
  }
}

const followersOf = new WeakMap<AbortSignal, Followers>()

/** An older polyfill has no `reason`. */
export const reasonOf = ({ reason }: AbortSignal): unknown =>
  reason === undefined ? new DOMException("This operation was aborted", "AbortError") : reason

export const throwIfAborted = (signal: AbortSignal | undefined): void => {
  if (signal?.aborted) throw reasonOf(signal)
}

const ignore = (): void => {}

/** Gives the function that stops following. */
export const onAbort = (signal: AbortSignal | undefined, follower: Follower): (() => void) => {
  if (signal === undefined) return ignore
  const followers = followersOf.get(signal) ?? new Followers(signal)
  if (followers.size === 0) {
    followersOf.set(signal, followers)
    signal.addEventListener("abort", followers.listener)
  }
  followers.add(follower)
  return () => {
    if (followers.delete(follower) && followers.size === 0) signal.removeEventListener("abort", followers.listener)
  }
}
