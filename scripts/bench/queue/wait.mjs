import { setTimeout } from "node:timers/promises"
import { Job } from "taskwright/batch"

export default Job.make({ name: "wait", run: () => setTimeout(50) })
