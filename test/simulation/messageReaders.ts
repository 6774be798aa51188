/** Every way to read a WebSocket, and to watch a reconnecting one. */
import { Effect, Stream } from "effect"
import { INVALID } from "./messageLedger.js"

const STOP = { _tag: "Stop" }

const isServersClose = (error): boolean => error._tag === "DownError" && error.code === 1000
const isInvalid = (error): boolean => error._tag === "ParseError" || error._tag === "SchemaError"

const READERS = {
  messages: (socket, use) => Stream.runForEach(socket.messages, use),
  forEach: (socket, use) => socket.forEach(use),
  receive: (socket, use) => Effect.forever(Effect.flatMap(socket.receive, use)),
  events: (socket, use) => Stream.runForEach(socket.events, use)
}

/** Reads to the end. A reader may stop, or fail at a message that does not decode, and another then takes over. */
const readAll = (world, ledger, socket, ways: Array<string>, onItem) => {
  const use = (item) =>
    Effect.suspend(() => {
      onItem(item)
      return world.random.chance(0.15) ? Effect.fail(STOP) : Effect.void
    })
  const read = Effect.suspend(() => {
    const way = world.random.pick(ways)
    world.count(`WebSocket readers ${way}`)
    return Effect.catchAll(READERS[way](socket, use), (error) => {
      if (isInvalid(error)) ledger.read(INVALID)
      else if (error !== STOP) return way === "receive" && isServersClose(error) ? Effect.void : Effect.fail(error)
      return read
    })
  })
  return read
}

const OF_MESSAGES = ["messages", "forEach", "receive"]

export const readPlain = (world, user, ledger, socket) => {
  ledger.up(socket.headers)
  return Effect.match(
    readAll(world, ledger, socket, OF_MESSAGES, (message) => ledger.read(message)),
    {
      onSuccess: () => {
        world.count("WebSocket ended cleanly")
        ledger.down("closed")
      },
      onFailure: (error) => {
        world.count(`WebSocket ended with ${error._tag}`)
        user.failed("the reader", error)
        ledger.down("error", error)
      }
    }
  )
}

const toTheEnd = (user, ledger, reader) =>
  Effect.match(reader, {
    onSuccess: () => ledger.down("quiet"),
    onFailure: (error) => {
      // This is how `receive` tells of the user's own close.
      if (error.reason !== "Closed") user.failed("the reader", error)
      ledger.down("error")
    }
  })

export const readEvents = (world, user, ledger, socket) => {
  const onEvent = (event) => {
    world.count(`WebSocket ${event._tag}`)
    if (event._tag === "Up") ledger.up(event.headers)
    else if (event._tag === "Message") ledger.read(event.message)
    else user.failed(event._tag, event.error)
    if (event._tag === "Down") ledger.down(isServersClose(event.error) ? "closed" : "error", event.error)
  }
  return toTheEnd(user, ledger, readAll(world, ledger, socket, ["events"], onEvent))
}

/** The messages of a reconnecting socket, with no word of where one socket ends. */
export const readAcrossGaps = (world, user, ledger, socket) =>
  toTheEnd(
    user,
    ledger,
    readAll(world, ledger, socket, OF_MESSAGES, (message) => ledger.readAcrossGaps(message))
  )

/** `greeted` has the sockets whose `onOpen` has ended. */
export const awaitUp = (world, user, ledger, socket, greeted: Set<string> | undefined) =>
  Effect.suspend(() => {
    const lastDown = ledger.lastDown
    return Effect.match(socket.awaitUp, {
      onSuccess: ({ headers }) => {
        const number = headers.get("x-socket")
        world.count("awaitUp gave a socket")
        if (greeted?.has(number) === false) world.violate("state", `awaitUp gave socket ${number} during its onOpen`)
        if (Number(number) <= lastDown) world.violate("state", `awaitUp gave socket ${number} after its Down`)
      },
      onFailure: (error) => user.failed("awaitUp", error)
    })
  })

export const watchStates = (world, socket) => {
  const states = []
  const watch = Stream.runForEach(socket.states, ({ _tag }) => Effect.sync(() => states.push(_tag)))
  return Effect.map(watch, () => {
    const story = states.join(" ")
    if (!/^(Connecting )?((Up )?Down )*(Up )?Closed$/.test(story)) world.violate("state", `the states were ${story}`)
  })
}
