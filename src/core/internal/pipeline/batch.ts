import { Alarm } from "../alarm.js"
import { Outlet, type Setting, Stage } from "./stage.js"

/** A stage that gathers items into arrays. */
export class BatchStage<A> extends Stage<A, never> {
  readonly outlet: Outlet<Array<A>> = new Outlet(this)
  private open: Array<A> = []
  private readonly alarm: Alarm

  constructor(
    setting: Setting<A>,
    private readonly size: number,
    private readonly maxWaitMillis: number
  ) {
    super(setting)
    this.alarm = new Alarm(setting.host.spawner, setting.host.spawner.clock, () => {
      this.sendBatch()
      this.refill()
    })
  }

  /** A short batch that waits counts as a full one, or a stalled stage would fill up with batches of one. */
  protected get load(): number {
    return this.open.length + this.outlet.size * this.size
  }

  protected receive(item: A): void {
    this.tally.waiting = this.open.push(item)
    if (this.open.length === this.size) this.sendBatch()
    else if (this.open.length === 1) this.alarm.set(this.alarm.now() + this.maxWaitMillis)
  }

  protected override discard(): void {
    for (const item of this.takeOpen()) this.drop(item)
  }

  protected override finishUp(): boolean {
    if (this.open.length > 0) this.sendBatch()
    return super.finishUp()
  }

  private sendBatch(): void {
    this.tally.succeeded += this.open.length
    this.outlet.push(this.takeOpen())
  }

  private takeOpen(): Array<A> {
    const items = this.open
    this.open = []
    this.tally.waiting = 0
    this.alarm.set(Infinity)
    return items
  }
}
