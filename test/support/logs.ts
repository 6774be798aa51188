import { Effect, Logger } from "effect"

/** Keeps what is logged under `provide`, as text. */
export const captureLogs = () => {
  const lines = []
  const logger = Logger.make(({ message }) => void lines.push(String(message)))
  return { lines, provide: Effect.provide(Logger.replace(Logger.defaultLogger, logger)) }
}
