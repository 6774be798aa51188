export * as MockSocket from "./MockSocket.js"
