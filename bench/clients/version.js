// What a program on Effect 4 imports differently.
import * as Scope from "effect/Scope"

export const onEffect4 = !("extend" in Scope)

export const importGun = (entry = "") => import(`effect-gun${onEffect4 ? "/v4" : ""}${entry}`)
