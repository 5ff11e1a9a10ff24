import * as NodeWorkerRunner from "@effect/platform-node/NodeWorkerRunner"
import * as WorkerRunner from "@effect/platform/WorkerRunner"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { churn, churnAll } from "./work.mjs"

const runner = WorkerRunner.layer((input) => Effect.sync(() => (Array.isArray(input) ? churnAll(input) : churn(input))))
Effect.runFork(WorkerRunner.launch(Layer.provide(runner, NodeWorkerRunner.layer)))
