// The one operation is an import, in a process that has already loaded all of `effect`.
import "effect"
import { check, inLanes } from "../content.js"
import { importGun } from "./version.js"

export const gun = () =>
  inLanes([undefined], async () => {
    const [{ Pool }, { NodeGun }] = await Promise.all([importGun(), importGun("/node")])
    check(Pool.make && NodeGun.layer, "our exports")
  })

export const platform = () =>
  inLanes([undefined], async () =>
    check((await import("@effect/platform-node/NodeHttpClient")).layerUndici, "the platform's exports")
  )
