import { sharedReaders } from "../link/settings.js"
import * as Read from "../message/optionReaders.js"

export const readPoolOptions = Read.struct({
  ...sharedReaders,
  // A pool has no Schedule to give up on, so an attempt that hangs must end by itself.
  connectTimeout: Read.millis(10_000),
  maxConnections: Read.integer(128),
  // Under the 5 s after which many servers close without a hint, so that a request seldom meets a closing socket.
  idleTimeout: Read.millis(4000),
  maxReplays: Read.integer(5, 0),
  maxRedirects: Read.integer(0, 0)
})

export type PoolSettings = ReturnType<typeof readPoolOptions>
