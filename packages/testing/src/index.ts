export * as MockSocket from "./MockSocket.js"
export * as Recording from "./Recording.js"
