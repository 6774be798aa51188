export * from "./Errors.js"
export type * from "./Headers.js"
export type { Connector } from "./internal/contract.js"
export * as Socket from "./Socket.js"
