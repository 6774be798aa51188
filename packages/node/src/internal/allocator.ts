/** Just under the largest block that glibc learns from. */
const LESSON_SIZE = 31 * 1024 * 1024
/** Traffic below this never fills the heap with dead buffers. */
const BULK_BYTES = 32 * 1024 * 1024

let received = 0

/**
 * V8 frees dead buffers some 32 MiB at a time, and glibc then hands that memory back to the kernel, so that a bulk
 * transfer pays a page fault for every 4 KiB. But once glibc has seen a large block freed, it keeps up to twice that
 * much in reserve (see M_MMAP_THRESHOLD in mallopt(3)). So one such block is made and dropped, once, when a process turns
 * out to move bulk. It is never touched, and other allocators take no notice.
 */
export const noteLargeRead = (size: number): void => {
  if (received >= BULK_BYTES) return
  received += size
  if (received >= BULK_BYTES) Buffer.allocUnsafeSlow(LESSON_SIZE)
}
