// Preloaded into a measured process: tells its parent the most memory it ever held, in kilobytes.
import { writeSync } from "node:fs"

process.on("exit", () => writeSync(3, String(process.resourceUsage().maxRSS)))
