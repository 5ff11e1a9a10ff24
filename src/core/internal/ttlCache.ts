import * as MutableHashMap from "effect/MutableHashMap"
import * as Option from "effect/Option"
import { Heap } from "./heap.js"

interface Entry<K, A> {
  readonly key: K
  readonly value: A
}

/** Values kept for a time, up to a number. Expired ones are dropped at the next use, so it needs no timer. */
export class TtlCache<K, A> {
  private readonly entries = MutableHashMap.empty<K, Entry<K, A>>()
  private readonly byExpiry = new Heap<Entry<K, A>>()
  private readonly byLastUse = new Heap<Entry<K, A>>()
  private uses = 0

  constructor(
    private readonly timeToLiveMillis: number,
    private readonly capacity: number,
    private readonly now: () => number
  ) {}

  get(key: K): Entry<K, A> | undefined {
    if (this.timeToLiveMillis === 0) return undefined
    this.dropExpired()
    const entry = Option.getOrUndefined(MutableHashMap.get(this.entries, key))
    if (entry !== undefined) this.byLastUse.set(entry, this.uses++)
    return entry
  }

  /** Keeps a value for a key that has none. */
  add(key: K, value: A): void {
    if (this.timeToLiveMillis === 0) return
    this.dropExpired()
    if (MutableHashMap.size(this.entries) >= this.capacity) this.drop(this.byLastUse.first!)
    const entry = { key, value }
    MutableHashMap.set(this.entries, key, entry)
    this.byExpiry.set(entry, this.now() + this.timeToLiveMillis)
    this.byLastUse.set(entry, this.uses++)
  }

  delete(key: K): void {
    const entry = this.get(key)
    if (entry !== undefined) this.drop(entry)
  }

  private dropExpired(): void {
    const now = this.now()
    while (this.byExpiry.firstRank <= now) this.drop(this.byExpiry.first!)
  }

  private drop(entry: Entry<K, A>): void {
    MutableHashMap.remove(this.entries, entry.key)
    this.byExpiry.delete(entry)
    this.byLastUse.delete(entry)
  }
}
