import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { execFileSync } from "node:child_process"
import { closeSync, constants, openSync, writeSync } from "node:fs"
import { join } from "node:path"
import { blocking } from "taskwright/devices"
import * as Monitor from "taskwright/Monitor"
import { watchUnobserved } from "../support/effects.js"
import { driver } from "./support.js"

it.live("a blocking driver stops while it is inside a system call, and reports the thread that it had to leave", () =>
  Effect.gen(function* () {
    const { file, folder, reaches } = driver({ read: `readSync(handle.config.fd, Buffer.alloc(1))` })
    execFileSync("mkfifo", [join(folder, "pipe")])
    const fd = openSync(join(folder, "pipe"), constants.O_RDWR)
    const use = Effect.flatMap(Monitor.make(blocking(file, { grace: 500 })), (monitor) =>
      Effect.all([monitor.start({ fd }), reaches("read"), monitor.stop])
    )
    const { exit, unobserved } = yield* watchUnobserved(Effect.scoped(use))
    writeSync(fd, "x")
    closeSync(fd)
    expect(exit._tag).toBe("Success")
    expect(unobserved.flatMap(({ failures, defects }) => [...failures, ...defects])).toMatchObject([
      { error: { reason: "stuck" } }
    ])
  })
)
