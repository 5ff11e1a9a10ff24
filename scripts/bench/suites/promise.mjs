import pMap from "p-map"
import { map } from "taskwright/promise"
import { compare } from "../compare.mjs"

const concurrency = 64
const items = Array.from({ length: 200_000 }, (_, index) => index)
const body = async (item) => item * 2

const workers = async () => {
  const values = new Array(items.length)
  let next = 0
  const work = async () => {
    while (next < items.length) values[next] = await body(items[next++])
  }
  await Promise.all(Array.from({ length: concurrency }, work))
}

await compare("map from taskwright/promise", {
  ours: () => map(items, body, { concurrency }),
  peers: { "p-map": () => pMap(items, body, { concurrency }) },
  bare: { "64 async workers": workers },
  items: items.length,
  rounds: 9,
  rehearse: true,
  target: 1
})
