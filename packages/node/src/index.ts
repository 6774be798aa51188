export * as NodeFile from "./NodeFile.js"
export * as NodeGun from "./NodeGun.js"
export * as NodeSocket from "./NodeSocket.js"
export * as NodeZlib from "./NodeZlib.js"
