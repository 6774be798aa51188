/** The modules of Effect 4's @effect/platform-node that the tests use. */
import { platformNode4 } from "../../../scripts/runtimes.js"

const load = (name) => import(`${platformNode4().path}/dist/${name}.js`)

export const NodeFileSystem = await load("NodeFileSystem")
export const NodeHttpClient = await load("NodeHttpClient")
export const NodeHttpServer = await load("NodeHttpServer")
export const NodeSocket = await load("NodeSocket")
