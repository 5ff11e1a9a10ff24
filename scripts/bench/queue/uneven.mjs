import { setTimeout } from "node:timers/promises"
import { Job } from "taskwright/batch"

export const run = (index) => setTimeout(index < 900 ? 5 : 250)
export default Job.make({ name: "uneven", run })
