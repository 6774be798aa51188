/** The interface of the WHATWG standard, over a StateMachine. */
import { readClose, readData, readTarget } from "./arguments.js"
import { type Owner, STATES, StateMachine } from "./stateMachine.js"

type Handler = (this: EventTarget, event: Event) => unknown

const required = (given: ReadonlyArray<unknown>, what: string): void => {
  if (given.length === 0) throw new TypeError(`${what} needs an argument`)
}

/** An `on*` property is one listener, which keeps its place among the others until the property is cleared. */
const handlerProperty = (type: string): PropertyDescriptor => {
  const handlers = new WeakMap<EventTarget, Handler>()
  function listener(this: EventTarget, event: Event): unknown {
    return handlers.get(this)?.call(this, event)
  }
  return {
    configurable: true,
    enumerable: true,
    get(this: EventTarget) {
      return handlers.get(this) ?? null
    },
    set(this: EventTarget, handler: unknown) {
      if (typeof handler === "function") {
        handlers.set(this, handler as Handler)
        this.addEventListener(type, listener)
      } else if (handlers.delete(this)) this.removeEventListener(type, listener)
    }
  }
}

export const makeClass = (owner: Owner): object => {
  class WebSocket extends EventTarget {
    // Private to the language, so that logging a socket or its events does not print its credentials.
    readonly #machine: StateMachine

    constructor(...given: [url: unknown, protocols?: unknown]) {
      super()
      required(given, "new WebSocket")
      this.#machine = new StateMachine(readTarget(given[0], given[1]), owner, this)
    }

    get url(): string {
      return this.#machine.target.url.href
    }

    get readyState(): number {
      return this.#machine.readyState
    }

    get bufferedAmount(): number {
      return this.#machine.bufferedAmount
    }

    get protocol(): string {
      return this.#machine.protocol
    }

    get extensions(): string {
      return this.#machine.extensions
    }

    get binaryType(): BinaryType {
      return this.#machine.binaryType
    }

    set binaryType(type: BinaryType) {
      if (type === "blob" || type === "arraybuffer") this.#machine.binaryType = type
    }

    send(...given: [data: unknown]): void {
      required(given, "send")
      this.#machine.send(readData(given[0]))
    }

    close(code?: unknown, reason?: unknown): void {
      this.#machine.close(readClose(code, reason))
    }

    /** Not standard. Effect 4's Socket looks for these two, and with them makes the server wait for a slow reader. */
    pause(): void {
      this.#machine.setPaused(true)
    }

    resume(): void {
      this.#machine.setPaused(false)
    }
  }
  const { prototype } = WebSocket
  Object.defineProperty(prototype, Symbol.toStringTag, { value: "WebSocket", configurable: true })
  for (const type of ["open", "message", "error", "close"]) {
    Object.defineProperty(prototype, `on${type}`, handlerProperty(type))
  }
  for (const [name, value] of Object.entries(STATES)) {
    for (const holder of [WebSocket, prototype]) Object.defineProperty(holder, name, { value, enumerable: true })
  }
  return WebSocket
}
