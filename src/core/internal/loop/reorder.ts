/** Passes on the results of items 0, 1, 2 and so on in that order, or, unless `isOrdered`, as they come. */
export class ReorderBuffer<B> {
  /** How many have been passed on, which is the index whose turn it is. */
  passed = 0
  private readonly early = new Map<number, B>()

  constructor(
    private readonly isOrdered: boolean,
    private readonly pass: (result: B) => void
  ) {}

  /** How many wait for an earlier one. */
  get size(): number {
    return this.early.size
  }

  isDue(index: number): boolean {
    return !this.isOrdered || index === this.passed
  }

  put(index: number, result: B): void {
    if (!this.isDue(index)) return void this.early.set(index, result)
    this.passed++
    this.pass(result)
    while (this.early.size > 0 && this.early.has(this.passed)) {
      const next = this.passed++
      this.pass(this.early.get(next) as B)
      this.early.delete(next)
    }
  }
}
