// The two workloads whose readers never stop: echoes, and slow feeds.
import { connect } from "node:net"
import { checkEcho, FEEDS, inLanes, nextText, pattern } from "../content.js"

/** Keeps `lanes` messages in flight. A client sends `message` for each `true` from `onEcho`, and `lanes` in `start`. */
export const echoes = ({ size, lanes }) => {
  const message = pattern(size)
  let unsent = 0
  let awaited = 0
  let onLap
  let finish
  return {
    message,
    onEcho(echo) {
      checkEcho(echo, message)
      onLap()
      if (--awaited === 0) finish()
      return unsent-- > 0
    },
    run: (start) => (count, lap) =>
      new Promise((resolve) => {
        unsent = count - lanes
        awaited = count
        onLap = lap
        finish = resolve
        start()
      })
  }
}

/**
 * An operation is one text on each feed, spread over 25 ms. The client asks for it on a control socket, so that its
 * feeds are silent outside its turn. `follow` gives the check for one feed: every text, whole and in order.
 */
export const feeds = ({ controlPort }) => {
  const control = connect({ host: "127.0.0.1", port: controlPort, noDelay: true })
  const path = `/feed?${process.pid}`
  let awaited = 0
  let finish
  const follow = () => {
    let at = 0
    return (text) => {
      at = nextText(at, text)
      if (--awaited === 0) finish()
    }
  }
  const beat = () =>
    new Promise((resolve) => {
      awaited = FEEDS
      finish = resolve
      control.write(path)
    })
  return { path, follow, run: inLanes({}, beat) }
}
