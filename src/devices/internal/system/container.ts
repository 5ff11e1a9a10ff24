import { join } from "node:path"
import type { Container } from "./model.js"
import { readNumber, readText } from "./sysfs.js"

/** Version 1 writes "no limit" as the largest multiple of a page. */
const noLimit = 2 ** 62

/** The folders of this process's group and its ancestors, any of which may hold the limit. */
const groupFolders = (root: string, membership: string, controller: string): Array<string> =>
  membership.split("\n").flatMap((line) => {
    const [, controllers, path] = /^\d+:([^:]*):(.*)$/.exec(line) ?? []
    if (path === undefined || !(controllers === "" || controllers!.split(",").includes(controller))) return []
    const mount = join(root, "fs/cgroup", controllers === "" ? "" : controller)
    const steps = path.split("/").filter((step) => step !== "" && step !== "..")
    return [...steps.map((_, up) => join(mount, ...steps.slice(0, steps.length - up))), mount]
  })

const cpuLimitIn = async (folder: string): Promise<number | undefined> => {
  const [quota, period] = (await readText(folder, "cpu.max"))?.split(" ") ?? [
    await readText(folder, "cpu.cfs_quota_us"),
    await readText(folder, "cpu.cfs_period_us")
  ]
  const cores = Number(quota) / Number(period)
  return cores > 0 ? cores : undefined
}

const memoryLimitIn = async (folder: string): Promise<number | undefined> => {
  const limit = (await readNumber(folder, "memory.max")) ?? (await readNumber(folder, "memory.limit_in_bytes"))
  return limit !== undefined && limit < noLimit ? limit : undefined
}

const memoryUsedIn = async (folder: string): Promise<number | undefined> => {
  const used = (await readNumber(folder, "memory.current")) ?? (await readNumber(folder, "memory.usage_in_bytes"))
  const stat = (await readText(folder, "memory.stat")) ?? ""
  const field = (name: string): number =>
    Number(
      (new RegExp(`^total_${name} (\\d+)`, "m").exec(stat) ?? new RegExp(`^${name} (\\d+)`, "m").exec(stat))?.[1] ?? 0
    )
  return used === undefined ? undefined : Math.max(0, used - field("inactive_file") - field("active_file"))
}

const tightest = async (folders: Array<string>, limitIn: (folder: string) => Promise<number | undefined>) => {
  const limits = await Promise.all(folders.map(async (folder) => ({ folder, limit: await limitIn(folder) })))
  return limits
    .flatMap(({ folder, limit }) => (limit === undefined ? [] : [{ folder, limit }]))
    .sort((a, b) => a.limit - b.limit)[0]
}

/** The limits on this process under either version of control groups, or undefined if there are none. */
export const readContainer = async (root: string): Promise<Container | undefined> => {
  const membership = (await readText("/proc/self/cgroup")) ?? ""
  const cpu = await tightest(groupFolders(root, membership, "cpu"), cpuLimitIn)
  const memory = await tightest(groupFolders(root, membership, "memory"), memoryLimitIn)
  const used = memory && (await memoryUsedIn(memory.folder))
  if (cpu === undefined && memory === undefined) return undefined
  return {
    ...(cpu && { cpuLimit: cpu.limit }),
    ...(memory && { memoryLimitBytes: memory.limit }),
    ...(used !== undefined && { memoryUsedBytes: used })
  }
}
