// The floor: a fixed request on a bare socket, with no parser. It only checks how the answer starts and ends.
import { connect } from "node:net"
import { checkSmall, inLanes, SMALL, times } from "../content.js"

const REQUEST = Buffer.from("GET /small HTTP/1.1\r\nhost: localhost\r\n\r\n")
const buffer = Buffer.alloc(65536)

const open = (url) => {
  let text = ""
  let answered
  const callback = (size) => {
    text += buffer.latin1Slice(0, size)
    if (text.endsWith(SMALL)) answered(text)
  }
  const socket = connect({ host: url.hostname, port: url.port, noDelay: true, onread: { buffer, callback } })
  return () =>
    new Promise((resolve) => {
      text = ""
      answered = resolve
      socket.write(REQUEST)
    })
}

export const connections = ({ url, lanes }) =>
  inLanes(
    times(lanes, () => open(new URL(url))),
    async (get) => {
      const text = await get()
      checkSmall(Number(text.slice(9, 12)), text.slice(-SMALL.length))
    }
  )
