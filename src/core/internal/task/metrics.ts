import * as Metric from "effect/Metric"

/** Counts of tasks in this process: `taskwright_tasks_started`, `_failed` and `_running`. */
export const metrics: {
  readonly started: Metric.Metric.Counter<number>
  readonly failed: Metric.Metric.Counter<number>
  readonly running: Metric.Metric.Gauge<number>
} = {
  started: Metric.counter("taskwright_tasks_started", { description: "Tasks that began to run", incremental: true }),
  failed: Metric.counter("taskwright_tasks_failed", { description: "Tasks that failed or died", incremental: true }),
  running: Metric.gauge("taskwright_tasks_running", { description: "Tasks running now" })
}

const noLabels: [] = []

export const countStart = (): void => {
  metrics.started.unsafeUpdate(1, noLabels)
  metrics.running.unsafeModify(1, noLabels)
}

export const countEnd = (task: { readonly hasRun: boolean; readonly hasFailed: boolean }): void => {
  if (task.hasRun) metrics.running.unsafeModify(-1, noLabels)
  if (task.hasFailed) metrics.failed.unsafeUpdate(1, noLabels)
}
