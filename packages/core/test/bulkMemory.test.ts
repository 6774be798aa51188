import { expect, it, vi } from "vitest"

const MIB = 1024 * 1024

it("a process is left alone until it has had 64 MiB of large buffers, and is shown one mapping", async () => {
  // Other test files share the usual copy, and its count.
  const { makeRoomFor } = await import("../src/internal/base/bulkMemory.ts?fresh")
  const allocate = vi.fn(() => "mapping")
  for (let count = 0; count < 63; count++) for (const size of [4096, MIB, 100 * MIB]) makeRoomFor(size, allocate)
  expect(allocate).not.toHaveBeenCalled()
  for (let count = 0; count < 100; count++) makeRoomFor(MIB, allocate)
  expect(allocate.mock.calls).toEqual([[31 * MIB]])
})
