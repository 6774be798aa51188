import { Effect, Logger } from "effect"

/** Runs a test that is given the lines logged so far. */
export const withLog = (test) =>
  Effect.suspend(() => {
    const lines: Array<string> = []
    const logger = Logger.make(({ message }) => lines.push(String(message)))
    return Effect.provide(
      Effect.gen(() => test(lines)),
      Logger.replace(Logger.defaultLogger, logger)
    )
  })
