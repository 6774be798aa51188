/**
 * The states of one standard WebSocket (WHATWG WebSockets, "Feedback from the protocol"). Whatever happens only asks
 * for a `step`. Each step is a task of its own, so no listener runs inside a parser or a fiber, and one that awaits an
 * event has gone on before the next is fired.
 */
import type { RequestError } from "@effect-gun/core"
import { afterInput, closedLocally } from "@effect-gun/core/protocol"
import { ALL, currentAsyncContext } from "@effect-gun/core/upgrade"
import type { CloseStatus, Message } from "../../Frame.js"
import { ABNORMAL_CLOSURE, PROTOCOL_ERROR, Violation } from "../frames/wire.js"
import type { OpenedSocket } from "../handshake/upgrade.js"
import { bufferFull, unreadableBlob, violated } from "../session/errors.js"
import type { WebSocketSession } from "../session/session.js"
import type { Target } from "./arguments.js"
import { closeEvent, errorEvent, messageEvent } from "./events.js"
import { SendBuffer, sizeOf } from "./sendBuffer.js"

export const STATES = { CONNECTING: 0, OPEN: 1, CLOSING: 2, CLOSED: 3 } as const

const { CONNECTING, OPEN, CLOSING, CLOSED } = STATES

/** Steps that are asked for together share one turn of the event loop, which costs more than a short message does. */
const MOST_STEPS_A_TURN = 64

/** The Scope's side. */
export interface Owner {
  readonly maxBufferedAmount: number
  /** Starts to connect, and later calls `onOpen` or `fail`. The result gives up the socket. */
  connect(machine: StateMachine): () => void
  onClosed(machine: StateMachine): void
}

export class StateMachine {
  readyState: number = CONNECTING
  bufferedAmount = 0
  binaryType: BinaryType = "blob"
  protocol = ""
  extensions = ""
  /** Set as it closes, if the server may not have all that was sent. */
  undelivered: RequestError | undefined = undefined
  private readonly asyncContext = currentAsyncContext()
  private opened: (OpenedSocket & { readonly buffer: SendBuffer }) | undefined = undefined
  private failure: RequestError | undefined = undefined
  private scheduled = 0
  private paused = false
  /** Unset if the socket fails while it is being made. */
  private readonly abort: (() => void) | undefined

  constructor(
    readonly target: Target,
    private readonly owner: Owner,
    private readonly listeners: EventTarget
  ) {
    this.abort = owner.connect(this)
  }

  /** Whether its closing handshake has begun, and has time left. */
  get isClosing(): boolean {
    return this.opened?.session.isClosing === true
  }

  onOpen({ session, socket }: OpenedSocket): void {
    const onUnreadable = (cause: unknown): void => this.fail(unreadableBlob(session.origin, cause))
    this.opened = { session, socket, buffer: new SendBuffer(session, onUnreadable, this.schedule) }
    session.queue.listen(this.schedule)
    session.changed.watch(this.schedule)
    session.drained.watch(this.schedule)
    if (this.failure !== undefined) session.destroy()
    else if (this.target.protocols.length > 0 && socket.protocol === undefined) {
      this.fail(violated(session.origin, new Violation(PROTOCOL_ERROR, "the server chose none of the subprotocols")))
    }
    this.schedule()
  }

  /** Ends the socket without a closing handshake. */
  fail(error: RequestError): void {
    if (this.failure !== undefined || this.readyState === CLOSED) return
    this.failure = error
    this.opened?.session.destroy()
    this.abort?.()
    this.schedule()
  }

  send(data: Message | Blob): void {
    if (this.readyState === CONNECTING) throw new DOMException("the WebSocket is not open yet", "InvalidStateError")
    const size = sizeOf(data)
    const { maxBufferedAmount } = this.owner
    const isFull = this.bufferedAmount > maxBufferedAmount
    this.bufferedAmount += size
    if (this.readyState !== OPEN || this.failure !== undefined) return
    if (isFull) this.fail(bufferFull(this.target.url.host, maxBufferedAmount))
    else this.opened?.buffer.send(data, size)
  }

  close(status: CloseStatus): void {
    if (this.readyState >= CLOSING) return
    if (this.readyState === OPEN) this.opened?.buffer.close(status)
    else this.fail(closedLocally(this.target.url.host, "the WebSocket was closed before it had opened"))
    this.readyState = CLOSING
    this.schedule()
  }

  setPaused(paused: boolean): void {
    this.paused = paused
    this.schedule()
  }

  private readonly schedule = (): void => {
    if (this.scheduled > 0 || this.readyState === CLOSED) return
    const waiting = this.opened?.session.queue.size ?? 0
    this.scheduled = Math.min(Math.max(waiting, 1), MOST_STEPS_A_TURN)
    for (let count = 0; count < this.scheduled; count++) afterInput(this.task)
  }

  private readonly task = (): void => this.asyncContext.runInAsyncScope(() => this.step())

  private step(): void {
    this.scheduled--
    if (this.readyState === CLOSED) return
    this.bufferedAmount -= this.opened?.buffer.takeSent() ?? 0
    if (this.failure !== undefined) this.end(this.failure)
    else if (this.opened === undefined) return
    else if (this.readyState === CONNECTING) this.open(this.opened)
    else if (this.readyState === OPEN && !this.opened.session.queue.isEmpty) this.deliver(this.opened.session)
    else this.awaitEnd(this.opened.session)
  }

  private open({ socket }: OpenedSocket): void {
    this.readyState = OPEN
    this.protocol = socket.protocol ?? ""
    this.extensions = socket.headers.get("sec-websocket-extensions") ?? ""
    this.schedule()
    this.listeners.dispatchEvent(new Event("open"))
  }

  private deliver({ queue }: WebSocketSession): void {
    if (this.paused) return
    const [message] = queue.take(1)
    if (!queue.isEmpty || queue.error !== undefined) this.schedule()
    this.listeners.dispatchEvent(messageEvent(message as Message, this.binaryType, this.target.url.origin))
  }

  private awaitEnd(session: WebSocketSession): void {
    // Only an open socket delivers messages.
    session.queue.take(ALL)
    if (session.outcome === undefined) return
    this.readyState = CLOSING
    if (session.isFinished) this.end(session.outcome)
  }

  private end(outcome: CloseStatus | RequestError): void {
    this.readyState = CLOSED
    const failed = outcome instanceof Error
    this.undelivered =
      this.opened?.session.undelivered ?? (failed && this.opened?.buffer.holdsMessages ? outcome : undefined)
    this.opened?.buffer.discard()
    this.opened = undefined
    if (failed) this.listeners.dispatchEvent(errorEvent(outcome))
    this.listeners.dispatchEvent(closeEvent(failed ? { code: ABNORMAL_CLOSURE, reason: "" } : outcome, !failed))
    this.owner.onClosed(this)
  }
}
