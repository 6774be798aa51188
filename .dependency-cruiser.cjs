// Imports point one way. Types count too, since they are what a reader has to follow.

/** Core's folders, lowest first. */
const CORE = ["base", "http", "protocol", "transport", "client", "features"]

/** The WebSocket package's folders, lowest first. */
const WS = ["frames", "session", "handshake", "reconnect", "standard", "adapters"]

/** The packages, lowest first. Those of one rank do not import each other. */
const PACKAGES = ["core", "http1|http2|ws", "node|testing"]

const forbid = (name, from, to) => ({ name, severity: "error", from, to })

/** Each folder has a rank, and imports from no higher one. */
const inOrder = (internal, folders) => [
  ...folders
    .slice(0, -1)
    .map((folder, at) =>
      forbid(
        "folders-import-downwards",
        { path: `${internal}/${folder}/` },
        { path: `${internal}/(${folders.slice(at + 1).join("|")})/` }
      )
    ),
  forbid("folders-are-ranked", {}, { path: `${internal}/(?!(${folders.join("|")})/)[^/]+/` })
]

module.exports = {
  forbidden: [
    forbid("no-circle", {}, { circular: true }),
    forbid("resolved", {}, { couldNotResolve: true }),
    ...inOrder("^packages/core/src/internal", CORE),
    ...inOrder("^packages/ws/src/internal", WS),
    ...PACKAGES.slice(0, -1).map((rank, at) =>
      forbid(
        "packages-import-downwards",
        { path: `^packages/(${rank})/` },
        { path: `^packages/(${PACKAGES.slice(at).join("|")})/`, pathNot: "^packages/$1/" }
      )
    ),
    forbid("only-node-imports-node", { pathNot: "^packages/node/" }, { dependencyTypes: ["core"] })
  ],
  options: {
    tsPreCompilationDeps: true,
    tsConfig: { fileName: "tsconfig.json" },
    doNotFollow: "node_modules",
    exclude: "/effect4/",
    enhancedResolveOptions: { exportsFields: ["exports"], conditionNames: ["import", "types", "default"] }
  }
}
