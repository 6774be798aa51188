import { expect, it } from "vitest"
import { BaseStream } from "../src/internal/protocol/baseStream.js"

class Source extends BaseStream {
  write(): boolean {
    return true
  }
  end(): void {}
  holdProcess(): void {}
  protected setReading(): void {}
  protected release(): void {}
}

it("a paused reader hears at once that the stream is gone, and still gets the bytes before the close", () => {
  const calls: Array<string> = []
  const stream = new Source()
  stream.attach({
    onData: (bytes) => calls.push(`data ${bytes}`),
    onDrain: () => calls.push("drain"),
    onEnd: () => calls.push("end"),
    onBroken: (error) => calls.push(`broken ${error}`),
    onClose: (error) => calls.push(`close ${error}`)
  })
  stream.pause()
  stream.receive(Uint8Array.of(1))
  stream.receiveClose("reset")
  expect(calls).toEqual(["broken reset"])
  stream.resume()
  expect(calls).toEqual(["broken reset", "data 1", "close reset"])
})

it("a reader that pauses after the stream has gone hears of it then, and once", () => {
  const calls: Array<string> = []
  const stream = new Source()
  for (const byte of [1, 2, 3]) stream.receive(Uint8Array.of(byte))
  stream.receiveClose("reset")
  stream.attach({
    onData: (bytes) => {
      calls.push(`data ${bytes}`)
      stream.pause()
    },
    onDrain: () => calls.push("drain"),
    onEnd: () => calls.push("end"),
    onBroken: (error) => calls.push(`broken ${error}`),
    onClose: (error) => calls.push(`close ${error}`)
  })
  stream.resume()
  stream.resume()
  expect(calls).toEqual(["data 1", "broken reset", "data 2", "data 3", "close reset"])
})
