/** SETTINGS in both directions (RFC 9113 §6.5). Ours go once, before any request, so they apply from the start. */
import type { Config } from "./config.js"
import { Code, MAX_INT31, MAX_PAYLOAD, protocolError, Violation } from "./frames.js"

export const DEFAULT_WINDOW = 65_535

export const Setting = {
  HEADER_TABLE_SIZE: 1,
  ENABLE_PUSH: 2,
  MAX_CONCURRENT_STREAMS: 3,
  INITIAL_WINDOW_SIZE: 4,
  MAX_FRAME_SIZE: 5,
  MAX_HEADER_LIST_SIZE: 6,
  ENABLE_CONNECT_PROTOCOL: 8
} as const

export type SettingsList = ReadonlyArray<readonly [identifier: number, value: number]>

export const localSettings = (config: Config): SettingsList => [
  config.push ? [Setting.MAX_CONCURRENT_STREAMS, Math.min(config.maxPushes, MAX_INT31)] : [Setting.ENABLE_PUSH, 0],
  [Setting.INITIAL_WINDOW_SIZE, config.windowSize],
  [Setting.MAX_HEADER_LIST_SIZE, Math.min(config.maxHeadSize, MAX_INT31)]
]

const outOfRange = (name: keyof typeof Setting, value: number): string => `SETTINGS_${name} cannot be ${value}`

export class ServerSettings {
  /** False until the server's preface has been read. */
  known = false
  maxStreams = Number.POSITIVE_INFINITY
  initialWindow = DEFAULT_WINDOW
  maxFrame = MAX_PAYLOAD
  maxListSize = Number.POSITIVE_INFINITY
  extendedConnect = false

  /** Checks one setting, and keeps it if it is one of the above. Throws a `Violation`. */
  apply(identifier: number, value: number): void {
    switch (identifier) {
      case Setting.ENABLE_PUSH:
        if (value !== 0) throw protocolError(outOfRange("ENABLE_PUSH", value))
        break
      case Setting.MAX_CONCURRENT_STREAMS:
        this.maxStreams = value
        break
      case Setting.INITIAL_WINDOW_SIZE:
        if (value > MAX_INT31) throw new Violation(Code.FLOW_CONTROL_ERROR, outOfRange("INITIAL_WINDOW_SIZE", value))
        this.initialWindow = value
        break
      case Setting.MAX_FRAME_SIZE:
        if (value < MAX_PAYLOAD || value >= 2 ** 24) throw protocolError(outOfRange("MAX_FRAME_SIZE", value))
        this.maxFrame = value
        break
      case Setting.MAX_HEADER_LIST_SIZE:
        this.maxListSize = value
        break
      case Setting.ENABLE_CONNECT_PROTOCOL:
        // Once given, it cannot be taken back (RFC 8441 §3).
        if (value > 1 || (value === 0 && this.extendedConnect)) {
          throw protocolError(outOfRange("ENABLE_CONNECT_PROTOCOL", value))
        }
        this.extendedConnect = value === 1
        break
    }
  }
}
