/** Reads the options of a pool, and checks that they fit together. */

import { Invalid } from "../base/errors.js"
import * as Read from "../base/options.js"
import type { PoolSettings } from "../transport/pool/settings.js"
import { poolReaders } from "../transport/pool/settings.js"
import { readRateLimit } from "./rateLimit/settings.js"
import { readRetryBudget } from "./request/budget.js"
import { settingReaders } from "./request/settings.js"
import type { StepSource } from "./steps/step.js"
import { CACHE } from "./steps/step.js"

const readMiddleware: Read.Reader<ReadonlyArray<unknown> | undefined> = (value, name) => {
  if (value === undefined) return undefined
  const valid = Array.isArray(value) && value.every((each) => typeof each === "function")
  return valid ? [...value] : Read.invalid(name, "a list of functions")
}

const readTrustedOrigins: Read.Reader<ReadonlySet<string> | undefined> = (value, name) => {
  const refuse = (): never => Read.invalid(name, 'a list of origins with no path, such as ["https://cdn.example.com"]')
  const read = (given: string | URL): string => {
    const url = URL.canParse(given) ? new URL(given) : refuse()
    return /^https?:$/.test(url.protocol) && url.href === `${url.origin}/` && !url.host.includes("*")
      ? url.origin
      : refuse()
  }
  return value === undefined ? undefined : new Set((Array.isArray(value) ? value : refuse()).map(read))
}

const readEach = Read.struct({
  ...poolReaders,
  ...settingReaders("pool"),
  retryBudget: readRetryBudget,
  rateLimit: readRateLimit,
  middleware: readMiddleware,
  attemptMiddleware: readMiddleware,
  cache: Read.matching<StepSource>((value) => CACHE in Object(value), "a cache, as from `yield* HttpCache.make()`"),
  trustedOrigins: readTrustedOrigins
})

export interface PoolOptions extends ReturnType<typeof readEach>, Pick<PoolSettings, "isLimitHard"> {
  /** False where the default applies, which is not the same for `fetch` and the HttpClient Layer. */
  readonly hasStreamTimeout: boolean
}

/** Throws `Invalid`. */
export const readPoolOptions = (options: unknown, hasZlib: boolean): PoolOptions => {
  const settings = readEach(options, "")
  const { socketPath, proxy, balance, baseUrl } = settings
  if (socketPath !== undefined && proxy) throw new Invalid("the option socketPath cannot be used with the option proxy")
  if (balance !== undefined && (proxy || socketPath)) {
    throw new Invalid("the option balance cannot be used with proxy or socketPath, which choose the address themselves")
  }
  if (balance?.endpoints !== undefined && baseUrl === undefined) {
    throw new Invalid("the option balance.endpoints needs the option baseUrl, whose origin they serve")
  }
  const given: Partial<Record<keyof typeof settings, unknown>> = options ?? {}
  return {
    ...settings,
    decompress: given.decompress === undefined ? hasZlib : settings.decompress,
    isLimitHard: given.maxConnections !== undefined,
    hasStreamTimeout: given.streamTimeout !== undefined
  }
}
