/** What a peer answers with, whichever version of HTTP it speaks. */
import { encodeBody } from "./codings.js"
import { content, repetitive, someSize } from "./content.js"

/** Past the size at which the client decodes a body over several turns of the event loop. */
const SLICED = 600_000

const redirect = (world, request, name: string) => {
  const status = world.random.pick([301, 302, 303, 303, 307, 308])
  const becomesGet = status === 303 ? request.method !== "HEAD" : status < 303 && request.method === "POST"
  const host = world.random.chance(0.7) ? request.host : world.random.pick(["a.test", "b.test"])
  const path = name.replace("#", "-")
  const next = { ...request, host, path, authorized: request.authorized && host === request.host }
  if (becomesGet) Object.assign(next, { method: "GET", content: Buffer.alloc(0), breaks: false })
  world.count("redirects")
  return { status, fields: ["location", host === request.host ? path : `//${host}${path}`], next }
}

const verdict = (world, request, name: string, early: boolean, ailment?: string) => {
  if (ailment === "503") return { status: 503, fields: [] }
  if (early && world.fault(0.5)) return { status: 413, fields: [] }
  if (request.maxRedirects > 0 && world.fault(0.4)) return redirect(world, request, name)
  if (!request.retries || !world.fault(0.3)) return { status: 200, fields: [] }
  world.count("peer asks for a retry")
  const fields = world.random.chance(0.3) ? ["retry-after", world.random.pick(["0", "1", "120"])] : []
  return { status: world.random.pick([408, 429, 503]), fields }
}

export const bodyFor = ({ random }, request, compresses: boolean): Buffer => {
  if (request.method === "HEAD") return Buffer.alloc(0)
  const text = compresses && random.chance(0.04) ? repetitive(random, SLICED) : content(random, someSize(random))
  return request.wantsJson ? Buffer.from(`"${text}"`) : text
}

/** `body` is what the reader must get, and `payload` what is sent. A redirect has the `next` request that it asks for. */
export const someAnswer = (world, request, name: string, headers, early: boolean, ailment?: string) => {
  const { status, fields, next } = verdict(world, request, name, early, ailment)
  const delay = ailment === "hangs" ? world.stall() : ailment === "slow" ? 300 : 0
  const compresses = headers["accept-encoding"] !== undefined && request.method !== "HEAD" && world.random.chance(0.8)
  const body = bodyFor(world, request, compresses)
  const encoded = compresses ? encodeBody(world, body) : undefined
  fields.push("x-answer", name)
  if (encoded !== undefined) fields.push("content-encoding", encoded.coding)
  return { name, status, fields, next, delay, body, payload: encoded?.bytes ?? body }
}
