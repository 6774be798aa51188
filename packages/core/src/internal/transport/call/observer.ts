import type { RequestError } from "../../../Errors.js"
import type { Opening } from "../../features/telemetry/timings.js"

/** Is told of each step of each attempt. */
export interface CallObserver {
  /** With an opening if the call has waited for a new connection. */
  onSent(opening: Opening | undefined): void
  onUploaded(): void
  onInformational(status: number): void
  onHead(): void
  /** One attempt has ended, and another begins. */
  onReplay(error: RequestError): void
  /** The last call. The body has all arrived, or else there is an error. */
  onEnd(error: RequestError | undefined): void
}
