import type { HttpClient } from "@effect/platform"
import type { Effect, Layer } from "effect"
import type * as Gun from "effect-gun"
import { GunHttpClient, type Pool } from "effect-gun"
import { NodeFile } from "effect-gun/node"
import { exactly } from "./exactly.js"

type Saves<E> = Effect.Effect<NodeFile.Downloaded, Gun.RequestError | NodeFile.FileError | E>

declare const plain: Pool.Pool
declare const guarded: Pool.Pool<"denied">
declare const connection: Gun.Connection.Connection
declare const onProgress: () => Effect.Effect<void, "full">

const saved = [NodeFile.download(plain, "/a", "a"), NodeFile.download(connection, "/a", "a")] as const
exactly<readonly [Saves<never>, Saves<never>]>()(saved)

const guardedSave = NodeFile.download(guarded, "/a", "a", { onProgress, resumeKey: "a", decompress: true })
exactly<Saves<"denied" | "full">>()(guardedSave)

const layer = GunHttpClient.layerFromPool(guarded)
exactly<Layer.Layer<HttpClient.HttpClient>>()(layer)
