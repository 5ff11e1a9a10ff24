interface Span<S> {
  readonly from: number
  readonly to: number
  readonly value: S
}

/** Merges the chunks' accumulators with their neighbours as they arrive, which keeps input order and few of them. */
export class Partials<S> {
  private readonly spans = new Set<Span<S>>()

  constructor(
    readonly initial: () => S,
    private readonly combine: (left: S, right: S) => S
  ) {}

  add(index: number, count: number, partial: S): void {
    let span: Span<S> = { from: index, to: index + count, value: partial }
    for (const other of this.spans) {
      if (other.to !== span.from && other.from !== span.to) continue
      const [left, right] = other.to === span.from ? [other, span] : [span, other]
      this.spans.delete(other)
      span = { from: left.from, to: right.to, value: this.combine(left.value, right.value) }
    }
    this.spans.add(span)
  }

  /** The whole, once every item has been added. */
  get result(): S {
    const [whole] = this.spans
    return whole === undefined ? this.initial() : whole.value
  }
}
