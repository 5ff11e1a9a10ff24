import * as Cause from "effect/Cause"
import { Unrouted } from "./model.js"
import { Outlet, type Setting, Stage } from "./stage.js"

/** A stage that gives each item to all of its branches. An item takes up room until the last has taken it. */
export class BroadcastStage<A> extends Stage<A, never> {
  readonly outlets: ReadonlyArray<Outlet<A>>

  constructor(setting: Setting<A>, branches: number) {
    super(setting)
    this.outlets = Array.from({ length: branches }, () => new Outlet<A>(this))
  }

  protected get load(): number {
    return this.outlets.reduce((most, outlet) => Math.max(most, outlet.size), 0)
  }

  protected receive(item: A): void {
    this.tally.succeeded++
    for (const outlet of this.outlets) outlet.push(item)
  }
}

/** A stage that gives each item to one branch. A full branch delays the others only once this stage is full too. */
export class RouteStage<A> extends Stage<A, Unrouted> {
  readonly outlets: ReadonlyArray<Outlet<A>>

  constructor(
    setting: Setting<A>,
    private readonly tests: ReadonlyArray<(item: A) => boolean>
  ) {
    super(setting)
    this.outlets = tests.map(() => new Outlet<A>(this))
  }

  protected get load(): number {
    return this.outlets.reduce((sum, outlet) => sum + outlet.size, 0)
  }

  protected receive(item: A): void {
    const index = this.tally.received - 1
    let outlet: Outlet<A> | undefined
    try {
      const { asyncContext } = this.setting.host.spawner
      outlet = this.outlets[asyncContext.run(() => this.tests.findIndex((takes) => takes(item)))]
    } catch (defect) {
      return this.fail(Cause.die(defect), index, item)
    }
    if (outlet === undefined) return this.fail(Cause.fail(new Unrouted()), index, item)
    this.tally.succeeded++
    outlet.push(item)
  }
}
