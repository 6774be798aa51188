export * as WebSocket from "./WebSocket.js"
