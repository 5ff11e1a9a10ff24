import { readdirSync, readFileSync } from "node:fs"

/** How long a process group has between TERM and KILL. */
export const graceMillis = 2000

/** Signals every process of a group. False if none could be reached. */
export const signalGroup = (group: number, signal: NodeJS.Signals | 0): boolean => {
  try {
    return process.kill(-group, signal)
  } catch {
    return false
  }
}

/** The process's state letter, if it is still there and in the group. */
const stateIn = (group: number, pid: string): Array<string> => {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, "latin1")
    const [state, , itsGroup] = stat.slice(stat.lastIndexOf(")") + 2).split(" ", 3)
    return Number(itsGroup) === group ? [state!] : []
  } catch {
    return []
  }
}

const holdsOnlyZombies = (group: number): boolean => {
  try {
    const states = readdirSync("/proc").flatMap((name) => (/^\d+$/.test(name) ? stateIn(group, name) : []))
    return states.length > 0 && states.every((state) => state === "Z")
  } catch {
    return false
  }
}

/** Whether every process of the group has ended. In a container with no init, those that have stay on as zombies. */
export const isEmptyGroup = (group: number): boolean => {
  if (!signalGroup(group, 0)) return true
  if (!holdsOnlyZombies(group)) return false
  // For one that was started while the list was being read.
  signalGroup(group, "SIGKILL")
  return true
}
