export * as NodeGun from "./NodeGun.js"
export * as NodeSocket from "./NodeSocket.js"
export * as NodeZlib from "./NodeZlib.js"
